"""The method of Biskowski, Ferrari and Piątek, unimproved, as a baseline for comparisons.

Newton on the square Λ-equations at fixed steps of g; monomial coefficients from the first M
levels; Laguerre from a fixed start, dividing out the roots already found. Step sizes, finite
differences and stopping rules are those of their program. Two things differ: linear solves
pivot, and every loop is bounded. Nothing checks the answer, so no public solver uses this.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import lapack, loops

_COUPLING_STEP = 0.005
_NEWTON_DIFFERENCE = 1e-6
_LAGUERRE_DIFFERENCE = 1e-5
_STOPPING_STEP = 1e-5
_LAGUERRE_START = 5.0
_MAX_ITERATIONS = 200
_MAX_COUPLINGS = 10**6


class Outcome(NamedTuple):
    """The rapidities, whether every loop stopped by itself, and Laguerre's iterations."""

    rapidities: Array
    stopped: Array
    iterations: Array


def solve(z: Array, state: Array, g: Array, pairs: int) -> Outcome:
    """Rapidities at the coupling g, for distinct pair energies z and a state of zeros and ones."""
    lambdas, reached = _lambdas(z, state, g)
    rapidities, stopped, iterations = _roots(_coefficients(z[:pairs], lambdas[:pairs] / g))
    return Outcome(rapidities, reached & stopped, iterations)


def _iterate(step_at: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """Subtract steps until one is small: the result, whether that happened, and the count."""

    def advance(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        step = step_at(carry[0])
        return carry[0] - step, jnp.linalg.norm(jnp.ravel(step))

    count, (x, last_step) = loops.bounded(
        lambda carry: carry[1] > _STOPPING_STEP, advance, (x, jnp.array(jnp.inf)), _MAX_ITERATIONS
    )
    return x, last_step <= _STOPPING_STEP, count


def _lambdas(z: Array, state: Array, g: Array) -> tuple[Array, Array]:
    identity = jnp.eye(len(z))
    inverse_gaps = (1 - identity) / (z[:, None] - z + identity)
    steps = jnp.maximum(1, jnp.round(jnp.abs(g) / _COUPLING_STEP))

    def next_coupling(taken: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def residual(x: Array) -> Array:
            exchange = x * jnp.sum(inverse_gaps, axis=1) - x @ inverse_gaps.T
            return x * x - x - g * (taken + 1) / steps * exchange

        def newton_step(x: Array) -> Array:
            slopes = (residual(x + _NEWTON_DIFFERENCE * identity) - residual(x)).T
            return lapack.solve(slopes / _NEWTON_DIFFERENCE, residual(x))

        return _iterate(newton_step, carry[0])[:2]

    start, most = (state.astype(z.dtype), jnp.array(True)), jnp.minimum(steps, _MAX_COUPLINGS)
    taken, (lambdas, converged) = loops.bounded(lambda carry: carry[1], next_coupling, start, most)
    return lambdas, converged & (taken == steps)


def _coefficients(z: Array, log_slopes: Array) -> Array:
    """The monic P with P′(z_j) = Λ(z_j) P(z_j), highest power first."""
    powers = jnp.vander(z, len(z) + 1)
    slopes = jnp.arange(len(z), -1, -1) * jnp.roll(powers, -1, axis=1)
    equations = slopes - log_slopes[:, None] * powers
    return jnp.append(1, lapack.solve(equations[:, 1:], -equations[:, 0]))


def _roots(coefficients: Array) -> tuple[Array, Array, Array]:
    degree = len(coefficients) - 1

    def next_root(found: Array, index: Array) -> tuple[Array, tuple[Array, Array]]:
        def laguerre_step(x: Array) -> Array:
            points = x + _LAGUERRE_DIFFERENCE * jnp.arange(3)
            factors = jnp.where(jnp.arange(degree) < index, points[:, None] - found, 1)
            values = jnp.polyval(coefficients, points) / jnp.prod(factors, axis=1)
            slope = jnp.diff(values)[0] / _LAGUERRE_DIFFERENCE / values[0]
            bend = slope**2 - jnp.diff(values, 2)[0] / _LAGUERRE_DIFFERENCE**2 / values[0]
            spread = jnp.sqrt((degree - 1) * (degree * bend - slope**2))
            adds = jnp.abs(slope + spread) > jnp.abs(slope - spread)
            step = degree / jnp.where(adds, slope + spread, slope - spread)
            return jnp.where(values[0] == 0, 0, step)

        root, stopped, count = _iterate(laguerre_step, jnp.array(_LAGUERRE_START, complex))
        return found.at[index].set(root), (stopped, count)

    roots, searches = lax.scan(next_root, jnp.zeros(degree, complex), jnp.arange(degree))
    stopped, counts = searches
    return roots, jnp.all(stopped), jnp.sum(counts)
