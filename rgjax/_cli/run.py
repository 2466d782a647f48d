"""`rgjax run`."""

import sys
from pathlib import Path

import numpy as np

from rgjax._cli import figures
from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from rgjax._cli.examples import find_config
from rgjax._cli.output import (
    RESULT_FILES,
    output_folder,
    require_solved,
    write_results,
)
from rgjax._cli.solve import describe_point
from rgjax._files.configs import read_config
from rgjax._files.results import Saved


def run_config(name: str, out: Path | None, overwrite: bool) -> None:
    path = find_config(name)
    job = Job.of(read_config(path, RunConfig), path.parent)
    with output_folder(out, path.stem, RESULT_FILES, overwrite) as folder:
        job.announce(sys.stdout)
        saved = job.solve()
        write_results(folder, saved, _columns(saved), lambda: figures.eigenstate(saved))
    print(f"{saved.ok.sum()} of {saved.ok.size} couplings solved")
    for point in sorted({0, len(job.g) - 1}):
        print(describe_point(saved, point))
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    require_solved("g", job.g, saved.status)


def _columns(saved: Saved) -> dict[str, np.ndarray]:
    arrays = saved.arrays
    columns: dict[str, np.ndarray] = {
        name: arrays[name] for name in ("g", "energy", "ok", "status", "error") if name in arrays
    }
    if "occupations" in arrays:
        columns["occupation"] = saved.occupations.real
    if "rapidities" in arrays:
        columns |= {"rapidity_re": saved.rapidities.real, "rapidity_im": saved.rapidities.imag}
    return columns
