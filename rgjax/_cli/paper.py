"""`rgjax paper`."""

import functools
from pathlib import Path

import msgspec
import numpy as np

from rgjax._cli import figures
from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from rgjax._cli.examples import example_paths
from rgjax._cli.output import output_folder, require_solved
from rgjax._files.configs import read_config

PAPER_EXAMPLES = (
    "picket-fence",
    "picket-fence-tenfold",
    "square-well",
    "hydrogen-like",
    "oscillator-2d",
    "well-2d",
    "two-level",
)


def draw_paper_figures(out: Path | None, overwrite: bool) -> None:
    files = [f"{name}.png" for name in PAPER_EXAMPLES]
    with output_folder(out, "paper", files, overwrite) as folder:
        for name, file in zip(PAPER_EXAMPLES, files, strict=True):
            _draw_example(example_paths()[name], folder / file)


def _draw_example(path: Path, figure_path: Path) -> None:
    config = read_config(path, RunConfig)
    job = Job.of(config, path.parent)
    exact = job.solve()
    summary = f"{figure_path}: energy {exact.energy[-1]:.8g} at g = {job.g[-1]:g}"
    if job.model.degeneracy is None:
        status, draw = exact.status, functools.partial(figures.eigenstate, exact)
    else:
        split = Job.of(
            msgspec.structs.replace(config, imaginary_splitting=1.0), path.parent
        ).solve()
        status = np.maximum(exact.status, split.status)
        rows = {"imaginary splitting, as in the paper": split, "exact degeneracy": exact}
        draw = functools.partial(figures.variants, config.title, rows)
        summary += f" ({split.energy[-1]:.8g} with imaginary splitting)"
    figures.save_figure(figure_path, draw)
    print(summary, flush=True)
    require_solved("g", job.g, status)
