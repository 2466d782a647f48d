"""Results at a real parameter where roots may collide, from solutions at complex ones nearby.

The energy and the polynomial Π (x − E_ν) are analytic through a collision, and real on the axis.
So each is the real part of its mean over half a circle around the point.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._equations import implicit, undefined
from rgjax._numerics import loops
from rgjax._numerics.scalars import EPS, magnitude

CIRCLE = np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
_MAX_SWEEPS = 200
_VANISHES = 1e-10  # the polynomial's mean at a root, against its size at the nodes
_SIMPLE = 1e-6  # what that leaves of a root's error, against its distance to the next


class _Sweep(NamedTuple):
    """Weierstrass's iteration, which is `moving` while a step is larger than rounding makes it.

    The `best` roots so far had the `least_miss`: their largest step, against that rounding.
    """

    x: Array
    moving: Array
    best: Array
    least_miss: Array


def error_of_mean(samples: Array) -> Array:
    """The mean over the CIRCLE errs by its Taylor term of order 16; the two before bound that."""
    orders = 2 * len(CIRCLE) - np.array([[2], [1]])
    return jnp.sum(jnp.abs(jnp.mean((samples * CIRCLE**-orders).real, axis=1)))


def _ratios(x: Array, gaps: Array, nodes: Array, others: Array, present: Array) -> Array:
    """[node, ν]: each node's polynomial at x_ν, over Π_{μ≠ν} (others_ν − others_μ)."""
    counts = present[:, None] & present
    apart = jnp.where(counts & ~jnp.eye(len(x), dtype=bool), gaps + (others[:, None] - others), 1)
    both = jnp.concatenate([nodes, jnp.conj(nodes)])
    factors = jnp.where(counts, (gaps + (x[:, None] - both[:, None])) / apart, 1)
    return jnp.where(present, jnp.prod(factors, axis=-1), 0)


def roots_of_mean(gaps: Array, nodes: Array, wanted: Array, present: Array) -> tuple[Array, Array]:
    """Roots of the real part of the nodes' mean polynomial, and whether they were found.

    Root ν, here and in `nodes` [K, M], is measured from a real point of its own; `gaps` [ν, μ]
    are the differences of those. The method is Weierstrass's. Differentiable in the nodes,
    with NaN for roots that collide.
    """
    fixed_gaps, fixed = lax.stop_gradient((gaps, nodes))

    def sweep(_: Array, now: _Sweep) -> _Sweep:
        terms = _ratios(now.x, fixed_gaps, fixed, now.x, present)
        step, sizes = jnp.mean(terms, axis=0), jnp.mean(magnitude(terms), axis=0)
        rounding = 4 * EPS * (sizes + magnitude(now.x))
        miss = jnp.max(jnp.where(magnitude(step) <= rounding, 0, magnitude(step) / rounding))
        best = jnp.where(miss < now.least_miss, now.x, now.best)
        return _Sweep(now.x - step, miss > 0, best, jnp.fmin(miss, now.least_miss))

    start = _Sweep(fixed[0], jnp.asarray(wanted), fixed[0], jnp.array(jnp.inf))
    last = loops.bounded(lambda now: now.moving, sweep, start, _MAX_SWEEPS)[1]
    # Around a multiple root, rounding can throw the iterates about, and the last one with them.
    x = jnp.where(last.moving, last.best, last.x)
    terms = _ratios(x, fixed_gaps, fixed, x, present)
    slack = jnp.where(
        present, _VANISHES * jnp.mean(jnp.abs(terms), axis=0) + 8 * EPS * jnp.abs(x), 0
    )
    found = jnp.all(jnp.abs(jnp.mean(terms, axis=0)) <= slack)
    # Colliding roots wander within rounding, while their sum is sharp: restore it through them.
    share = jnp.where(wanted, slack / jnp.sum(slack), 0)
    x += share * (jnp.mean(jnp.sum(fixed.real, axis=1, where=present)) - jnp.sum(x, where=present))

    def newton_step(x: Array, given: tuple[Array, ...]) -> Array:
        gaps, nodes, others, present = given
        return jnp.mean(_ratios(x, gaps, nodes, lax.stop_gradient(others), present), axis=0)

    roots = implicit.solution(newton_step, x, (gaps, nodes, x, present))
    apart = jnp.where(np.eye(len(x), dtype=bool), jnp.inf, jnp.abs(fixed_gaps + x[:, None] - x))
    collides = slack > _SIMPLE * jnp.min(apart, axis=1, where=present, initial=jnp.inf)
    return undefined.flagged(wanted & collides, roots, undefined.mixture(nodes)), found
