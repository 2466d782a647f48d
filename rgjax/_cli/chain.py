"""`rgjax chain`: ground states over a range of particle numbers.

separation energy   S(N) = E(N − 1) − E(N)
odd–even difference Δ³(N) = (−1)^N (E(N + 1) − 2 E(N) + E(N − 1))/2
gap                 g Σ_j √(N_j (d_j − v_j − N_j)), as in `canonical_gap`
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from rgjax._cli import lowest
from rgjax._cli.config import LowestConfig, grid_points
from rgjax._cli.model import Model, build_model
from rgjax._cli.output import (
    RESULT_FILES,
    output_folder,
    print_json,
    print_table,
    require_solved,
    write_results,
)
from rgjax._cli.progress import progress_bar
from rgjax._errors import InputError
from rgjax._files.configs import convert
from rgjax._files.results import Saved
from rgjax._runtime import estimates

_STATES_A_SEARCH = 4  # on average over even and odd numbers, at weak coupling
_SCALARS = ("energy", "separation_energy", "odd_even_difference", "gap")


def run_chain(
    settings: dict[str, Any],
    numbers: range | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    from rgjax._cli import figures

    config = convert(settings, LowestConfig)
    model, (g, *more) = build_model(config, Path()), grid_points("g", config.g)
    numbers = range(2 * model.slots + 1) if numbers is None else numbers
    if more:
        raise InputError("--g: a chain takes one coupling")
    if numbers[-1] > 2 * model.slots:
        raise InputError(f"particles reaches {numbers[-1]}, but the levels hold {2 * model.slots}")
    echo = sys.stderr if as_json else sys.stdout
    with output_folder(out, "chain", RESULT_FILES, overwrite) as folder:
        print(lowest.describe(model, f"{numbers[0]} to {numbers[-1]}"), file=echo, flush=True)
        arrays = _chain(model, config, g, numbers)
        inputs = {"title": f"{model.name}, g = {g:g}", **model.without_state().inputs(), "g": g}
        inputs["labels"] = [model.name_of(j) for j in range(len(model.levels))]
        saved = Saved("chain", inputs, arrays)
        columns = {name.removesuffix("s") if x.ndim > 1 else name: x for name, x in arrays.items()}
        write_results(folder, saved, columns, lambda: figures.chain(saved))
    if as_json:
        print_json(arrays | {"g": g, "levels": model.levels, "degeneracy": model.capacities})
    else:
        _print(model, saved)
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}", file=echo)
    lowest.say_if_unproven(saved.exhaustive, saved.ok, "particle numbers")
    require_solved("N", saved.particles, saved.status)


def _ground(model: Model, config: LowestConfig, g: float, particles: int) -> dict[str, Any]:
    from rgjax._models.named import MODELS
    from rgjax._solvers.solve import solve

    found = lowest.search(model, config, g, particles)
    ground = {name: x[0] if x.ndim else x for name, x in found.items() if name != "g"}
    blocked, state = ground["blocked"], ground["states"]
    counts: dict[str, Any] = {"degeneracy": model.degeneracy, "state": state, "blocked": blocked}
    # The engine that the search has just compiled.
    is_degenerate = len(np.unique(model.levels)) < model.slots
    method = "rapidity" if is_degenerate else "auto"
    solution = solve(
        model.levels,
        g,
        int(state.sum()),
        model=model.interaction,
        method=method,
        throw=False,
        **counts,
    )
    status = np.maximum(ground["status"], np.asarray(solution.status))
    pairs = np.where(status == 0, solution.occupations, np.nan)
    variance = np.maximum(pairs * (model.capacities - blocked - pairs), 0)
    variance *= MODELS[model.interaction].residue(2 * model.levels)
    return ground | {
        "energy": np.where(status == 0, ground["energy"], np.nan),
        "gap": g * np.sqrt(variance).sum(),
        "fermions": 2 * pairs + blocked,
        "ok": status == 0,
        "status": status,
    }


def _chain(model: Model, config: LowestConfig, g: float, numbers: range) -> dict[str, np.ndarray]:
    """The differences at the ends take one more neighbour each, if there is one."""
    needed = {n + step for n in numbers for step in (-1, 0, 1) if 0 <= n + step <= 2 * model.slots}
    grounds, size = {}, len(model.levels)
    is_plain = len(np.unique(model.levels)) == model.slots
    each = (
        estimates.energy_seconds(size) if is_plain else estimates.rapidity_seconds(size, n // 2)
        for n in needed
    )
    what = f"searching {len(needed):,} particle numbers on {size:,} levels"
    remedy = "choose fewer with --particles, or keep only the levels near the Fermi energy"
    estimates.warn_if_long(_STATES_A_SEARCH * sum(each), what, remedy)
    with progress_bar("particle numbers") as report:
        report(0, len(needed))
        for particles in sorted(needed):
            grounds[particles] = _ground(model, config, g, particles)
            report(len(grounds), len(needed))

    def along(name: str, step: int = 0, absent: Any = np.nan) -> np.ndarray:
        return np.array([grounds.get(n + step, {name: absent})[name] for n in numbers])

    below, energy, above = (along("energy", step) for step in (-1, 0, 1))
    # A difference rests on three searches, and fails with any of them.
    status = np.max([along("status", step, np.int8(0)) for step in (-1, 0, 1)], axis=0)
    return {
        "particles": np.array(numbers),
        "energy": energy,
        "separation_energy": below - energy,
        "odd_even_difference": (-1) ** np.array(numbers) * (above - 2 * energy + below) / 2,
        "gap": along("gap"),
        "multiplicity": along("multiplicity"),
        "exhaustive": np.all([along("exhaustive", step, True) for step in (-1, 0, 1)], axis=0),
        "ok": status == 0,
        "status": status,
        **{name: along(name) for name in ("error", "fermions", "blocked", "states")},
    }


def _print(model: Model, saved: Saved) -> None:
    names = ("energy", "separation", "odd-even", "gap")
    columns = {
        name: ["-" if np.isnan(x) else f"{x:.{digits}f}" for x in saved.arrays[field]]
        for name, field, digits in zip(names, _SCALARS, (9, 6, 6, 6), strict=True)
    }
    unpaired = [lowest.unpaired_places(model, row) for row in saved.blocked]
    print_table({"N": saved.particles, **columns, "unpaired": unpaired})
