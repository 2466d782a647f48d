"""`rgjax level-density`."""

import functools
from pathlib import Path

import numpy as np

import rgjax
from rgjax._cli.all_states import run_over_all_states
from rgjax._cli.config import LevelDensityConfig, grid_points
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.saved import Saved

_FIELDS = ("counts", "counts_error", "density", "ok", "status")


def run_config(path: Path, destination: Destination) -> None:
    config = read_config(path, LevelDensityConfig)
    solver = functools.partial(rgjax.level_density, edges=grid_points("edges", config.edges))
    run_over_all_states(path, config, destination, solver=solver, columns=_columns, report=_report)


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
