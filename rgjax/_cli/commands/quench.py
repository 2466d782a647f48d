"""`rgjax quench`."""

from pathlib import Path

import rgjax
from rgjax._checks import rational_only
from rgjax._cli import runner
from rgjax._cli.config import QuenchConfig, grid_points
from rgjax._cli.eigenstate import describe_ground_state
from rgjax._cli.levels import build_levels, describe, holding
from rgjax._cli.output import require_ok
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.base import stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import Report
from rgjax._status import Status

_COLUMNS = {"time": "times", "echo": "echo", "pairing": "pairing", "occupation": "occupations"}


def run_config(path: Path, destination: Destination) -> None:
    config = read_config(path, QuenchConfig)
    shells, filling = holding(build_levels(config, path.parent), config)
    rational_only(config.model, "a quench")
    times = grid_points("times", config.times)

    def solve(_: Report) -> Saved:
        keys = ("initial_g", "tolerance", "max_states", "occupations")
        options = {key: getattr(config, key) for key in keys}
        result = rgjax.quench(
            shells, config.g, times=times, progress=False, throw=False, **filling.keyword, **options
        )
        return stored(result, title=config.title)

    intro = describe(shells, config.model, str(filling))
    saved = runner.run(
        path.stem, destination, intro=intro, solve=solve, columns=_columns, report=_report
    )
    require_ok(saved.status, Status.WEIGHT_MISSING, "raise max_states or the tolerance")


def _columns(saved: Saved) -> Columns:
    return {column: saved.arrays[name] for column, name in _COLUMNS.items() if name in saved.arrays}


def _report(saved: Saved) -> None:
    print(
        f"g = {saved.inputs['initial_g']:.10g} to {saved.inputs['g']:.10g}: "
        f"{len(saved.work):,} eigenstates, which miss a weight of {saved.missing_weight:.1e}"
        + describe_ground_state(saved)
    )
    print(f"t = {saved.times[-1]:.10g}: echo = {saved.echo[-1]:.7f}")
