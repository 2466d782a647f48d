"""`rgjax run`."""

from pathlib import Path

import numpy as np

from rgjax._cli import runner
from rgjax._cli.commands.solve import describe_point
from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from rgjax._cli.output import require_solved
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.saved import Saved


def run_config(path: Path, destination: Destination) -> None:
    job = Job.of(read_config(path, RunConfig), path.parent)
    saved = runner.run(
        path.stem,
        destination,
        intro=job.intro(),
        solve=lambda _: job.solve(),
        columns=_columns,
        report=_report,
        long=job.is_long,
    )
    require_solved("g", job.g, saved.status)


def _report(saved: Saved) -> None:
    print(f"{saved.ok.sum()} of {saved.ok.size} couplings solved")
    for point in sorted({0, len(saved.g) - 1}):
        print(describe_point(saved, point))


def _columns(saved: Saved) -> Columns:
    arrays = saved.arrays
    columns: dict[str, np.ndarray] = {
        name: arrays[name] for name in ("g", "energy", "ok", "status", "error") if name in arrays
    }
    if "occupations" in arrays:
        columns["occupation"] = saved.occupations.real
    if "rapidities" in arrays:
        columns |= {"rapidity_re": saved.rapidities.real, "rapidity_im": saved.rapidities.imag}
    # These come last, so that the other columns keep their places.
    return columns | {x: arrays[x] for x in ("exhaustive", "state", "blocked") if x in arrays}
