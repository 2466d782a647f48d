"""`rgjax correlations`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from rgjax._cli.output import (
    RESULT_FILES,
    output_folder,
    print_json,
    print_table,
    require_solved,
    write_results,
)
from rgjax._cli.progress import progress_bar
from rgjax._files.configs import convert
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of

_MATRICES = {"pair": "<b_i+ b_j>", "density": "<n_i n_j>", "spin": "<S_i . S_j>"}
_LARGEST_PRINTED = 12


def run_correlations(
    settings: dict[str, Any], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    from rgjax._cli import figures
    from rgjax._observables.correlations import correlations

    job = Job.of(convert(settings, RunConfig), Path())
    model, echo = job.model, sys.stderr if as_json else sys.stdout
    names = [model.name_of(j) for j in range(len(model.levels))]
    with output_folder(out, "correlations", RESULT_FILES, overwrite) as folder:
        job.announce(echo)
        with progress_bar():
            found = correlations(
                model.levels, job.g, job.pairs, model=model.interaction, throw=False, **model.counts
            )
        inputs = {"title": model.name, **model.inputs(), "pairs": job.pairs, "labels": names}
        saved = Saved("correlations", inputs, {"g": job.g, **arrays_of(found)})
        write_results(folder, saved, _columns(saved), lambda: figures.correlations(saved))
    if as_json:
        pick = slice(None) if isinstance(job.config.g, list) else 0
        fields = {name: values[pick] for name, values in saved.arrays.items()}
        print_json(fields | {"pairs": job.pairs, "levels": model.levels})
    elif len(names) <= _LARGEST_PRINTED and saved.ok[-1]:
        for field, formula in _MATRICES.items():
            print(f"g = {job.g[-1]:.10g}: {formula}")
            rows = [[f"{x:.6f}" for x in row] for row in saved.arrays[field][-1]]
            print_table([("", names), *zip(names, rows, strict=True)])
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}", file=echo)
    require_solved("g", job.g, saved.status)


def _columns(saved: Saved) -> dict[str, np.ndarray]:
    """A row for each coupling and two levels."""
    point, i, j = np.indices(saved.pair.shape).reshape(3, -1)
    matrices = {name: saved.arrays[name].ravel() for name in _MATRICES}
    checks = {name: saved.arrays[name][point] for name in ("ok", "status")}
    return {"g": saved.g[point], "i": i, "j": j, **matrices, **checks}
