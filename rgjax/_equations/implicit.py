"""The implicit function theorem: a known solution, as a differentiable function of its parameters.

If F(x, p) = 0, then dx = −(∂F/∂x)⁻¹ ∂F/∂p dp. The caller inverts ∂F/∂x once, as a constant S,
and passes Newton's step S F(x, p). Its Jacobian in x has the value 1, so derivatives of any order
take only products with S: nothing is factored again, and no iteration is differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import lapack
from rgjax._numerics.promotion import standard_rules

NewtonStep = Callable[[Array, Any], Array]


def solution(newton_step: NewtonStep, x: Array, parameters: Any) -> Array:
    """`x`, where `newton_step(x, parameters)` vanishes.

    The function must close over no array, and under `vmap`, x must be batched if the rest is.
    """
    # In `lax.scan`, JAX drops a bare derivative rule after the first order; a checkpoint keeps it.
    return jax.checkpoint(functools.partial(_known, newton_step))(lax.stop_gradient(x), parameters)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _known(newton_step: NewtonStep, x: Array, parameters: Any) -> Array:
    return x


@_known.defjvp
@standard_rules
def _tangent(newton_step: NewtonStep, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    x, parameters = solution(newton_step, *primals), primals[1]

    def jacobian(change: Array) -> Array:
        return jax.jvp(lambda x: newton_step(x, parameters), (x,), (change,))[1]

    def unchanged(_: Any, source: Array) -> Array:
        return source

    drift = jax.jvp(lambda p: newton_step(x, p), (parameters,), (tangents[1],))[1]
    return x, -lax.custom_linear_solve(jacobian, drift, unchanged, unchanged)


def root(
    residual: Callable[[Array, Any], Array], x: Array, parameters: Any, inverse: Array
) -> Array:
    """The same for `residual(x, parameters)`, given a left inverse of its Jacobian as a matrix."""

    # Each derivative calls it several times, and a `jit` is traced only once.
    @jax.jit
    def newton_step(x: Array, given: tuple[Any, Array]) -> Array:
        return lax.stop_gradient(given[1]) @ residual(x, given[0])

    return solution(newton_step, x, (parameters, inverse))


def linear_solve(matrix: Array, source: Array, inverse: Array) -> Array:
    """matrix⁻¹ source, differentiable in both, given the value of that inverse."""
    return root(lambda x, p: p[0] @ x - p[1], inverse @ source, (matrix, source), inverse)


@jax.custom_jvp
def _log_determinant(matrix: Array) -> Array:
    return lapack.log_determinant(matrix)


@_log_determinant.defjvp
@standard_rules
def _jacobi(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    inverse, value = lapack.inverse_and_log_determinant(matrix)
    again = _log_determinant(matrix)
    value += again - lax.stop_gradient(again)
    return value, jnp.sum(linear_solve(matrix, jnp.eye(len(matrix)), inverse).T * change)


def log_determinant(matrix: Array) -> Array:
    """Of a complex matrix; differentiable to any order, by Jacobi's formula."""
    return jax.checkpoint(_log_determinant)(matrix)
