"""The course of the commands that sum or sample all states of a number of fermions."""

from collections.abc import Callable
from pathlib import Path

from rgjax._cli import runner
from rgjax._cli.config import AllStatesConfig, grid_points
from rgjax._cli.levels import build_levels, describe
from rgjax._cli.output import require_solved
from rgjax._cli.runner import Columns, Destination
from rgjax._results.base import Result, stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import Report


def run_over_all_states(
    path: Path,
    config: AllStatesConfig,
    destination: Destination,
    *,
    solver: Callable[..., Result],
    columns: Callable[[Saved], Columns],
    report: Callable[[Saved], None],
) -> None:
    """`solver` already has the arguments that only its own kind of config holds."""
    shells, g = build_levels(config, path.parent), grid_points("g", config.g)

    def solve(progress: Report) -> Saved:
        found = solver(
            shells,
            g,
            config.particles,
            seniority_zero=config.seniority_zero,
            samples=config.samples,
            seed=config.seed,
            progress=progress,
            model=config.model,
            throw=False,
        )
        return stored(found, title=config.title)

    intro = describe(shells, config.model, f"{config.particles} fermions")
    if shells.state is not None or shells.blocked is not None:
        intro += "\nthe sum is over all states, so the file's occupations are not used"
    saved = runner.run(
        path.stem,
        destination,
        intro=intro,
        solve=solve,
        columns=columns,
        report=report,
        unit="states",
    )
    require_solved("g", g, saved.status.max(axis=1))
