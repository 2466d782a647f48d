"""Order couplings outward from zero, and order roots so that each column is continuous in g."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models.problem import Problem
from rgjax._numerics import lanes, loops
from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import magnitude
from rgjax._numerics.trees import in_chunks, select, where_rows

_TURN = 1e-6


def outward_order(g: Any) -> Any:
    """Indices that sort a JAX or NumPy vector: g ≥ 0 ascending, then g < 0 descending."""
    return (np if isinstance(g, np.ndarray) else jnp).lexsort((abs(g), g < 0))


def restarts(g: Array) -> Array:
    """Along the first axis of outward-ordered couplings: where a path begins again from zero."""
    return jnp.concatenate([jnp.ones_like(g[:1], bool), (g[1:] < 0) != (g[:-1] < 0)])


def turned(x: Planar) -> Planar:
    """Two real roots are equally far from a conjugate pair. A slight turn decides, not rounding."""
    return Planar(x.re - _TURN * x.im, x.im + _TURN * x.re)


def ranks(values: Array) -> Array:
    """Each value's place in a stable sort along the first axis, for a few values."""
    index = jnp.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    others, listed_first = values[:, None], index[:, None] < index
    precedes = jnp.where(listed_first, others <= values, others < values)
    return jnp.sum(precedes, axis=0, dtype=jnp.int32)


def swap_gain(previous: Planar, roots: Planar, other_previous: Planar, others: Planar) -> Array:
    """Half of what the squared distances fall by if two roots swap; 0 if they would not fall."""
    moved, apart = roots - others, other_previous - previous
    gain = apart.re * moved.re + apart.im * moved.im
    return jnp.where(gain > 0, gain, 0)


def are_continuous(g: Array, roots: Planar) -> Array:
    """Whether `connect` would leave the roots [M, G, lanes] as they are, if the first row stays."""
    previous, later = turned(roots[:, :-1]), roots[:, 1:]
    gains = jnp.zeros(())
    for one, other in itertools.combinations(range(len(roots.re)), 2):
        gains += swap_gain(previous[one], later[one], previous[other], later[other])
    starts_anew = restarts(g)[1:] | jnp.isnan(previous.re[0])
    return ~jnp.any((gains > 0) | (starts_anew & ~jnp.isnan(later.re[0])))


def match(previous: Planar, roots: Planar, order: Array) -> tuple[Planar, Array]:
    """Reorder roots [M, ...] until no swap of two lessens the squared distance from `previous`.

    `order` [M, ...] is reordered alike. All pairs that are each other's best swap go at once.
    """
    count, previous = len(roots.re), turned(previous)
    index = jnp.arange(count).reshape(count, *[1] * (roots.re.ndim - 1))

    def gains(roots: Planar) -> Array:
        return swap_gain(previous[:, None], roots[:, None], previous[None], roots[None])

    def swap(_: Array, carry: tuple[Planar, Array]) -> tuple[Planar, Array]:
        roots, order = carry
        gain = gains(roots)
        best = jnp.where(lanes.largest(gain) > 0, lanes.least(-gain), index)
        partner = jnp.where(jnp.take_along_axis(best, best, axis=0) == index, best, index)

        def swapped(values: Array) -> Array:
            return jnp.take_along_axis(values, partner, axis=0)

        return roots.map(swapped), swapped(order)

    def improvable(carry: tuple[Planar, Array]) -> Array:
        return jnp.any(lanes.total(gains(carry[0])) > 0)

    return loops.bounded(improvable, swap, (roots, order), count * count)[1]


def _pair_levels(problem: Problem, roots: Array) -> tuple[Array, Array]:
    """Where the roots [G, M] start at g = 0, in rising order; and the roots, with any padding."""
    order = jnp.argsort(problem.z.real)
    below = jnp.cumsum(problem.state[order]) <= jnp.arange(roots.shape[1])[:, None]
    origin = problem.z[order[jnp.sum(below, axis=1)]]
    # Padding waits far to the right of all else, where no root would swap with it.
    absent, sizes = below[:, -1], jnp.nan_to_num(magnitude(roots))
    far = 1e3 * jnp.maximum(jnp.max(sizes), jnp.max(jnp.abs(problem.z)))
    return jnp.where(absent, far, origin), jnp.where(absent, far, roots)


def connect(problem: Problem, g: Array, roots: Array, side_by_side: int) -> Array:
    """The columns [G, M] that match one problem's roots from coupling to coupling.

    Column ν then starts from the ν-th lowest pair. NaN rows are skipped. Each row is matched to the
    one before it on its own, so many at a time, and those permutations are then chained.
    """
    origin, roots = _pair_levels(problem, roots)
    index, unchanged = jnp.arange(len(g)), jnp.arange(len(origin), dtype=jnp.int32)
    last_solved = lax.cummax(jnp.where(jnp.all(jnp.isfinite(roots), axis=1), index, -1))
    before = jnp.append(-1, last_solved[:-1])
    before = jnp.where(before >= lax.cummax(jnp.where(restarts(g), index, 0)), before, -1)

    def link(point: tuple[Array, Array]) -> Array:
        before, own = point
        starts = origin.real[ranks(own.real + _TURN * own.imag)]
        # Roots that start on one shell keep the order that they came in.
        ascending = jnp.argmax(ranks(starts) == unchanged[:, None], axis=1)
        order = jnp.where(before < 0, ascending.astype(jnp.int32), unchanged)
        previous = jnp.where(before < 0, origin, roots[before])
        return match(Planar.of(previous), Planar.of(own[order]), order)[1]

    def chain(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Each row's order now refers to a row twice as far back, or to the origin."""
        before, orders = carry
        longer = jnp.take_along_axis(orders, orders[before], axis=1)
        return select(before < 0, before, before[before]), where_rows(before < 0, orders, longer)

    orders = in_chunks(link, side_by_side, (before, roots))
    return lax.fori_loop(0, (len(g) - 1).bit_length(), chain, (before, orders))[1]
