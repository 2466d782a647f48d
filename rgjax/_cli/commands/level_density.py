"""`rgjax level-density`."""

import numpy as np

import rgjax
from rgjax._cli import runner
from rgjax._cli.commands.examples import find_config
from rgjax._cli.config import LevelDensityConfig, grid_points
from rgjax._cli.levels import build_levels
from rgjax._cli.output import require_solved
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.saved import Saved
from rgjax._runtime.progress import Report

_FIELDS = ("counts", "counts_error", "density", "ok", "status")


def run_level_density(name: str, destination: Destination) -> None:
    path = find_config(name)
    config = read_config(path, LevelDensityConfig)
    levels = build_levels(config, path.parent)
    g, edges = grid_points("g", config.g), grid_points("edges", config.edges)

    def solve(progress: Report) -> Saved:
        found = rgjax.level_density(
            levels.energies,
            g,
            config.particles,
            edges,
            seniority_zero=config.seniority_zero,
            samples=config.samples,
            seed=config.seed,
            progress=progress,
            **levels.keywords,
        )
        return levels.without_state().stored(found, config.title)

    intro = levels.describe(f"{config.particles} fermions")
    if levels.state is not None or levels.blocked is not None:
        intro += "\nall states are counted, so the file's occupations are not used"
    saved = runner.run(
        path.stem,
        destination,
        intro=intro,
        solve=solve,
        columns=_columns,
        report=_report,
        unit="states",
    )
    require_solved("g", g, saved.status.max(axis=1))


def _report(saved: Saved) -> None:
    print(f"{saved.state_count} states{' sampled and' if saved.sampled else ''} solved")
    edges = saved.inputs["edges"]
    for point in sorted({0, len(saved.g) - 1}):
        total, digits = saved.counts[point].sum(), 3 if saved.sampled else 10
        found = (
            f"ground energy {saved.ground_energy[point]:.10g}; {total:.{digits}g} "
            f"states at excitations from {edges[0]:g} to {edges[-1]:g}"
        )
        print(f"g = {saved.g[point]:.10g}: {'failed' if np.isnan(total) else found}")


def _columns(saved: Saved) -> Columns:
    edges = np.array(saved.inputs["edges"])
    bins = {"g": saved.g[:, None], "lower_edge": edges[:-1], "upper_edge": edges[1:]}
    grids = bins | {name: saved.arrays[name] for name in _FIELDS}
    return {name: np.broadcast_to(x, saved.ok.shape).ravel() for name, x in grids.items()}
