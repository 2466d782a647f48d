"""Order couplings outward from zero, and order roots so that each column is continuous in g."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._numerics import lanes
from rgjax._numerics.planar import Planar

# Two real roots are equally far from a conjugate pair. A slight turn decides, not rounding.
_TURN = 1e-6


def outward_order(g: Any) -> Any:
    """Indices that sort a JAX or NumPy vector: g ≥ 0 ascending, then g < 0 descending."""
    return (np if isinstance(g, np.ndarray) else jnp).lexsort((abs(g), g < 0))


def restarts(g: Array) -> Array:
    """Along the first axis of outward-ordered couplings: where a path begins again from zero."""
    return jnp.concatenate([jnp.ones_like(g[:1], bool), (g[1:] < 0) != (g[:-1] < 0)])


def match(previous: Planar, roots: Planar, order: Array) -> tuple[Planar, Array]:
    """Reorder roots [M, ...] until no swap of two lessens the squared distance from `previous`.

    `order` [M, ...] is reordered alike. All pairs that are each other's best swap go at once.
    """
    count = len(roots.re)
    previous = Planar(previous.re - _TURN * previous.im, previous.im + _TURN * previous.re)
    index = jnp.arange(count).reshape(count, *[1] * (roots.re.ndim - 1))

    def gains(roots: Planar) -> Array:
        moved, apart = roots[:, None] - roots[None], previous[None] - previous[:, None]
        gain = apart.re * moved.re + apart.im * moved.im
        return jnp.where(gain > 0, gain, 0)

    def swap(carry: tuple[Planar, Array, Array]) -> tuple[Planar, Array, Array]:
        roots, order, rounds = carry
        gain = gains(roots)
        best = jnp.where(jnp.max(gain, axis=0) > 0, lanes.least(-gain), index)
        partner = jnp.where(jnp.take_along_axis(best, best, axis=0) == index, best, index)

        def swapped(values: Array) -> Array:
            return jnp.take_along_axis(values, partner, axis=0)

        return roots.map(swapped), swapped(order), rounds + 1

    def improvable(carry: tuple[Planar, Array, Array]) -> Array:
        return jnp.any(lanes.total(gains(carry[0])) > 0) & (carry[2] < count * count)

    return lax.while_loop(improvable, swap, (roots, order, jnp.zeros((), int)))[:2]


def connect(origin: Array, g: Array, roots: Array) -> Array:
    """The columns [G, M] that match roots from coupling to coupling. NaN rows are skipped.

    The paths start at the real, ascending `origin`. A row is first tried in the last one's order.
    """

    def link(last: tuple[Array, Array], point: tuple[Array, ...]) -> tuple[tuple, Array]:
        restart, roots, ascending = point
        previous, order = (
            jnp.where(restart, origin, last[0]),
            jnp.where(restart, ascending, last[1]),
        )
        matched, order = match(Planar.of(previous), Planar.of(roots[order]), order)
        return (jnp.where(jnp.all(jnp.isfinite(roots)), matched.joined(), previous), order), order

    firsts = roots[jnp.array([0, jnp.argmax(g < 0)])]
    ranks = jnp.argsort(jnp.argsort(firsts.real + _TURN * firsts.imag, axis=1), axis=1)
    # Roots that start on one shell keep the order that they came in.
    ascending = jnp.argsort(origin[ranks], axis=1, stable=True)[(g < 0).astype(int)]
    return lax.scan(link, (roots[0], ascending[0]), (restarts(g), roots, ascending))[1]
