"""The hyperbolic, or p + ip, model: H = Σ_j ε_j n_j − g Σ_ij √(z_i z_j) b_i† b_j, with z = 2ε > 0.

1/g − Σ_j d_j z_j/(z_j − E_ν) + Σ_{μ≠ν} 2 E_μ/(E_μ − E_ν) = 0             arXiv:1001.1591
Λ_j (Λ_j − 1) = g [z_j Σ_i (Λ_j − Λ_i)/(z_j − z_i) − (Ω − 2M + 1) Λ_j], for d = 1

Divided by E_ν, the first are Richardson's equations without a field, and with one more level at
zero, of 1/g − Ω + 2 (M − 1) slots. Where that is a whole number, roots may collide on it as on any
level: they collapse to zero. Low levels look like zero from the high ones, so a ring of roots can
also fall on them. Two states then have an avoided crossing, which may be very narrow.
"""

import jax.numpy as jnp
from jax import Array, lax

from rgjax._models.model import Model, Quadratic, System
from rgjax._models.problem import Problem, inverse_gaps, sum_over_other_shells

_NEARLY_ZERO = 1e-40  # stands in for g = 0, where the level at zero has infinitely many slots


def _counts(problem: Problem) -> tuple[Array, Array]:
    return jnp.sum(problem.state, axis=0), jnp.sum(problem.slots, axis=0)


def _bethe(problem: Problem, g: Array) -> System:
    (pairs, slots), g = _counts(problem), g + _NEARLY_ZERO * (g == 0)
    at_zero = 1 / g + (2 * (pairs - 1) - slots)
    poles = jnp.concatenate([problem.z, jnp.zeros_like(problem.z[:1])])
    return System(poles, -jnp.concatenate([problem.slots, at_zero[None]]), g, 0.0, 0.0)


def _quadratic(problem: Problem) -> Quadratic:
    pairs, slots = _counts(problem)
    return Quadratic(
        kernel=problem.z * inverse_gaps(problem.z, problem.slots > 0),
        pairs=pairs,
        binding=pairs * jnp.sum(problem.z * problem.slots, axis=0),
        damping=2 * pairs - 1 - slots,
        growth=pairs * (pairs - 1),
    )


def _charges(problem: Problem, g: Array, lambdas: Array) -> Array:
    """d_i (Λ_i − ½ + (g/4) [Ω − 4M + 2 − Σ_j d_j (z_i + z_j)/(z_i − z_j)])."""
    (z, slots, _), (pairs, total) = problem, _counts(problem)
    vacuum = total - 4 * pairs + 2 - sum_over_other_shells(problem, z[:, None] + z)
    return slots * (lambdas - 0.5 + g[:, None] / 4 * vacuum)


def _narrowest_crossing(problem: Problem) -> Array:
    """Each pair that tunnels from z to a higher z′ costs a factor √(z/z′).

    The lowest state moves one pair across one gap at a time.
    """
    order = jnp.argsort(problem.z, axis=1)
    z, slots, state = (jnp.take_along_axis(x, order, axis=1) for x in problem)
    below, pairs = jnp.cumsum(slots, axis=1), jnp.sum(state, axis=1, keepdims=True)
    total = below[:, -1:]
    moving = jnp.minimum(jnp.minimum(below, total - below), jnp.minimum(pairs, total - pairs))
    # A level without a slot does not end a gap.
    reached = lax.cummax(jnp.where(slots > 0, z, z[:, :1]), axis=1)
    costs = jnp.log(reached[:, 1:] / reached[:, :-1]) / 2
    is_lowest = jnp.all(state == jnp.clip(pairs - below + slots, 0, slots), axis=1)
    one = jnp.max(costs * (moving[:, :-1] > 0), axis=1, initial=0)
    return jnp.exp(-jnp.where(is_lowest, one, jnp.sum(costs * moving[:, :-1], axis=1)))


HYPERBOLIC = Model(
    _bethe, _quadratic, lambda z: z, _charges, positive=True, narrowest_crossing=_narrowest_crossing
)
