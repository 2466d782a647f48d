"""Quantities between many states: in double precision where that suffices, and else `precise`."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rgjax._numerics.factorisations import LARGEST_ELIMINATED
from rgjax._numerics.trees import AnyArray, take, tiles
from rgjax._overlaps import determinants, in_lanes
from rgjax._overlaps.determinants import Prepared
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import Frame, States, joined, types_of_states
from rgjax._runtime.programs import Effort, Program
from rgjax._runtime.threads import on_all_cores
from rgjax._status import Status

# The largest of three samples of the error. All three fall short of 1/300 of it once in 1e7 times.
ALLOWANCE = 3e-10
DRAWS = 2
_NUMBERS_AT_A_TIME, _NUMBERS_KEPT = 2**20, 2**23
_TILE, _LARGE_TILE = 32, 64  # states that are prepared at a time
# Pairs times the square of their roots, from which a table repays the slower compilation.
_LARGE_TABLE = 25 * 10**6


class Elements(NamedTuple):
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


def _all_against_all(
    quantity: Quantity, first: int | None, left: Prepared, right: Prepared
) -> tuple[Array, Array]:
    """The `first` values [K, left, right], and a sample of the largest error among them."""

    def one(a: Prepared, b: Prepared) -> tuple[Array, Array]:
        value = determinants.of_pair(quantity, a, b, jnp.all(a.label == b.label))
        errors = determinants.error_of(quantity, b, value[None], (a.sound & b.sound)[None])
        return value.real[:first], jnp.max(errors[:first])

    # Each `vmap` traces the formulas anew, so there is one over all pairs, not one for each side.
    shape = len(left.g), len(right.g)
    rows, columns = np.indices(shape).reshape(2, -1)
    values, errors = jax.vmap(one, out_axes=-1)(take(left, rows), take(right, columns))
    return values.reshape(-1, *shape), errors.reshape(shape)


class _Programs:
    """The programs for tiles of states. One prepares them, and serves all quantities."""

    def __init__(self, levels: int, capacity: int, tile: int = _TILE) -> None:
        fitting = min(tile, _NUMBERS_AT_A_TIME // (32 * levels * capacity))
        self.tile, self._capacity = max(fitting - fitting % DRAWS, DRAWS), capacity
        self._effort = Effort.QUICK if capacity <= LARGEST_ELIMINATED else Effort.MEDIUM
        z, seeds = (jax.ShapeDtypeStruct((n,), float) for n in (levels, self.tile))
        states = types_of_states((self.tile,), levels, capacity)
        self._given = {"z": z, "states": states, "seeds": seeds}

    def preparing(self) -> Program:
        return Program(_prepared, {}, self._given, self._effort)

    def pairs(self, quantity: Quantity) -> Program:
        if quantity is Quantity.SUSCEPTIBILITY:
            return Program(_susceptibilities, {}, self._given, self._effort)
        right = self.preparing().executable.results
        left = self._given["states"] if quantity is Quantity.AMPLITUDE else right
        example = {"left": left, "right": right}
        return Program(_side_by_side, {"quantity": quantity}, example, self._effort)

    def tables(self, quantity: Quantity, first: int | None, is_large: bool) -> Program:
        is_small = self._capacity <= LARGEST_ELIMINATED
        function = in_lanes.table if is_large and is_small else _all_against_all
        example = dict.fromkeys(("left", "right"), self.preparing().executable.results)
        effort = Effort.FULL if is_large else self._effort
        return Program(function, {"quantity": quantity, "first": first}, example, effort)


def start_compiling(
    frame: Frame,
    lists: Iterable[Quantity] = (),
    tables: Iterable[Quantity] = (),
    first: int | None = None,
) -> None:
    """Begin on the programs for those quantities, so that they compile beside the states' own."""
    own = _Programs(len(frame.z), frame.capacity)
    for quantity in lists:
        own.pairs(quantity)
    # A large job's tables wait until it knows how many pairs it needs.
    for quantity in () if frame.many else tables:
        own.tables(quantity, first, is_large=False)


def _checked(
    calculator: Calculator, quantity: Quantity, pairs: Pairs, values: np.ndarray, error: AnyArray
) -> Elements:
    left, right, rows, columns, allowance = pairs
    status = np.maximum(left.status[rows], right.status[columns])
    precise = (status == Status.OK) & ~(error <= allowance)
    for index in zip(*np.nonzero(precise), strict=True):
        a, b = take(left, rows[index]), take(right, columns[index])
        values[index] = calculator(quantity, a, b)[: values.shape[-1]]
        if np.isnan(values[index]).any():
            status[index] = Status.PRECISION_LOST
    values[status != Status.OK] = np.nan
    return Elements(values, np.where(precise, 0, error), status, precise)


