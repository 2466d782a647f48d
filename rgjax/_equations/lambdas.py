"""The quadratic equations for Λ on non-degenerate levels.

    Λ_j (Λ_j − 1) − g Σ_i (Λ_j − Λ_i)/(z_j − z_i) = 0,    Σ_j Λ_j = M.

Levels run along the first axes; any further axes are lanes of independent problems.
"""

import jax.numpy as jnp
from jax import Array


def _identity(size: int, lane_axes: int) -> Array:
    return jnp.eye(size, dtype=bool).reshape(size, size, *[1] * lane_axes)


def inverse_gaps(z: Array, active: Array) -> Array:
    """[i, j] = 1/(z_j − z_i) between distinct active levels, else 0."""
    coupled = active[:, None] & active[None] & ~_identity(len(z), z.ndim - 1)
    return jnp.where(coupled, 1 / jnp.where(coupled, z[None] - z[:, None], 1), 0)


def _sum(terms: Array) -> Array:
    # XLA is many times slower at this with a lane axis of length one.
    return jnp.sum(terms[..., 0], axis=0)[:, None] if terms.shape[2:] == (1,) else terms.sum(axis=0)


def _exchange_terms(inverse: Array, values: Array) -> Array:
    # Differences first: between close levels a matrix product would cancel.
    return inverse * (values[None] - values[:, None])


def exchange(inverse: Array, values: Array) -> Array:
    """Σ_i (v_j − v_i)/(z_j − z_i) for each j."""
    return _sum(_exchange_terms(inverse, values))


def residual(lambdas: Array, inverse: Array, g: Array, pairs: Array) -> Array:
    """The L equations, then the sum rule. Without it the Jacobian turns singular."""
    quadratic = lambdas * (lambdas - 1) - g * exchange(inverse, lambdas)
    return jnp.concatenate([quadratic, jnp.sum(lambdas, axis=0, keepdims=True) - pairs])


def term_sizes(lambdas: Array, inverse: Array, g: Array) -> Array:
    """Sum of the moduli of the terms in each row of `residual`, which sets its rounding error."""
    exchanged = _sum(jnp.abs(_exchange_terms(inverse, lambdas)))
    quadratic = jnp.abs(lambdas * (lambdas - 1)) + jnp.abs(g) * exchanged
    return jnp.concatenate([quadratic, jnp.sum(jnp.abs(lambdas), axis=0, keepdims=True)])


def jacobian(lambdas: Array, inverse: Array, g: Array) -> Array:
    """The [L + 1, L] Jacobian of `residual` in closed form; a test holds it to autodiff."""
    diagonal = 2 * lambdas - 1 - g * _sum(inverse)
    square = jnp.where(_identity(len(lambdas), lambdas.ndim - 1), diagonal[None], -g * inverse)
    return jnp.concatenate([square, jnp.ones_like(square[:1])])
