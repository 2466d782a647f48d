"""`particles` alone: call a solver of one named state with the ground state's label.

The label may change along a grid of couplings. The solver is then called once for each label that
occurs, and each point is taken from its own call.
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._models.problem import fermi_sea
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import (
    AnyArray,
    PyTree,
    any_in_batch,
    array_module,
    in_numpy,
    is_staging,
    is_traced,
    known_value,
    where_rows,
)
from rgjax._pairing.solution import Solution
from rgjax._results.base import Result
from rgjax._states.ground.rivals import Ground
from rgjax._states.ground.search import ground_state
from rgjax._status import Status

Arguments = dict[str, Any]
Labels = dict[str, AnyArray]

# These count their states or terms from `blocked`, which so cannot be traced.
_WITH_STATIC_BLOCKED = ("spectrum", "quench")


def state_keyword(arguments: Arguments) -> str:
    return "initial_state" if "initial_state" in arguments else "state"


def is_asked_for(arguments: Arguments) -> bool:
    names = ("pairs", state_keyword(arguments), "blocked")
    return arguments["particles"] is not None and all(arguments.get(x) is None for x in names)


class _Call(NamedTuple):
    """A solver with its checked arguments.

    Attributes:
        batch: The leading shape of its results: that of the spectra, if it takes many.
        grids: The couplings of its state, and of any other state, by their keywords.
    """

    solver: Callable[..., Any]
    arguments: Arguments
    levels: AnyArray
    slots: AnyArray
    particles: int
    batch: tuple[int, ...]
    grids: dict[str, AnyArray]

    @property
    def grid(self) -> tuple[int, ...]:
        return max(x.shape for x in self.grids.values())

    def ground(self, g: AnyArray, particles: int) -> Ground:
        """With the leading axes `batch`, and then one for the grid."""
        model = _checks.pairing_model(self.arguments["model"], self.levels)
        levels, slots = (x.reshape(-1, x.shape[-1]) for x in (self.levels, self.slots))
        found = ground_state(model, levels, slots, g.reshape(-1), particles)
        xp, leading = array_module(found), (*self.batch, *(self.grid or (1,)))
        return Ground(
            *(xp.broadcast_to(x if self.batch else x[0], leading + x.shape[2:]) for x in found)
        )

    def of_each_point(self, result: Result) -> list[str]:
        """The fields that lead with the axes of the spectra and the grid."""
        return [
            field.name
            for field in dataclasses.fields(result)  # type: ignore[arg-type]
            if field.name not in self.arguments and (not self.grid or "g" in field.metadata["axes"])
        ]


def _checked(solver: Callable[..., Any], arguments: Arguments) -> _Call:
    name = solver.__name__
    if name in ("sweep", "minimise"):
        levels = _checks.one_or_many_spectra(arguments["levels"])
        batch = levels.shape[:-1] or ((1,) if name == "sweep" else ())
    else:
        levels, batch = _checks.level_energies(arguments["levels"]), ()
    slots = _checks.occupancy(levels.shape, 0, arguments["degeneracy"], None, None)[0]
    room = MAX_PAIRS if is_traced(slots) else int(slots.sum(axis=-1).min())
    particles = _checks.particles(arguments["particles"], room)
    if "initial_g" in arguments:
        grids = {"initial_g": _checks.real_array("initial_g", arguments["initial_g"], (0,))}
    else:
        given = (x for x in ("g", "other_g") if x == "g" or arguments.get(x) is not None)
        grids = {x: _checks.couplings(arguments[x], x) for x in given}
    if len(grids) == 2:
        _checks.paired_couplings(*grids.values())
    return _Call(solver, arguments, levels, slots, particles, batch, grids)


def in_ground_state(solver: Callable[..., Any], arguments: Arguments) -> tuple[Any, Arguments]:
    """The solver's result, and the inputs that say which state it is of."""
    call = _checked(solver, arguments)
    couplings, pairs = [known_value(x) for x in call.grids.values()], call.particles // 2
    if call.particles % 2 == 0 and all(x is not None and (x >= 0).all() for x in couplings):
        return _in_fermi_sea(call), {"pairs": pairs}

    ground = call.ground(next(iter(call.grids.values())), call.particles)
    labels, scale = {state_keyword(arguments): ground.state, "blocked": ground.blocked}, None
    if "other_state" in arguments and arguments["other_state"] is None:
        ground, labels["other_state"], scale = _with_other_state(call, ground)
    if is_traced(ground):
        ground, labels = _traced(call, ground, labels)
    elif arguments["throw"]:
        _raise_on_failure(call, np.where(ground.found, Status.OK, Status.GROUND_STATE_UNKNOWN))
    labels = {name: x for name, x in labels.items() if name in arguments}
    result = _flagged(call, _by_label(call, labels), ground, scale)

    inputs: Arguments = {"pairs": pairs}
    if not is_traced(ground):
        inputs = _as_inputs(call, ground, labels, result)
    if isinstance(result, Solution):
        shaped = (x.reshape(call.batch + call.grid + x.shape[ground.found.ndim :]) for x in ground)
        state, blocked, _, exhaustive = as_jax_arrays(tuple(shaped))
        result = dataclasses.replace(result, state=state, blocked=blocked, exhaustive=exhaustive)
    if arguments["throw"] and isinstance(result, Result):
        _raise_on_failure(call, result.status)  # type: ignore[attr-defined]
    return result, inputs


