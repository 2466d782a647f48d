"""The lowest states and chains as text, with each level named by its orbit or its energy."""

from collections.abc import Sequence

import numpy as np

from rgjax._errors import InputError
from rgjax._results.names import Described, state_name
from rgjax._results.summary import table


def _require_one(saved: Described, axes: Sequence[str], what: str) -> None:
    if "levels" not in saved.inputs or not set(saved.axes["ok"]) <= set(axes):
        raise InputError(f"a table is for {what}, solved outside jit and vmap; use to_xarray")


def of_states(saved: Described, point: int | tuple[int, ...]) -> str:
    """The result of `lowest` at one of its couplings."""
    _require_one(saved, ("g", "rank"), "one spectrum")
    start = f"g = {saved.g[point]:.10g}:"
    if not saved.ok[point].all():
        return f"{start} failed"
    energy, blocked, states = saved.energy[point], saved.blocked[point], saved.states[point]
    unpaired, moved = zip(*map(state_name, [saved] * len(energy), blocked, states), strict=True)
    columns = {
        "energy": [f"{x:.11g}" for x in energy],
        "excitation": [f"{x:.6f}" for x in energy - energy[0]],
        "multiplicity": saved.multiplicity[point],
        "seniority": blocked.sum(axis=1),
        "unpaired": [x or "-" for x in unpaired],
        "pairs moved": [x or "-" for x in moved],
    }
    proof = "exhaustive" if saved.exhaustive[point] else "not proven exhaustive"
    return f"{start} {proof}\n{table(columns)}"


def of_result(saved: Described) -> str:
    if saved.kind == "chain":
        return of_chain(saved)
    if saved.kind != "scheme":
        raise InputError(f"only lowest and chain have a table, not {saved.kind!r}; use to_xarray")
    return "\n".join(of_states(saved, point) for point in np.ndindex(saved.g.shape))


def of_chain(saved: Described) -> str:
    _require_one(saved, ("particles",), "one spectrum at one coupling")
    fields = {
        "energy": (saved.energy, 9),
        "separation": (saved.separation_energy, 6),
        "odd-even": (saved.odd_even_difference, 6),
        "gap": (saved.gap, 6),
    }
    columns = {
        name: ["-" if np.isnan(x) else f"{x:.{digits}f}" for x in values.flat]
        for name, (values, digits) in fields.items()
    }
    labels = zip(np.atleast_2d(saved.blocked), np.atleast_2d(saved.states), strict=True)
    unpaired = [state_name(saved, *label)[0] or "-" for label in labels]
    return table({"N": saved.particles.flat, **columns, "unpaired": unpaired})
