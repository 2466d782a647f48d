"""`rgjax lowest` and `rgjax scheme`: the lowest states, printed or drawn against g."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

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
from rgjax._files.configs import convert
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of
from rgjax._models.problem import filled_from_below

_MOST_PLACES = 6


def describe(model: Model, fermions: object) -> str:
    unused = model.state is not None or model.blocked is not None
    note = "\nall states are searched, so the file's occupations are not used"
    return model.without_state().describe(f"{fermions} fermions") + note * unused


def search(model: Model, config: LowestConfig, g: Any, particles: int) -> dict[str, np.ndarray]:
    from rgjax._observables.lowest.interface import lowest

    options: dict[str, Any] = {"degeneracy": model.degeneracy, "budget": config.budget}
    options["model"] = model.interaction
    return arrays_of(lowest(model.levels, g, particles, config.count, throw=False, **options))


def say_if_unproven(exhaustive: np.ndarray, ok: np.ndarray, what: str) -> None:
    if (unproven := np.count_nonzero(ok & ~exhaustive)) > 0:
        where = f" for {unproven} of {ok.size} {what}" * (ok.size > 1)
        print(
            f"note: the search was not exhaustive{where}: it found no lower state, but the proof "
            "that there is none needs a larger --budget",
            file=sys.stderr,
        )


def unpaired_places(model: Model, blocked: np.ndarray) -> str:
    return " ".join(_places(model, blocked)) or "-"


def _places(model: Model, counts: np.ndarray) -> list[str]:
    taken = np.flatnonzero(counts).tolist()
    names = [model.name_of(j) + (f"^{counts[j]}" if counts[j] > 1 else "") for j in taken]
    return names if len(names) <= _MOST_PLACES else [*names[:_MOST_PLACES], "..."]


def _moved_pairs(model: Model, blocked: np.ndarray, state: np.ndarray) -> str:
    """How the state's label differs from the lowest of its sector."""
    moved = state - filled_from_below(model.levels, model.capacities - blocked, state.sum())
    left, reached = (" ".join(_places(model, np.maximum(x, 0))) for x in (-moved, moved))
    return f"{left} -> {reached}" if left else "-"


def _print_states(model: Model, found: dict[str, np.ndarray], point: int) -> None:
    start = f"g = {found['g'][point]:.10g}:"
    if not found["ok"][point].all():
        print(f"{start} failed")
        return
    energy, blocked, states = (found[name][point] for name in ("energy", "blocked", "states"))
    print(f"{start} {'exhaustive' if found['exhaustive'][point] else 'not proven exhaustive'}")
    print_table(
        {
            "energy": [f"{x:.11g}" for x in energy],
            "excitation": [f"{x:.6f}" for x in energy - energy[0]],
            "multiplicity": found["multiplicity"][point],
            "seniority": blocked.sum(axis=1),
            "unpaired": [unpaired_places(model, row) for row in blocked],
            "pairs moved": [_moved_pairs(model, *x) for x in zip(blocked, states, strict=True)],
        }
    )


def _finish(found: dict[str, np.ndarray]) -> None:
    say_if_unproven(found["exhaustive"], found["ok"][:, 0], "couplings")
    require_solved("g", found["g"], found["status"][:, 0])


def print_lowest(settings: dict[str, Any], particles: int, as_json: bool) -> None:
    config = convert(settings, LowestConfig)
    model, g = build_model(config, Path()), grid_points("g", config.g)
    print(describe(model, particles), file=sys.stderr if as_json else sys.stdout, flush=True)
    with progress_bar():
        found = search(model, config, g, particles)
    if as_json:
        pick = slice(None) if isinstance(config.g, list) else 0
        inputs = {"particles": particles, "levels": model.levels, "degeneracy": model.capacities}
        print_json({name: values[pick] for name, values in found.items()} | inputs)
    else:
        for point in range(len(g)):
            _print_states(model, found, point)
    _finish(found)


def draw_scheme(
    settings: dict[str, Any], particles: int, out: Path | None, overwrite: bool
) -> None:
    from rgjax._cli import figures

    config = convert(settings, LowestConfig)
    model, g = build_model(config, Path()), grid_points("g", config.g)
    with output_folder(out, "scheme", RESULT_FILES, overwrite) as folder:
        print(describe(model, particles), flush=True)
        with progress_bar():
            found = search(model, config, g, particles)
        title = f"{model.name}, {particles} fermions"
        inputs = {"title": title, **model.without_state().inputs(), "particles": particles}
        saved = Saved("scheme", inputs, found)
        write_results(folder, saved, _columns(saved), lambda: figures.scheme(saved))
    _print_states(model, found, len(g) - 1)
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    _finish(found)


def _columns(saved: Saved) -> dict[str, np.ndarray]:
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
