"""`rgjax thermal`."""

from pathlib import Path

import numpy as np

from rgjax._cli import figures
from rgjax._cli.config import ThermalConfig, grid_points
from rgjax._cli.examples import find_config
from rgjax._cli.model import build_model
from rgjax._cli.output import (
    RESULT_FILES,
    output_folder,
    require_solved,
    write_results,
)
from rgjax._cli.progress import progress_bar
from rgjax._files.configs import read_config
from rgjax._files.results import Saved

_FIELDS = ("energy", "heat_capacity", "entropy", "free_energy", "pairing_energy", "ok", "status")


def run_thermal(name: str, out: Path | None, overwrite: bool) -> None:
    path = find_config(name)
    config = read_config(path, ThermalConfig)
    model = build_model(config, path.parent)
    g, temperature = grid_points("g", config.g), grid_points("temperature", config.temperature)
    with output_folder(out, path.stem, RESULT_FILES, overwrite) as folder:
        print(model.describe(f"{config.particles} fermions"), flush=True)
        if model.state is not None or model.blocked is not None:
            print("the sum is over all states, so the file's occupations are not used")
        from rgjax._observables.thermal import thermal

        with progress_bar("states") as report:
            result = thermal(
                model.levels,
                g,
                config.particles,
                temperature,
                degeneracy=model.degeneracy,
                model=model.interaction,
                seniority_zero=config.seniority_zero,
                progress=report,
                throw=False,
            )
        arrays = {field: np.asarray(getattr(result, field)) for field in (*_FIELDS, "state_count")}
        inputs = {
            "title": config.title,
            **{key: model.inputs()[key] for key in ("levels", "degeneracy", "model")},
            "particles": config.particles,
            "seniority_zero": config.seniority_zero,
        }
        saved = Saved("thermal", inputs, {"g": g, "temperature": temperature, **arrays})
        write_results(folder, saved, _columns(saved), lambda: figures.thermal(saved))

    print(
        f"{saved.state_count} states, at {len(g)} coupling(s) and {len(temperature)} temperature(s)"
    )
    for point in sorted({0, len(g) - 1}):
        print(_describe_peak(saved, point))
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    require_solved("g", g, saved.status.max(axis=1))


def _columns(saved: Saved) -> dict[str, np.ndarray]:
    g, temperature = np.meshgrid(saved.g, saved.temperature, indexing="ij")
    grids = {"g": g, "temperature": temperature} | {name: saved.arrays[name] for name in _FIELDS}
    return {name: values.ravel() for name, values in grids.items()}


def _describe_peak(saved: Saved, point: int) -> str:
    start = f"g = {saved.g[point]:.10g}:"
    if not saved.ok[point].all():
        return f"{start} failed"
    peak = np.argmax(saved.heat_capacity[point])
    capacity, temperature = saved.heat_capacity[point, peak], saved.temperature[peak]
    return f"{start} largest heat capacity {capacity:.6g}, at T = {temperature:.6g}"
