"""Quantities between many states: in double precision where that suffices, and else `precise`."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._numerics.trees import take, tiles
from rgjax._overlaps import determinants, states
from rgjax._overlaps.determinants import Prepared
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import Frame, States, joined, types_of_states
from rgjax._runtime import programs
from rgjax._runtime.machine import on_all_cores
from rgjax._runtime.programs import Effort
from rgjax._status import Status

# The largest of three samples of the error. All three fall short of 1/300 of it once in 1e7 times.
ALLOWANCE = 3e-10
DRAWS = 2
_NUMBERS_AT_A_TIME = 2**20
_TILE = 32  # states that are prepared at a time


class Found(NamedTuple):
    """Values [..., K], NaN unless the status is OK; a sample of their error, 0 if `precise`."""

    values: Any
    error: Any
    status: Any
    precise: Any


class Pairs(NamedTuple):
    """States, which of them stand on each side [N], and the error that is allowed there."""

    left: States
    right: States
    rows: Any
    columns: Any
    allowance: Any


def _prepared(z: Array, states: States, seeds: Array) -> Prepared:
    return jax.vmap(lambda x, seed: determinants.prepare(z, x.g, x, seed))(states, seeds)


def _side_by_side(quantity: Quantity, left: Prepared | States, right: Prepared) -> tuple:
    """A sample for each pair, and whether it is sound. A configuration comes unprepared."""

    def one(a: Any, b: Prepared) -> tuple[Array, Array]:
        if quantity is Quantity.AMPLITUDE:
            a = determinants.prepare_left(quantity, b.z, a.g, a, jnp.zeros(()))
        same = determinants.same_state(b.z, a, b)
        return determinants.of_pair(quantity, a, b, same), a.sound & b.sound

    return jax.vmap(one)(left, right)


def _susceptibilities(z: Array, states: States, seeds: Array) -> tuple[Array, Array]:
    return jax.vmap(lambda x, seed: determinants.susceptibility(z, x.g, x, seed))(states, seeds)


def _all_against_all(quantity: Quantity, left: Prepared, right: Prepared) -> tuple[Array, Array]:
    def one(a: Prepared, b: Prepared) -> tuple[Array, Array]:
        value = determinants.of_pair(quantity, a, b, jnp.all(a.label == b.label))
        errors = determinants.error_of(quantity, b, value[None], (a.sound & b.sound)[None])
        return value.real, errors

    return jax.vmap(jax.vmap(one, (None, 0)), (0, None))(left, right)


class _Programs:
    """For states of one shape. All quantities share the program that prepares a tile of states."""

    def __init__(self, levels: int, capacity: int) -> None:
        fitting = _NUMBERS_AT_A_TIME // (32 * levels * capacity)
        self.tile = int(np.clip(fitting - fitting % DRAWS, DRAWS, _TILE))
        z, seeds = (jax.ShapeDtypeStruct((n,), float) for n in (levels, self.tile))
        self._states = types_of_states(self.tile, levels, capacity)
        self._given = {"z": z, "states": self._states, "seeds": seeds}

    def preparing(self) -> tuple:
        """The arguments of `programs.compiled`, as are the next three."""
        return [(_prepared, {})], self._given, Effort.SOME

    def susceptibilities(self) -> tuple:
        return [(_susceptibilities, {})], self._given, Effort.SOME

    def pairs(self, quantity: Quantity) -> tuple:
        right = programs.started(*self.preparing())[0].results
        example = {
            "left": self._states if quantity is Quantity.AMPLITUDE else right,
            "right": right,
        }
        return [(_side_by_side, {"quantity": quantity})], example, Effort.SOME

    def tables(self, quantity: Quantity) -> tuple:
        _, example, effort = self.pairs(quantity)
        return [(_all_against_all, {"quantity": quantity})], example, effort


def start_compiling(
    frame: Frame, lists: Iterable[Quantity] = (), tables: Iterable[Quantity] = ()
) -> None:
    """All that a job will need to solve states and find those quantities, side by side."""
    own = _Programs(len(frame.z), frame.capacity)
    with jax.core.eval_context():
        states.start_compiling(frame)
        for quantity in lists:
            is_own = quantity is Quantity.SUSCEPTIBILITY
            programs.started(*own.susceptibilities() if is_own else own.pairs(quantity))
        for quantity in tables:
            programs.started(*own.tables(quantity))


def _mended(
    calculator: Calculator, quantity: Quantity, pairs: Pairs, values: np.ndarray, error: np.ndarray
) -> Found:
    left, right, rows, columns, allowance = pairs
    status = np.maximum(left.status[rows], right.status[columns])
    precise = (status == Status.OK) & ~(error <= allowance)
    for index in zip(*np.nonzero(precise), strict=True):
        a, b = take(left, rows[index]), take(right, columns[index])
        values[index] = calculator(quantity, a, b)[: values.shape[-1]]
    status[precise & np.isnan(values).any(axis=-1)] = Status.PRECISION_LOST
    values[status != Status.OK] = np.nan
    return Found(values, np.where(precise, 0, error), status, precise)


def _sampler(
    own: _Programs, quantity: Quantity, z: np.ndarray, of_one_state: bool
) -> Callable[[States, States], Any]:
    """For a tile of pairs that holds each draw in turn: their samples, and which are sound."""
    seeds = np.repeat(np.arange(1.0 * DRAWS), own.tile // DRAWS)
    if quantity is Quantity.SUSCEPTIBILITY:
        differentiate = programs.compiled(*own.susceptibilities())
        return lambda _, b: differentiate(z=z, states=b, seeds=seeds)
    prepare = programs.compiled(*own.preparing())
    repeated: dict[tuple, Prepared] = {}

    def prepared(states: States, shift: float) -> Prepared:
        """One state may stand against all the others, and then it is prepared only once."""
        names = np.column_stack([states.slots, states.label, states.g])
        key = (shift, names[0].tobytes()) if (names == names[0]).all() else ()
        found = repeated.get(key) or prepare(z=z, states=states, seeds=seeds + shift)
        if key and len(repeated) < 2:
            repeated[key] = found
        return found

    def alone(_: States, b: States) -> tuple[np.ndarray, Array]:
        found = prepared(b, 0.5)
        if quantity is Quantity.CHARGES:
            return np.asarray(found.charges) / b.g[:, None], found.sound
        return np.asarray(found.diagonal), found.sound

    if of_one_state:
        return alone
    pair = programs.compiled(*own.pairs(quantity))

    def between(a: States, b: States) -> Any:
        if quantity.is_symmetric and (swaps := abs(a.g) > abs(b.g)).any():
            # The digits last longest if the state with the weaker coupling is on the left.
            a, b = jax.tree.map(lambda x, y: np.where(swaps, y.T, x.T).T, (a, b), (b, a))
        left = a if quantity is Quantity.AMPLITUDE else prepared(a, 0.0)
        return pair(left=left, right=prepared(b, 0.5))

    return between


def listed(calculator: Calculator, quantity: Quantity, pairs: Pairs, first: Any = None) -> Found:
    """For concrete states; of each vector only the `first` entries."""
    z, (left, right, rows, columns, _) = calculator.z, pairs
    own = _Programs(len(z), right.roots.anchor.shape[-1])
    is_diagonal = quantity is Quantity.ELEMENTS and left is right and np.array_equal(rows, columns)
    with jax.core.eval_context():
        sample = _sampler(own, quantity, z, is_diagonal or quantity is Quantity.CHARGES)

    def of_tile(tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws = np.tile(tile, DRAWS)
        b = take(right, columns[draws])
        with np.errstate(all="ignore"):
            samples, sound = (
                np.asarray(x).reshape(DRAWS, len(tile), *x.shape[1:])
                for x in sample(take(left, rows[draws]), b)
            )
            errors = determinants.error_of(quantity, take(b, slice(len(tile))), samples, sound)
            return samples.real.mean(axis=0)[:, :first], errors[:, :first].max(axis=1)

    found = on_all_cores(of_tile, tiles(len(rows), own.tile // DRAWS))
    return _mended(calculator, quantity, pairs, *take(joined(found), slice(len(rows))))


def table(
    calculator: Calculator,
    quantity: Quantity,
    left: States,
    right: States,
    allowance: Any,
    first: int | None = None,
) -> Found:
    """[left, right, K] for concrete states at one coupling, on distinct levels.

    Each state is prepared once, with a single draw of the noise.
    """
    shape = len(left.g), len(right.g)
    own = _Programs(len(calculator.z), right.roots.anchor.shape[-1])
    values = np.empty((*shape, first or quantity.length(len(calculator.z))))
    error = np.empty(shape)

    def prepared(states: States, seed: float) -> list[tuple[slice, Prepared]]:
        groups, seeds = tiles(len(states.g), own.tile), np.full(own.tile, seed)
        found = on_all_cores(
            lambda x: prepare(z=calculator.z, states=take(states, x), seeds=seeds), groups
        )
        return [(slice(x[0], x[-1] + 1), part) for x, part in zip(groups, found, strict=True)]

    def fill(tile: tuple) -> None:
        (rows, a), (columns, b) = tile
        kept = slice(rows.stop - rows.start), slice(columns.stop - columns.start), slice(first)
        found, errors = (np.asarray(x)[kept] for x in run(left=a, right=b))
        values[rows, columns], error[rows, columns] = found, errors.max(axis=-1)

    with jax.core.eval_context():
        prepare, run = (programs.compiled(*x) for x in (own.preparing(), own.tables(quantity)))
    on_all_cores(fill, itertools.product(prepared(left, 0.0), prepared(right, 0.5)))
    pairs = Pairs(left, right, *np.indices(shape), allowance)  # type: ignore[call-arg]
    return _mended(calculator, quantity, pairs, values, error)
