"""Order couplings outward from zero, and order roots so that each column is continuous in g."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._numerics.planar import Planar

_TURN = 1e-6


def outward_order(g: Any) -> Any:
    """Indices that sort a JAX or NumPy vector: g ≥ 0 ascending, then g < 0 descending."""
    return (np if isinstance(g, np.ndarray) else jnp).lexsort((abs(g), g < 0))


def restarts(g: Array) -> Array:
    """Along the first axis of outward-ordered couplings: where a path begins again from zero."""
    return jnp.concatenate([jnp.ones_like(g[:1], bool), (g[1:] < 0) != (g[:-1] < 0)])


def match(previous: Planar, roots: Planar) -> Planar:
    """Reorder roots [M, ...] until no swap of two lessens the squared distance from `previous`."""
    count = len(roots.re)
    # Two real roots are equally far from a conjugate pair. A slight turn decides, not rounding.
    previous = Planar(previous.re - _TURN * previous.im, previous.im + _TURN * previous.re)
    index = jnp.arange(count).reshape(count, *[1] * (roots.re.ndim - 1))

    def gains(roots: Planar) -> Array:
        moved = roots[:, None] - roots[None]
        to_b, to_a = (
            p.re * moved.re + p.im * moved.im for p in (previous[None], previous[:, None])
        )
        gain = to_b - to_a
        return jnp.where(gain > 0, gain, 0)

    def swap(carry: tuple[Planar, Array]) -> tuple[Planar, Array]:
        roots, swaps = carry
        a, b = jnp.divmod(jnp.argmax(gains(roots).reshape(-1, *roots.re.shape[1:]), axis=0), count)
        order = jnp.where(index == a, b, jnp.where(index == b, a, index))
        return roots.map(lambda part: jnp.take_along_axis(part, order, axis=0)), swaps + 1

    def improvable(carry: tuple[Planar, Array]) -> Array:
        return jnp.any(jnp.sum(gains(carry[0]), axis=0) > 0) & (carry[1] < count * count)

    return lax.while_loop(improvable, swap, (roots, jnp.zeros((), int)))[0]


def connect(origin: Array, g: Array, roots: Array) -> Array:
    """Match roots [G, M] from coupling to coupling, starting at `origin`. NaN rows are skipped."""

    def link(previous: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        restart, roots = point
        previous = jnp.where(restart, origin, previous)
        roots = match(Planar.of(previous), Planar.of(roots)).joined()
        return jnp.where(jnp.all(jnp.isfinite(roots)), roots, previous), roots

    return lax.scan(link, origin, (restarts(g), roots))[1]
