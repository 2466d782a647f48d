"""`rgjax lowest` and `rgjax scheme`: the lowest states, printed or drawn against g."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import rgjax
from rgjax._cli import runner
from rgjax._cli.config import LowestConfig, grid_points
from rgjax._cli.levels import build_levels, describe, short_name
from rgjax._cli.output import print_json, require_solved
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import convert
from rgjax._models.shells import Shells
from rgjax._results import tables
from rgjax._results.base import stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import progress_bar


def describe_search(shells: Shells, model: str, fermions: int | str) -> str:
    text = describe(shells._replace(blocked=None), model, f"{fermions} fermions")
    if shells.state is not None or shells.blocked is not None:
        text += "\nall states are searched, so the file's occupations are not used"
    return text


def say_if_unproven(exhaustive: np.ndarray, ok: np.ndarray, what: str) -> None:
    if (unproven := np.count_nonzero(ok & ~exhaustive)) > 0:
        where = f" for {unproven} of {ok.size} {what}" if ok.size > 1 else ""
        print(
            f"note: the search was not exhaustive{where}: it found no lower state, but the proof "
            "that there is none needs a larger --budget",
            file=sys.stderr,
        )


def _search(shells: Shells, config: LowestConfig, particles: int) -> Saved:
    given = shells, grid_points("g", config.g), particles, config.count
    options = {key: getattr(config, key) for key in ("budget", "seniority_zero", "model")}
    title = f"{short_name(shells._source)}, {particles} fermions"
    return stored(rgjax.lowest(*given, throw=False, **options), title=title)


def _finish(saved: Saved) -> None:
    say_if_unproven(saved.exhaustive, saved.ok[:, 0], "couplings")
    require_solved("g", saved.g, saved.status[:, 0])


def print_lowest(settings: dict[str, Any], particles: int, as_json: bool) -> None:
    config = convert(settings, LowestConfig)
    shells = build_levels(config, Path())
    Destination(as_json=as_json).echo(describe_search(shells, config.model, particles))
    with progress_bar():
        saved = _search(shells, config, particles)
    if as_json:
        pick = slice(None) if isinstance(config.g, list) else 0
        inputs = {"particles": particles, **shells._asdict()}
        print_json({name: values[pick] for name, values in saved.arrays.items()} | inputs)
    else:
        for point in range(len(saved.g)):
            print(tables.of_states(saved, point))
    _finish(saved)


def draw_scheme(settings: dict[str, Any], particles: int, destination: Destination) -> None:
    config = convert(settings, LowestConfig)
    shells = build_levels(config, Path())
    saved = runner.run(
        "scheme",
        destination,
        intro=describe_search(shells, config.model, particles),
        solve=lambda _: _search(shells, config, particles),
        columns=_columns,
        report=lambda saved: print(tables.of_states(saved, -1)),
    )
    _finish(saved)


def _columns(saved: Saved) -> Columns:
    """A row for each coupling and state."""
    shape = saved.energy.shape
    grids = {
        "g": saved.g[:, None],
        "rank": np.arange(shape[1]),
        "energy": saved.energy,
        "excitation": saved.energy - saved.energy[:, :1],
        "multiplicity": saved.multiplicity,
        "seniority": saved.blocked.sum(axis=-1),
        "exhaustive": saved.exhaustive[:, None],
        **{name: saved.arrays[name] for name in ("ok", "status", "error")},
    }
    labels = {"blocked": saved.blocked, "state": saved.states}
    return {name: np.broadcast_to(x, shape).ravel() for name, x in grids.items()} | {
        name: x.reshape(-1, x.shape[-1]) for name, x in labels.items()
    }
