"""`rgjax tunnelling`."""

from pathlib import Path

import numpy as np

import rgjax
from rgjax._checks import rational_only
from rgjax._cli import runner
from rgjax._cli.config import TunnellingConfig, grid_points
from rgjax._cli.eigenstate import describe_ground_state
from rgjax._cli.levels import build_levels, describe, holding, labels_of
from rgjax._cli.output import require_ok
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.base import stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import Report
from rgjax._status import Status

_MOST_PRINTED = 32  # levels
_FAINTEST_PRINTED = 5e-7  # weight, which the table would round to zero


def run_config(path: Path, destination: Destination) -> None:
    config = read_config(path, TunnellingConfig)
    shells, filling = holding(build_levels(config, path.parent), config)
    rational_only(config.model, "tunnelling")
    frequencies = grid_points("frequencies", config.frequencies)

    def solve(_: Report) -> Saved:
        options = {key: getattr(config, key) for key in ("width", "tolerance", "max_states")}
        result = rgjax.spectral_function(
            shells,
            config.g,
            frequencies=frequencies,
            progress=False,
            throw=False,
            **filling.keyword,
            **options,
        )
        return stored(result, title=config.title)

    saved = runner.run(
        path.stem,
        destination,
        intro=describe(shells, config.model, str(filling)),
        solve=solve,
        columns=_columns,
        report=lambda saved: _report(saved, labels_of(shells)),
    )
    require_ok(saved.status, Status.WEIGHT_MISSING, "raise max_states or the tolerance")


def _columns(saved: Saved) -> Columns:
    return {"frequency": saved.frequencies, "total": saved.values.sum(1), "level": saved.values}


def _strongest(saved: Saved, level: int, added: bool) -> str:
    is_own = (saved.level_index == level) & (saved.added == added)
    if not len(own := np.flatnonzero(is_own & (saved.weights > _FAINTEST_PRINTED))):
        return f"{'-':>14}{'-':>11}"
    best = own[saved.weights[own].argmax()]
    return f"{saved.poles[best]:14.7g}{saved.spectroscopic_factors[best]:11.6f}"


def _report(saved: Saved, names: list[str]) -> None:
    print(
        f"g = {saved.inputs['g']:.10g}: {len(saved.poles):,} poles, "
        f"which miss {saved.missing_weight:.1e} of the weight" + describe_ground_state(saved)
    )
    if len(names) <= _MOST_PRINTED and np.isfinite(saved.values).all():
        print("the strongest poles of each level, and their spectroscopic factors:")
        print(f"{'level':>12}{'removal':>14}{'factor':>11}{'addition':>14}{'factor':>11}")
        for level, name in enumerate(names):
            print(f"{name:>12}{_strongest(saved, level, False)}{_strongest(saved, level, True)}")
