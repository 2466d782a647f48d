"""`rgjax paper`."""

import functools
from pathlib import Path

import msgspec
import numpy as np

from rgjax import plots
from rgjax._cli.commands.examples import example_paths
from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from rgjax._cli.out_folder import output_folder
from rgjax._cli.output import require_solved, save_figure
from rgjax._files.configs import read_config
from rgjax._runtime.reports import progress_bar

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
        outcomes = [
            _draw_example(example_paths()[name], folder / file)
            for name, file in zip(PAPER_EXAMPLES, files, strict=True)
        ]
    print(f"wrote these figures in {folder}")
    for g, status in outcomes:
        require_solved("g", g, status)


def _draw_example(path: Path, figure_path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the couplings and the worst status at each."""
    config = read_config(path, RunConfig)
    job = Job.of(config, path.parent)
    with progress_bar():
        rows = {"exact degeneracy": (exact := job.solve())}
    summary = f"{figure_path.name}: energy {exact.energy[-1]:.8g} at g = {job.g[-1]:g}"
    if job.shells._has_degeneracy:
        with_splitting = msgspec.structs.replace(config, imaginary_splitting=1.0)
        with progress_bar():
            split = Job.of(with_splitting, path.parent).solve()
        rows = {"imaginary splitting, as in the paper": split, **rows}
        summary += f" ({split.energy[-1]:.8g} with imaginary splitting)"
        save_figure(figure_path, functools.partial(plots.eigenstates, rows, title=config.title))
    else:
        save_figure(figure_path, functools.partial(plots.eigenstate, exact))
    print(summary, flush=True)
    return job.g, np.max([saved.status for saved in rows.values()], axis=0)
