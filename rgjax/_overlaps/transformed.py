"""Quantities between states under JAX's transformations, and their derivatives."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._numerics.layout import Layout, layout_for, shared_count
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import (
    any_in_batch,
    in_chunks,
    is_traced,
    known_values,
    nan_unless,
    select,
    take,
    without_derivatives,
)
from rgjax._overlaps import determinants
from rgjax._overlaps.elements import DRAWS, Elements, Pairs, listed
from rgjax._overlaps.precise import MOST_PAIRS, Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States, axes_of_states, smallest_gap
from rgjax._pairing.derivatives import nan_where_failed
from rgjax._runtime import shared
from rgjax._runtime.operations import Axes
from rgjax._runtime.rowwise import Rowwise
from rgjax._runtime.shared import UnderJit, Usage
from rgjax._status import Status

_WEAK = 1e-4
# Beside a collision a derivative loses digits sooner than its value, so it needs this margin.
_DERIVATIVES_LOSE = 1000.0


def _for_each_pair(function: Callable[..., Any], layout: Layout, pairs: Pairs, *rows: Array) -> Any:
    """`function(a, b, *row)`, side by side as far as memory allows."""

    def one(row: tuple[Array, ...]) -> Any:
        return function(take(pairs.left, row[0]), take(pairs.right, row[1]), *row[2:])

    size = layout.chunk(4 * pairs.right.label.shape[-1] * pairs.right.roots.anchor.shape[-1])
    return in_chunks(one, size, (pairs.rows, pairs.columns, *rows))


def _sample(quantity: Quantity, z: Array, g: Array, a: States, b: States, seed: Array) -> tuple:
    """The digits last longest if the state with the weaker coupling is on the left."""
    if quantity.is_symmetric:
        g, a, b = select(jnp.abs(a.g) > jnp.abs(b.g), (g[::-1], b, a), (g, a, b))
    return determinants.sample(quantity, z, g, a, b, determinants.same_state(z, a, b), seed)


def _in_doubles(quantity: Quantity, layout: Layout, z: Array, pairs: Pairs) -> tuple[Array, Array]:
    """The values [N, K], and a sample of the largest error in each row."""

    def one(a: States, b: States) -> tuple[Array, Array]:
        draw = functools.partial(_sample, quantity, z, jnp.stack([a.g, b.g]), a, b)
        samples, sound = jax.vmap(draw)(jnp.arange(1.0 * DRAWS))
        errors = determinants.error_of(quantity, b, samples, sound)
        return jnp.mean(samples.real, axis=0), jnp.max(errors)

    return _for_each_pair(one, layout, pairs)


def _smoothly(
    quantity: Quantity, layout: Layout, z: Array, g: Array, pairs: Pairs, wanted: Array
) -> Array:
    """In double precision, with the derivatives in z and g; zero where not `wanted`."""

    def one(a: States, b: States, g: Array, wanted: Array) -> Array:
        g = jnp.stack([a.g, b.g]) + (g - lax.stop_gradient(g))
        # Masks on both sides keep NaN out of either mode.
        own_z, own_g = (jnp.where(wanted, x, lax.stop_gradient(x)) for x in (z, g))
        return jnp.where(wanted, _sample(quantity, own_z, own_g, a, b, jnp.zeros(()))[0].real, 0)

    return _for_each_pair(one, layout, pairs, g, wanted)


def _on_host(quantity: Quantity, order: int, *given: Any) -> np.ndarray:
    wanted, z, a, b = jax.tree.map(np.asarray, given)
    size = z.shape[-1]
    found = np.zeros((*wanted.shape, quantity.length(size), *[size + 2] * order))
    for index in map(tuple, np.argwhere(wanted)):
        found[index] = Calculator(z[index])(quantity, take(a, index), take(b, index), order)
    return found


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _precise(quantity: Quantity, order: int, z: Array, g: Array, given: tuple) -> Array:
    """A derivative of that order for one pair of states, or zero if it is not wanted."""
    wanted, a, b = given
    shape = (quantity.length(len(z)), *[len(z) + 2] * order)

    def call() -> Array:
        host, result = (
            functools.partial(_on_host, quantity, order),
            jax.ShapeDtypeStruct(shape, float),
        )
        return jax.pure_callback(host, result, wanted, z, a, b, vmap_method="broadcast_all")

    return lax.cond(any_in_batch(wanted), call, lambda: jnp.zeros(shape))


@_precise.defjvp
@standard_rules
def _next_order(quantity: Quantity, order: int, primals: tuple, tangents: tuple) -> tuple:
    slopes = _precise(quantity, order + 1, *primals)
    return _precise(quantity, order, *primals), slopes @ jnp.concatenate(tangents[:2])


def _precisely(
    quantity: Quantity, layout: Layout, z: Array, g: Array, pairs: Pairs, wanted: Array
) -> Array:
    """Like `_smoothly`, in ball arithmetic."""

    def one(a: States, b: States, g: Array, wanted: Array) -> Array:
        return _precise(quantity, 0, z, g, (wanted, a, b))

    return _for_each_pair(one, layout, pairs, g, wanted)


def _call(
    function: Callable[..., Any],
    quantity: Quantity,
    z: Array,
    pairs: Pairs,
    where: tuple[Any, Array] | None = None,
    tangents: dict[str, Array] | None = None,
) -> Any:
    """One of the functions above as a shared program, at the couplings and pairs `where` given."""
    left, right = (jax.tree.map(lambda x: x.letters, axes_of_states(side)) for side in "AB")
    arguments = {"z": (z, "L"), "pairs": (pairs, Pairs(left, right, "N", "N", "N"))}
    if where is not None:
        arguments |= {"g": (where[0], "NC"), "wanted": (where[1], "N")}
    counts = {"A": pairs.left.g, "B": pairs.right.g, "N": pairs.rows}
    padding = {letter: shared_count(len(x)) for letter, x in counts.items()}
    # A program that runs apart must not call back into Python.
    under_jit = UnderJit.INLINE if function is _precisely else UnderJit.APART
    return shared.call(
        function,
        {"quantity": quantity, "layout": layout_for()},
        arguments,
        (Axes("NK"), Axes("N")) if where is None else Axes("NK"),
        Usage("NLM", padding, under_jit),
        needed=None if where is None else where[1].any(),
        tangents=tangents,
        lengths={"K": quantity.length(len(z))},
    )


def _values(quantity: Quantity, z: Array, pairs: Pairs) -> Elements:
    values, error = _call(_in_doubles, quantity, z, pairs)
    statuses = jnp.take(pairs.left.status, pairs.rows), jnp.take(pairs.right.status, pairs.columns)
    status = jnp.maximum(*statuses)
    precise = (status == Status.OK) & ~(error <= pairs.allowance)
    # Only a derivative would read these couplings.
    mended = _call(_precisely, quantity, z, pairs, (np.zeros((len(error), 2)), precise))
    return _chosen(Elements(values, error, status, precise), mended)


@jax.jit
def _chosen(found: Elements, mended: Array) -> Elements:
    values, error, status, precise = found
    status = jnp.where(jnp.any(jnp.isnan(mended), axis=1), jnp.int8(Status.PRECISION_LOST), status)
    values = nan_unless(status == Status.OK, jnp.where(precise[:, None], mended, values))
    return Elements(values, jnp.where(precise, 0, error), status, precise)


def _zeros(quantity: Quantity, z: Any, g: Any, *_: Any) -> Any:
    return (jnp if is_traced(z) else np).zeros((*g.shape[:-1], quantity.length(z.shape[-1])))


@jax.jit
def _summed(parts: list[Array], failed: Array, dz: Array, dg: Array) -> Array:
    failure = nan_where_failed(failed, dz, dg @ jnp.sqrt(jnp.array([2.0, 3.0])))
    return sum(parts, failure[:, None])


def _with_tangents(quantity: Quantity, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (z, g, pairs, (in_doubles, precise, failed)), (dz, dg) = primals, tangents[:2]
    parts = [
        _call(function, quantity, z, pairs, (g, wanted), {"z": dz, "g": dg})
        for function, wanted in ((_smoothly, in_doubles), (_precisely, precise))
    ]
    return _variation(quantity, *primals), _summed(parts, failed, dz, dg)


def _variation(quantity: Quantity, z: Array, g: Array, pairs: Pairs, ways: tuple) -> Array:
    """Zero, with the derivatives of the quantity. `ways` marks the pairs that take them in double
    precision, those that take them in ball arithmetic, and those that have none."""
    result = jax.ShapeDtypeStruct((len(g), quantity.length(len(z))), float)
    return Rowwise(_zeros, _zeros, _with_tangents)(quantity, result, z, g, pairs, ways)


@functools.partial(jax.jit, static_argnums=0)
def _ways(
    capacity: int, z: Array, g: Array, found: Elements, allowance: Array, delicate: Any
) -> tuple:
    solved = found.status == Status.OK
    weak = jnp.max(jnp.abs(g), axis=-1) < _WEAK * smallest_gap(z)
    near_collision = (found.error > allowance / _DERIVATIVES_LOSE) & (capacity <= MOST_PAIRS)
    precise = solved & (found.precise | weak | near_collision | delicate)
    return solved & ~precise, precise, ~solved


def between(quantity: Quantity, z: Any, g: Any, pairs: Pairs, delicate: Any = False) -> Elements:
    """Like `listed`, under any transformation. Differentiable in z and the couplings g [N, 2].

    At weak couplings, beside a collision and for `delicate` pairs, derivatives cancel where the
    values do not. So they are `precise` there.
    """
    xp: Any = jnp if is_traced(pairs.allowance) else np
    pairs = pairs._replace(allowance=xp.broadcast_to(pairs.allowance, pairs.rows.shape))
    fixed_z, fixed_g, pairs = without_derivatives((z, g, pairs))
    if (known := known_values((z, pairs))) is None:
        found = _values(quantity, fixed_z, pairs)
    else:
        found = listed(Calculator(known[0]), quantity, known[1])
    if not is_traced(z, g):
        return found
    capacity = pairs.right.roots.anchor.shape[-1]
    ways = _ways(capacity, fixed_z, fixed_g, found, pairs.allowance, delicate)
    return found._replace(values=found.values + _variation(quantity, z, g, pairs, ways))
