"""Laguerre's method with deflation: one root at a time.

x ← x − n P/(P′ ± √((n − 1)² P′² − n (n − 1) P P″)),  for degree n.
"""

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import loops
from rgjax._numerics.scalars import EPS
from rgjax._polynomial.polynomial import Basis, Found

_MAX_ITERATIONS = 80
_CYCLE_BREAK = 10  # every so often a partial step, since the method can fall into a cycle


def refine(polynomial: Basis, degree: Array | int, x: Array) -> tuple[Array, Array]:
    """Iterate from x to one root; also count the iterations."""

    def iterate(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, moving, count = carry
        (value, slope, curve), rounding = polynomial.terms(x)
        spread = jnp.sqrt((degree - 1) * ((degree - 1) * slope**2 - 2 * degree * value * curve))
        larger = jnp.where((slope * jnp.conj(spread)).real >= 0, slope + spread, slope - spread)
        step = jnp.where(larger == 0, (1 + jnp.abs(x)) * (0.6 + 0.8j), degree * value / larger)
        step = jnp.where(count % _CYCLE_BREAK == _CYCLE_BREAK - 1, 0.6 * step, step)
        moving &= jnp.abs(value) > rounding / 2
        unsettled = jnp.abs(step) > 2 * EPS * jnp.abs(x)
        return jnp.where(moving, x - step, x), moving & unsettled, count + moving

    carry = (x, jnp.ones(x.shape, bool), jnp.zeros(x.shape, jnp.int32))
    root, _, count = loops.bounded(lambda now: jnp.any(now[1]), iterate, carry, _MAX_ITERATIONS)[1]
    return root, count


def find_roots(polynomial: Basis, start: Array) -> Found:
    def peel(remaining: Basis, turn: tuple[Array, Array]) -> tuple[Basis, tuple[Array, Array]]:
        root, count = refine(remaining, *turn)
        return remaining.deflated(root), (root, count)

    # From 0 the small roots tend to come first.
    guesses = start if polynomial.deflates_in_any_order else jnp.zeros_like(start)
    turns = jnp.arange(len(start), 0, -1.0), guesses
    roots, counts = lax.scan(peel, polynomial.complexified(), turns)[1]
    return Found(roots, jnp.sum(counts, axis=0, dtype=jnp.int32))