def _raise_on_failure(call: _Call, status: AnyArray) -> None:
    if not is_traced(status) and np.size(status) == np.prod(call.batch + call.grid):
        g = max(call.grids.values(), key=np.ndim)
        _checks.raise_on_failure(np.reshape(status, call.batch + call.grid), g)
    else:
        _checks.raise_on_failure(status)


def _in_fermi_sea(call: _Call) -> Any:
    """An even number under attraction needs no search."""
    result = call.solver(**call.arguments | {"pairs": call.particles // 2})
    if not isinstance(result, Solution):
        return result
    state = fermi_sea(call.levels, call.slots, call.particles // 2).astype(np.int16)
    state = state.reshape(call.batch + (1,) * len(call.grid) + (-1,))
    shape = call.batch + call.grid + state.shape[-1:]
    # These are views, since copies for each point would take longer than a sweep does.
    return dataclasses.replace(
        result,
        state=array_module(state).broadcast_to(state, shape),
        blocked=np.broadcast_to(np.int16(0), shape),  # type: ignore[arg-type]
        exhaustive=result.ok,
    )


def _with_other_state(call: _Call, ground: Ground) -> tuple[Ground, AnyArray, AnyArray | None]:
    """Between two ground states. What joins them is zero if they block different levels."""
    added = int(call.solver.__name__ == "pair_transfer")
    if not is_traced(call.slots) and call.particles + 2 * added > 2 * call.slots.sum():
        raise InputError(f"particles is {call.particles}, so no pair can be added to these levels")
    if len(call.grids) == 1 and not added:
        return ground, ground.state, None
    other = call.ground(list(call.grids.values())[-1], call.particles + 2 * added)
    meet = (other.blocked == ground.blocked).all(axis=-1)
    pairs = ground.state.sum(axis=-1, keepdims=True) + added
    any_state = fermi_sea(call.levels, call.slots - ground.blocked, pairs).astype(np.int16)
    state = array_module(other, ground).where(meet[:, None], other.state, any_state)
    found, exhaustive = ground.found & other.found, ground.exhaustive & other.exhaustive
    return ground._replace(found=found, exhaustive=exhaustive), state, 1.0 * meet


def _traced(call: _Call, ground: Ground, labels: Labels) -> tuple[Ground, Labels]:
    """Labels that do not fit make the solver give NaN, in derivatives too."""
    if call.solver.__name__ in _WITH_STATIC_BLOCKED and call.particles % 2 == 0:
        ground = ground._replace(found=ground.found & (labels.pop("blocked") == 0).all(axis=-1))
    name = state_keyword(call.arguments)
    return ground, labels | {name: jnp.where(ground.found[..., None], labels[name], -1)}


def _in_one_state(call: _Call, labels: Labels, **changed: object) -> Any:
    state, pairs = labels.get(state_keyword(call.arguments)), call.particles // 2
    if not is_traced(labels) and "blocked" in labels:
        counts = np.unique(call.particles - labels["blocked"].sum(axis=-1)) // 2
        pairs = int(counts[0]) if len(counts) == 1 else _checks.AtMost(pairs)
    elif state is not None:
        pairs = _checks.AtMost(pairs)
    if call.batch and call.levels.ndim == 1:
        labels = {name: x[0] for name, x in labels.items()}
    result = call.solver(**call.arguments | labels | changed | {"pairs": pairs})
    if getattr(result, "rapidities", None) is None or state is None:
        return result
    # A ground state that breaks pairs has fewer rapidities, and NaN stands for the others.
    xp, most = array_module(result.rapidities, state), call.particles // 2
    roots = in_numpy(result.rapidities)
    roots = xp.pad(roots, [(0, 0)] * (roots.ndim - 1) + [(0, most - pairs)])
    held = state.sum(axis=-1).reshape(call.batch + (1,) * (len(call.grid) + 1))
    roots = xp.where(np.arange(most) < held, roots, complex(np.nan, np.nan))
    return dataclasses.replace(result, rapidities=as_jax_arrays(roots))


def _by_label(call: _Call, labels: Labels) -> Any:
    """Call the solver with each label that occurs, and join the results."""
    if not labels:
        return _in_one_state(call, labels)
    xp, axis = array_module(labels), len(call.batch)
    first = {name: x[..., 0, :] for name, x in labels.items()}
    if call.grid in ((), (1,)) or (
        xp is np and all((x == x[..., :1, :]).all() for x in labels.values())
    ):
        return _in_one_state(call, first)

    def next_label(left: AnyArray) -> tuple[Labels, AnyArray]:
        column = xp.argmax(left, axis=axis)[..., None, None]
        own = {name: xp.take_along_axis(x, column, axis) for name, x in labels.items()}
        has_it = left
        for name, x in labels.items():
            has_it = has_it & (x == own[name]).all(axis=-1)
        return {name: x[..., 0, :] for name, x in own.items()}, has_it

    others: list[PyTree] = []

    def solve(own: Labels, has_it: AnyArray) -> PyTree:
        """One spectrum is solved only at the couplings that have this label."""
        changed: Arguments = {"throw": False}
        if not call.batch:
            columns = xp.where(has_it, np.arange(len(has_it)), xp.argmax(has_it))
            if xp is np:
                changed = {name: x[columns] for name, x in call.grids.items() if x.ndim}
        result = _in_one_state(call, own, **changed)
        others.append(result)
        if not isinstance(result, Result):
            return in_numpy(result)
        fields = {name: getattr(result, name) for name in call.of_each_point(result)}
        return jax.tree.map(in_numpy, fields)

    left = np.ones(call.batch + call.grid, bool)
    if xp is jnp and is_staging():
        fields = _scanned(next_label, solve, left)
    else:
        fields = None
        for _ in range(call.grid[0]):
            own, has_it = next_label(left)
            new, left = solve(own, has_it), left & ~has_it
            _require_one_basis(call, others[0], others[-1])
            fields = new if fields is None else where_rows(has_it, new, fields)
            if not (left.any() if xp is np else any_in_batch(left)):
                break
    if not isinstance(others[0], Result):
        return as_jax_arrays(fields)
    if isinstance(others[0], Solution):
        fields["g"] = call.grids["g"]
    return dataclasses.replace(others[0], **as_jax_arrays(fields))  # type: ignore[type-var]


def _scanned(
    next_label: Callable[[AnyArray], tuple[Labels, AnyArray]],
    solve: Callable[[Labels, AnyArray], PyTree],
    left: np.ndarray,
) -> PyTree:
    """The same loop within a program, which holds the solver once. A gradient keeps only labels."""
    solve = jax.checkpoint(solve)
    types = jax.eval_shape(solve, *next_label(left))
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), types)

    def with_next(fields: PyTree, left: AnyArray) -> tuple[PyTree, AnyArray]:
        own, has_it = next_label(left)
        return where_rows(has_it, solve(own, has_it), fields), left & ~has_it

    def step(now: tuple[PyTree, AnyArray], _: None) -> tuple[tuple[PyTree, AnyArray], None]:
        return lax.cond(any_in_batch(now[1]), with_next, lambda *x: x, *now), None

    return lax.scan(step, (nothing, left), length=left.shape[-1])[0][0]


def _require_one_basis(call: _Call, first: object, other: object) -> None:
    if not isinstance(first, Result) or isinstance(first, Solution):
        return
    for name in vars(first).keys() - set(call.of_each_point(first)):
        if not np.array_equal(getattr(first, name), getattr(other, name)):
            raise InputError(
                "the ground state blocks other levels at some of these couplings, and one result "
                f"of {call.solver.__name__} cannot hold both; take one coupling at a time, or give "
                "pairs and blocked"
            )


def _flagged(call: _Call, result: Any, ground: Ground, scale: AnyArray | None) -> Any:
    """With its numbers times the `scale`, and failed where the ground state is unknown."""
    xp, found = array_module(ground), ground.found.reshape(call.batch + call.grid)
    if xp is np and not found.all():
        scale = np.where(ground.found, 1.0 if scale is None else scale, np.nan)
    elif xp is np and (scale is None or scale.all()):
        return result

    def scaled(x: AnyArray) -> AnyArray:
        if scale is None or x.dtype.kind not in "fc":
            return x
        return in_numpy(x) * scale.reshape(found.shape + (1,) * (x.ndim - found.ndim))

    if not isinstance(result, Result):
        return as_jax_arrays(scaled(result))
    fields = jax.tree.map(scaled, {x: getattr(result, x) for x in call.of_each_point(result)})
    failed = {"ok": np.False_, "status": np.int8(Status.GROUND_STATE_UNKNOWN)}
    for name, value in failed.items():
        own = in_numpy(fields[name])
        mask = found.reshape(found.shape + (1,) * (own.ndim - found.ndim))
        fields[name] = array_module(mask, own).where(mask, own, value)
    return dataclasses.replace(result, **as_jax_arrays(fields))  # type: ignore[type-var]


def _as_inputs(call: _Call, ground: Ground, labels: Labels, result: object) -> Arguments:
    """The labels, without the axis of the couplings if all of those share them."""
    exhaustive = bool((ground.exhaustive | ~ground.found).all())
    if not exhaustive and not isinstance(result, Result):
        warnings.warn(
            "this is the lowest state that a search found, but no proof was in reach; "
            "rgjax.lowest can take a larger budget",
            stacklevel=5,
        )
    inputs = {"pairs": int(ground.state.sum(axis=-1).max()), "exhaustive": exhaustive}
    if all((x == x[..., :1, :]).all() for x in labels.values()):
        return inputs | {name: x[..., 0, :] for name, x in labels.items()}
    return inputs if isinstance(result, Solution) else inputs | labels
