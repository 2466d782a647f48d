"""Overlaps, amplitudes and matrix elements of eigenstates.

Each state is normalised and real, and its amplitudes have a positive sum when each configuration
counts with √Π C(d_j, n_j). So it is continuous in g, and at g = 0 positive on its own label.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import accepts_shells, raise_on_failure
from rgjax._errors import InputError
from rgjax._models.problem import Problem, moving_as_one, same_shell
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced, known_values
from rgjax._overlaps import elements, states, transformed
from rgjax._overlaps.elements import ALLOWANCE, Found, Pairs
from rgjax._overlaps.quantities import Quantity
from rgjax._runtime.machine import require_room
from rgjax._status import Status
from rgjax._summary import Summarised

_CLOSE = 1e-3  # couplings, between which a state's own elements have derivatives that cancel


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Overlap(Summarised):
    """One number; a pytree. An array of couplings adds a leading axis to each field.

    Attributes:
        value: NaN unless `ok`.
        ok: Whether it meets the stated accuracy.
        status: A `Status` code.
    """

    value: Array
    ok: Array
    status: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Amplitudes(Summarised):
    """A number for each configuration or level; a pytree. Couplings add a leading axis.

    Attributes:
        values: NaN unless `ok`.
        ok: Whether all of them meet the stated accuracy.
        status: A `Status` code.
    """

    values: Array
    ok: Array
    status: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class MatrixElements(Summarised):
    """Between two eigenstates; a pytree. An array of couplings adds a leading axis.

    Attributes:
        occupations: Of the number of pairs on each level.
        pairing: Of P†P.
        ok: Whether they meet the stated accuracy.
        status: A `Status` code.
    """

    occupations: Array
    pairing: Array
    ok: Array
    status: Array


def _grids(g: Any, other_g: Any) -> tuple[Any, Any, tuple[int, ...]]:
    g = _checks.couplings(g)
    other_g = g if other_g is None else _checks.couplings(other_g, "other_g")
    if g.ndim and other_g.ndim and g.shape != other_g.shape:
        raise InputError(f"g has {len(g)} couplings and other_g {len(other_g)}; they go in pairs")
    return g, other_g, g.shape or other_g.shape


def _other(levels: Any, pairs: int, degeneracy: Any, state: Any, blocked: Any) -> Problem:
    return _checks.named_problem("other_state", levels, pairs, degeneracy, state, blocked).problem


def _solved(frame: states.Frame, problem: Problem, g: Any) -> states.States:
    xp: Any = jnp if is_traced(problem.state) else np
    labels = xp.broadcast_to(problem.state, (g.size, len(problem.z)))
    return states.solve(frame, problem.slots, labels, g.reshape(-1))


def _levels(problem: Problem, *couplings: Any) -> Any:
    """At g = 0 nothing holds equal levels in their symmetric state."""
    if not is_traced(problem.z):
        return np.asarray(problem.z)
    uncoupled = jnp.any(jnp.concatenate([jnp.ravel(g) for g in couplings]) == 0)
    return jnp.where(uncoupled, moving_as_one(problem.z, problem.slots), problem.z)


def _start_compiling(frame: states.Frame, quantity: Quantity, *inputs: Any) -> None:
    if known_values(inputs) is not None:
        elements.start_compiling(frame, lists=[quantity])


def _paired(
    quantity: Quantity, pairs: int, left: Problem, g: Any, right: Problem, other_g: Any
) -> Found:
    """[G, ...] at couplings that go in pairs."""
    frame = states.frame(_levels(left, g, other_g), pairs, g.size + other_g.size)
    _start_compiling(frame, quantity, left, right, g, other_g)
    a = _solved(frame, left, g)
    b = a if right is left and other_g is g else _solved(frame, right, other_g)
    rows, columns = np.broadcast_arrays(np.arange(g.size), np.arange(other_g.size))
    both: Any = None
    delicate: Any = False
    if is_traced(frame.z, g, other_g):
        both = jnp.stack([jnp.ravel(g)[rows], jnp.ravel(other_g)[columns]], axis=1)
        if quantity is Quantity.ELEMENTS and other_g is not g:
            same = jnp.all(same_shell(left.z) @ (left.state - right.state) == 0)
            delicate = same & (jnp.ptp(both, axis=1) < _CLOSE * jnp.abs(both[:, 0]))
    return transformed.between(
        quantity, frame.z, both, Pairs(a, b, rows, columns, ALLOWANCE), delicate
    )


def _result(kind: Any, shape: tuple, status: Any, g: Any, throw: bool, *fields: Any) -> Any:
    shaped = (x.reshape(shape + x.shape[1:]) for x in (*fields, status == Status.OK.value, status))
    result = kind(*jax.device_put(tuple(shaped)))
    if throw:
        raise_on_failure(result.status, g)
    return result


@standard_rules
@accepts_shells
def overlap(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    other_g: ArrayLike | Any,
    state: ArrayLike | Any = None,
    other_state: ArrayLike | Any = None,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Overlap:
    """⟨`state` at g | `other_state` at `other_g`⟩, within 1e-7 where `ok`.

    Works under `jit`, `vmap` and derivatives in `levels` and both couplings. Either coupling may
    be a 1-D array; two go in pairs. Each state is the default one unless it is named. The other
    arguments are those of `solve`.

    Example:
        >>> import rgjax
        >>> round(float(rgjax.overlap([0.5, 1.5, 2.5, 3.5], 0.5, 2, other_g=1.0).value), 6)
        0.955051
    """
    left, _, pairs, _ = _checks.problem(levels, pairs, degeneracy, state, blocked)
    right = _other(levels, pairs, degeneracy, other_state, blocked)
    g, other_g, shape = _grids(g, _checks.couplings(other_g, "other_g"))
    found = _paired(Quantity.OVERLAP, pairs, left, g, right, other_g)
    return _result(
        Overlap, shape, found.status, g if g.ndim else other_g, throw, found.values[:, 0]
    )


@standard_rules
@accepts_shells
def matrix_elements(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    other_g: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    other_state: ArrayLike | Any = None,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> MatrixElements:
    """The occupations and P†P between the two states of `overlap`; by default both are at g."""
    left, _, pairs, _ = _checks.problem(levels, pairs, degeneracy, state, blocked)
    right = _other(levels, pairs, degeneracy, other_state, blocked)
    g, other_g, shape = _grids(g, other_g)
    found = _paired(Quantity.ELEMENTS, pairs, left, g, right, other_g)
    fields = found.values[:, : len(left.z)], found.values[:, -1]
    return _result(MatrixElements, shape, found.status, g if g.ndim else other_g, throw, *fields)


@standard_rules
@accepts_shells
def pair_transfer(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    state: ArrayLike | Any = None,
    other_state: ArrayLike | Any = None,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Amplitudes:
    """⟨`other_state`, of one pair more| S_j⁺ |`state`⟩ for each level j, within 1e-7 where `ok`.

    S_j⁺ sums b† over the slots of the level. Transformations and arguments are as in `overlap`.
    """
    fewer, _, pairs, _ = _checks.problem(levels, pairs, degeneracy, state, blocked)
    if not is_traced(fewer.slots) and pairs == fewer.slots.sum():
        raise InputError(f"pairs is {pairs}, which fills every free slot, so none can be added")
    more = _other(levels, pairs + 1, degeneracy, other_state, blocked)
    g = _checks.couplings(g)
    found = _paired(Quantity.TRANSFER, pairs + 1, more, g, fewer, g)
    return _result(Amplitudes, g.shape, found.status, g, throw, found.values[:, : len(fewer.z)])


@standard_rules
@accepts_shells
def fidelity_susceptibility(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    state: ArrayLike | Any = None,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Overlap:
    """χ = ⟨∂ψ/∂g|∂ψ/∂g⟩, so that ⟨ψ(g)|ψ(g + δ)⟩ = 1 − χ δ²/2 + …; within 1e-7 χ where `ok`."""
    problem, _, pairs, _ = _checks.problem(levels, pairs, degeneracy, state, blocked)
    g = _checks.couplings(g)
    found = _paired(Quantity.SUSCEPTIBILITY, pairs, problem, g, problem, g)
    return _result(Overlap, g.shape, found.status, g, throw, found.values[:, 0])


def _checked_configurations(configurations: Any, problem: Problem, pairs: int) -> Any:
    rows = _checks.real_array("configurations", configurations, (1, 2))
    size = len(problem.z)
    if rows.shape[-1] != size or not rows.size:
        raise InputError(
            f"configurations must be rows of {size} numbers of pairs, one for each level; "
            f"its shape is {rows.shape}"
        )
    if is_traced(rows):
        return jnp.where(jnp.sum(rows, axis=-1, keepdims=True) == pairs, rows, jnp.nan)
    _checks.counts_per_level("configurations", rows, rows.shape)
    _checks.require_pairs("configurations", rows, problem.slots, pairs)
    return rows


@standard_rules
@accepts_shells
def amplitudes(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    configurations: ArrayLike | Any,
    *,
    state: ArrayLike | Any = None,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Amplitudes:
    """⟨configuration|state⟩, within 1e-7 where `ok`.

    `configurations` is [C, L] or [L]: the pairs on each level, spread evenly over its slots.
    Transformations and the other arguments are as in `overlap`.
    """
    problem, _, pairs, _ = _checks.problem(levels, pairs, degeneracy, state, blocked)
    g, given = _checks.couplings(g), _checked_configurations(configurations, problem, pairs)
    count = given.size // len(problem.z)
    require_room(
        count * (64 * g.size + 32 * len(problem.z) + 24 * pairs),
        f"{count:,} configurations at {g.size:,} coupling(s)",
        "use fewer at a time",
    )
    frame = states.frame(_levels(problem, g), pairs, g.size)
    _start_compiling(frame, Quantity.AMPLITUDE, problem, g, given)
    left = states.configurations(frame, problem.slots, given.reshape(count, -1))
    columns, rows = np.indices((g.size, count)).reshape(2, -1)
    both = (
        jnp.outer(jnp.ravel(g)[columns], jnp.array([0.0, 1.0])) if is_traced(frame.z, g) else None
    )
    asked = Pairs(left, _solved(frame, problem, g), rows, columns, ALLOWANCE)
    found = transformed.between(Quantity.AMPLITUDE, frame.z, both, asked)
    status = found.status.reshape(g.size, count).max(axis=1)
    xp: Any = jnp if is_traced(found) else np
    values = xp.where(status[:, None] == Status.OK, found.values.reshape(g.size, count), np.nan)
    return _result(Amplitudes, g.shape, status, g, throw, values.reshape(-1, *given.shape[:-1]))
