"""`rgjax thermal`."""

import functools
from pathlib import Path

import numpy as np

import rgjax
from rgjax._cli.all_states import run_over_all_states
from rgjax._cli.config import ThermalConfig, grid_points
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.saved import Saved


def run_config(path: Path, destination: Destination) -> None:
    config = read_config(path, ThermalConfig)
    temperature = grid_points("temperature", config.temperature)
    solver = functools.partial(rgjax.thermal, temperature=temperature, field=config.field)
    run_over_all_states(path, config, destination, solver=solver, columns=_columns, report=_report)


def _report(saved: Saved) -> None:
    couplings, temperatures = saved.ok.shape
    states = f"{saved.state_count} states{' sampled and solved' if saved.sampled else ''}"
    print(f"{states}, at {couplings} coupling(s) and {temperatures} temperature(s)")
    for point in sorted({0, couplings - 1}):
        print(_describe_peak(saved, point))


def _columns(saved: Saved) -> Columns:
    g, temperature = np.meshgrid(saved.g, saved.temperature, indexing="ij")
    arrays = saved.arrays | {"g": g, "temperature": temperature}
    return {name: values.ravel() for name, values in arrays.items() if values.ndim == 2}


def _describe_peak(saved: Saved, point: int) -> str:
    start = f"g = {saved.g[point]:.10g}:"
    if np.isnan(saved.heat_capacity[point]).any():
        return f"{start} failed"
    peak = np.argmax(saved.heat_capacity[point])
    capacity, temperature = saved.heat_capacity[point, peak], saved.temperature[peak]
    error = f" ± {saved.heat_capacity_error[point, peak]:.2g}" if saved.sampled else ""
    return f"{start} largest heat capacity {capacity:.6g}{error}, at T = {temperature:.6g}"
