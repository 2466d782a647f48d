"""Order couplings outward from zero, and order roots so that each column is continuous in g."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def outward_order(g: Any) -> Any:
    """Indices that sort a JAX or NumPy vector: g ≥ 0 ascending, then g < 0 descending."""
    return (np if isinstance(g, np.ndarray) else jnp).lexsort((abs(g), g < 0))


def restarts(g: Array) -> Array:
    """Along the first axis of outward-ordered couplings: where a path begins again from zero."""
    return jnp.concatenate([jnp.ones_like(g[:1], bool), (g[1:] < 0) != (g[:-1] < 0)])


def match(previous: Array, roots: Array) -> Array:
    """Reorder roots [M, ...] until no swap of two lessens the squared distance from `previous`."""
    count = len(roots)
    index = jnp.arange(count).reshape(count, *[1] * (roots.ndim - 1))
    apart = previous[:, None] - previous[None]

    def gains(roots: Array) -> Array:
        moved = roots[:, None] - roots[None]
        gain = -(apart.real * moved.real + apart.imag * moved.imag)
        return gain.reshape(count * count, *roots.shape[1:])

    def swap(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        roots, swaps = carry
        gain = gains(roots)
        best = jnp.where(jnp.max(gain, axis=0) > 0, jnp.argmax(gain, axis=0), 0)
        a, b = best // count, best % count
        order = jnp.where(index == a, b, jnp.where(index == b, a, index))
        return jnp.take_along_axis(roots, order, axis=0), swaps + 1

    def improvable(carry: tuple[Array, Array]) -> Array:
        return (jnp.sum(jnp.where(gains(carry[0]) > 0, 1.0, 0.0)) > 0) & (carry[1] < count * count)

    return lax.while_loop(improvable, swap, (roots, jnp.zeros((), int)))[0]


def connect(origin: Array, g: Array, roots: Array) -> Array:
    """Match roots [G, M] from coupling to coupling, starting at `origin`. NaN rows are skipped."""

    def link(previous: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        restart, roots = point
        previous = jnp.where(restart, origin, previous)
        roots = match(previous, roots)
        return jnp.where(jnp.all(jnp.isfinite(roots)), roots, previous), roots

    return lax.scan(link, origin, (restarts(g), roots))[1]