def _sampler(
    own: _Programs, quantity: Quantity, z: np.ndarray, of_one_state: bool
) -> Callable[[States, States], tuple]:
    """For a tile of pairs that holds each draw in turn: their samples, and which are sound."""
    seeds = np.repeat(np.arange(1.0 * DRAWS), own.tile // DRAWS)
    if quantity is Quantity.SUSCEPTIBILITY:
        differentiate = own.pairs(quantity)
        return lambda _, b: differentiate(z=z, states=b, seeds=seeds)
    prepare = own.preparing()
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
        if quantity is Quantity.LAMBDAS:
            return np.asarray(found.weighted) / b.g[:, None], found.sound
        return np.asarray(found.diagonal), found.sound

    if of_one_state:
        return alone
    pair = own.pairs(quantity)

    def between(a: States, b: States) -> tuple:
        if quantity.is_symmetric and (swaps := abs(a.g) > abs(b.g)).any():
            # The digits last longest if the state with the weaker coupling is on the left.
            a, b = jax.tree.map(lambda x, y: np.where(swaps, y.T, x.T).T, (a, b), (b, a))
        left = a if quantity is Quantity.AMPLITUDE else prepared(a, 0.0)
        return pair(left=left, right=prepared(b, 0.5))

    return between


def listed(
    calculator: Calculator, quantity: Quantity, pairs: Pairs, first: int | None = None
) -> Elements:
    """For concrete states; of each vector only the `first` entries."""
    z, (left, right, rows, columns, _) = calculator.z, pairs
    own = _Programs(len(z), right.roots.anchor.shape[-1])
    is_diagonal = quantity is Quantity.ELEMENTS and left is right and np.array_equal(rows, columns)
    sample = _sampler(own, quantity, z, is_diagonal or quantity is Quantity.LAMBDAS)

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
    return _checked(calculator, quantity, pairs, *take(joined(found), slice(len(rows))))


class ElementTable:
    """A quantity between all of some concrete states and all of others, block by block.

    The states have one coupling and distinct levels. Each is prepared with a single draw of the
    noise, and kept for later blocks as far as memory allows.
    """

    def __init__(
        self,
        calculator: Calculator,
        quantity: Quantity,
        capacity: int,
        pairs: int,
        first: int | None = None,
        side: int | None = None,
    ) -> None:
        """For about so many `pairs` in all; of each vector only the `first` entries.

        If the blocks have only a few states a `side`, less of each is padding when that is given.
        """
        size, is_large = len(calculator.z), pairs * capacity**2 >= _LARGE_TABLE
        tile = _LARGE_TILE if is_large else _TILE
        own = _Programs(size, capacity, min(tile, 1 << ((side or tile) - 1).bit_length()))
        self._prepare, self._run = own.preparing(), own.tables(quantity, first, is_large)
        self._calculator, self._quantity, self._tile = calculator, quantity, own.tile
        self._length = first or quantity.length(size)
        self._kept: dict[bytes, Prepared] = {}
        self._most_kept = _NUMBERS_KEPT // (own.tile * capacity * (size + 2 * capacity))

    def _prepared(self, states: States, seed: float) -> list[tuple[slice, Prepared]]:
        names = np.column_stack(
            [states.slots, states.label, states.g, np.full(len(states.g), seed)]
        )

        def of_tile(tile: np.ndarray) -> tuple[slice, Prepared]:
            if (found := self._kept.get(name := names[tile].tobytes())) is None:
                given = {"states": take(states, tile), "seeds": names[tile, -1]}
                found = jax.block_until_ready(self._prepare(z=self._calculator.z, **given))
                if len(self._kept) < self._most_kept:
                    self._kept[name] = found
            return slice(tile[0], tile[-1] + 1), found

        return on_all_cores(of_tile, tiles(len(states.g), self._tile))

    def averages(self, states: States, allowance: ArrayLike) -> Elements:
        """[S, K]: ELEMENTS between each state and itself, which come with preparing it."""
        parts = [(x.diagonal, x.sound) for _, x in self._prepared(states, 0.5)]
        samples, sound = take(joined(parts), (None, slice(len(states.g))))
        with np.errstate(all="ignore"):
            error = determinants.error_of(Quantity.ELEMENTS, states, samples, sound).max(axis=1)
        own = np.arange(len(error))
        pairs = Pairs(states, states, own, own, allowance)
        return _checked(
            self._calculator, Quantity.ELEMENTS, pairs, np.array(samples[0].real), error
        )

    def between(self, left: States, right: States, allowance: ArrayLike) -> Elements:
        """[left, right, K]; in memory, K comes first."""
        shape, columns = (len(left.g), len(right.g)), self._prepared(right, 0.5)
        values, error = np.empty((self._length, *shape)), np.empty(shape)

        def fill(tile: tuple) -> None:
            (rows, a), (columns, b) = tile
            kept = ..., slice(rows.stop - rows.start), slice(columns.stop - columns.start)
            found = (np.asarray(x)[kept] for x in self._run(left=a, right=b))
            values[:, rows, columns], error[rows, columns] = found

        on_all_cores(fill, itertools.product(self._prepared(left, 0.0), columns))
        pairs = Pairs(left, right, *np.indices(shape), allowance)  # type: ignore[call-arg]
        return _checked(self._calculator, self._quantity, pairs, np.moveaxis(values, 0, -1), error)
