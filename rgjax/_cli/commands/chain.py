"""`rgjax chain`."""

from pathlib import Path
from typing import Any

import rgjax
from rgjax._cli import runner
from rgjax._cli.commands.lowest import describe, say_if_unproven
from rgjax._cli.config import LowestConfig, grid_points
from rgjax._cli.levels import build_levels
from rgjax._cli.output import print_json, require_solved
from rgjax._cli.runner import Columns, Destination
from rgjax._errors import InputError
from rgjax._files.configs import convert
from rgjax._results import tables
from rgjax._results.saved import Saved
from rgjax._runtime.progress import Report


def run_chain(settings: dict[str, Any], numbers: range | None, destination: Destination) -> None:
    config = convert(settings, LowestConfig)
    levels, (g, *more) = build_levels(config, Path()), grid_points("g", config.g).tolist()
    span = range(2 * levels.slots + 1) if numbers is None else numbers
    if more:
        raise InputError("--g: a chain takes one coupling")
    if span[-1] > 2 * levels.slots:
        raise InputError(f"particles reaches {span[-1]}, but the levels hold {2 * levels.slots}")

    def solve(progress: Report) -> Saved:
        options = {"budget": config.budget, "progress": progress, **levels.keywords}
        result = rgjax.chain(levels.energies, g, span, **options)
        return levels.without_state().stored(
            result, f"{levels.name}, g = {g:g}", labels=levels.names()
        )

    def report(saved: Saved) -> None:
        if destination.as_json:
            print_json(
                saved.arrays | {"g": g, "levels": levels.energies, "degeneracy": levels.capacities}
            )
        else:
            print(tables.of_chain(saved))

    intro = describe(levels, f"{span[0]} to {span[-1]}")
    saved = runner.run(
        "chain",
        destination,
        intro=intro,
        solve=solve,
        columns=_columns,
        report=report,
        unit="particle numbers",
    )
    say_if_unproven(saved.exhaustive, saved.ok, "particle numbers")
    require_solved("N", saved.particles, saved.status)


def _columns(saved: Saved) -> Columns:
    return {name.removesuffix("s") if x.ndim > 1 else name: x for name, x in saved.arrays.items()}
