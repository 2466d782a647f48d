"""Solutions as differentiable functions of z and g, by the implicit function theorem.

Each function returns the solution that it is given. Its derivative rule calls the function again,
so derivatives of any order are right, and none passes through an iteration.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from rgjax._equations import bethe
from rgjax._equations import lambdas as lambda_equations
from rgjax._equations.observables import Observables
from rgjax._models.problem import Problem, level_range


def implicit_function(
    residual: Callable[[Array, Any], Array], solve: Callable[[Array, Any, Array], Array]
) -> Callable[[Array, Any], Array]:
    """Make (x, parameters) -> x, given F(x, parameters) = 0 and a solver for ∂F/∂x."""

    @jax.custom_jvp
    def solution(x: Array, parameters: Any) -> Array:
        # Inside `lax.scan`, JAX can drop the rule below after the first derivative and
        # differentiate this body instead. So it takes a Newton step of value zero.
        x = jax.lax.stop_gradient(x)
        drift = residual(x, parameters)
        return x - solve(x, parameters, drift - jax.lax.stop_gradient(drift))

    @solution.defjvp
    def tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        x, parameters = solution(*primals), primals[1]
        _, drift = jax.jvp(lambda p: residual(x, p), (parameters,), (tangents[1],))
        return x, -solve(x, parameters, drift)

    return solution


def _lambda_residual(lambdas: Array, parameters: tuple[Problem, Array]) -> Array:
    (z, slots, state), g = parameters
    inverse = lambda_equations.inverse_gaps(z, slots > 0)
    return lambda_equations.residual(lambdas, inverse, g, jnp.sum(state))


def _lambda_solve(lambdas: Array, parameters: tuple[Problem, Array], source: Array) -> Array:
    # The L + 1 equations are consistent, so least squares solves them exactly.
    q, r = jnp.linalg.qr(jax.jacfwd(_lambda_residual)(lambdas, parameters))
    return solve_triangular(r, source @ jnp.conj(q))


_lambdas = implicit_function(_lambda_residual, _lambda_solve)


def from_lambdas(problem: Problem, g: Array, lambdas: Array) -> Observables:
    z, slots, state = problem
    lambdas = _lambdas(lambdas, (problem, g))
    drift = lambda_equations.exchange(lambda_equations.inverse_gaps(z, slots > 0), lambdas)
    slopes = _lambda_solve(lambdas, (problem, g), jnp.append(drift, 0))
    centred = z - jax.lax.stop_gradient(level_range(z, slots > 0)[0])
    coherent = jnp.sum(state) * (jnp.sum(slots) - jnp.sum(state) + 1)
    return Observables(
        energy=z @ lambdas - g * coherent,
        pairing=coherent - centred @ slopes,
        lambdas=lambdas,
        occupations=lambdas - g * slopes,
    )


def _bethe_residual(offset: Array, parameters: tuple[bethe.System, bethe.Roots]) -> Array:
    system, roots = parameters
    return bethe.residual(system, roots._replace(offset=offset))


def _bethe_solve(
    offset: Array, parameters: tuple[bethe.System, bethe.Roots], source: Array
) -> Array:
    system, roots = parameters
    return bethe.solve_linear(bethe.linearise(system, roots._replace(offset=offset)), source)[0]


_offsets = implicit_function(_bethe_residual, _bethe_solve)


def bethe_roots(system: bethe.System, roots: bethe.Roots) -> bethe.Roots:
    """`roots`, which must solve `system`, as a differentiable function of it."""
    roots = jax.lax.stop_gradient(roots)
    return roots._replace(offset=_offsets(roots.offset, (system, roots)))
