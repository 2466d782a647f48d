"""The Aberth–Ehrlich method: all roots at once, with cubic convergence."""

import jax.numpy as jnp
from jax import Array, lax

from rgjax._core.planar import Planar, choose, mutual_inverses
from rgjax._core.roots import Found

_MAX_SWEEPS = 80
_SETTLED = 2e-5  # a step this small, against the nearest other root, leaves its cube


def value_and_slope(coefficients: Array, x: Planar) -> tuple[Planar, Planar]:
    """Horner's rule for a monic polynomial and its derivative."""
    terms = [Planar.of(c) if jnp.iscomplexobj(c) else c for c in coefficients]
    value, slope = x + terms[1], Planar(jnp.ones_like(x.re), jnp.zeros_like(x.im))
    for term in terms[2:]:
        value, slope = value * x + term, slope * x + value
    return value, slope


def find_roots(coefficients: Array, start: Array) -> Found:
    def sweep(carry: tuple[Planar, Array, Array]) -> tuple[Planar, Array, Array]:
        x, moving, sweeps = carry
        value, slope = value_and_slope(coefficients, x)
        inverses = mutual_inverses(x)
        step = value * (slope - value * inverses.sum()).reciprocal()
        size = jnp.max(step.norm() * jnp.max(inverses.norm(), axis=0), axis=0)
        still_moving = moving & (size > _SETTLED**2) & (sweeps + 1 < _MAX_SWEEPS)
        return choose(moving, x - step, x), still_moving, sweeps + moving

    lanes = start.shape[1:]
    carry = (Planar.of(start), jnp.ones(lanes, bool), jnp.zeros(lanes, jnp.int32))
    roots, _, sweeps = lax.while_loop(lambda carry: jnp.any(carry[1]), sweep, carry)
    return Found(roots.joined(), sweeps)
