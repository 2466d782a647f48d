"""A model's observables from either kind of solution, as differentiable functions of z and g.

The charges are S^z + g × (two-body terms), so by Hellmann–Feynman N_j = d_j (Λ_j − g dΛ_j/dg).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._equations import bethe, implicit
from rgjax._equations import lambdas as quadratic
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem, level_range
from rgjax._numerics import lapack
from rgjax._numerics.planar import Planar


class Observables(NamedTuple):
    """Quantities analytic in g, even where rapidities collide. `pairing` is −dE/dg.

    Those that are not needed are None.
    """

    energy: Any
    pairing: Any
    lambdas: Any
    occupations: Any


def system_and_rate(
    model: Model, problem: Problem, g: Array, tilt: Array | None, displacement: Array | float
) -> tuple[System, System]:
    """The Bethe system with its levels tilted, and its derivative in g at fixed levels."""

    def tilted(g: Array) -> System:
        system = model.bethe(problem, g)
        if tilt is None:
            return system
        others = jnp.zeros_like(system.poles[len(tilt) :].real)
        return system._replace(tilt=jnp.concatenate([tilt, others]), displacement=displacement)

    return jax.jvp(tilted, (g,), (jnp.ones_like(g),))


def lambdas_from_roots(model: Model, problem: Problem, to_poles: Planar) -> tuple[Array, Array]:
    """Λ, and the size of the terms in it."""
    terms, residue = to_poles[: len(problem.z)], model.residue(problem.z)
    size = jnp.sum(jnp.abs(terms.re) + jnp.abs(terms.im), axis=1)
    return -residue * terms.sum(axis=1).joined(), 1 + jnp.abs(residue) * size


def occupations_from_roots(
    model: Model, problem: Problem, to_poles: Planar, velocity: Array
) -> Array:
    """From dE_ν/dg, in a form where nothing cancels between close levels."""
    terms = to_poles[: len(problem.z)]
    total = (terms * terms * Planar.of(velocity)).sum(axis=1).joined()
    return -problem.slots * model.residue(problem.z) * total


def from_roots(
    model: Model, problem: Problem, system: System, rate: System, roots: Roots
) -> Observables:
    """For one problem, whose `system` the roots solve."""
    roots, inverse = bethe.differentiable(system, roots)
    at = bethe.linearise(system, roots)
    velocity = implicit.linear_solve(
        at.jacobian.joined(), bethe.drift(system, rate, roots, at), inverse
    )
    return Observables(
        energy=jnp.sum(bethe.positions(system, roots)),
        pairing=-jnp.sum(velocity),
        lambdas=lambdas_from_roots(model, problem, at.to_poles)[0],
        occupations=occupations_from_roots(model, problem, at.to_poles, velocity),
    )


def from_lambdas(model: Model, problem: Problem, g: Array, lambdas: Array) -> Observables:
    """For one non-degenerate problem, whose Λ-equations `lambdas` solves."""
    equations = quadratic.of(model, problem)
    # The L + 1 equations are consistent, so least squares solves them exactly.
    inverse = lapack.pseudoinverse(quadratic.jacobian(equations, lambdas, g))
    centre = lax.stop_gradient(level_range(problem.z, problem.slots > 0)[0])

    def along_g(g: Array) -> tuple[Array, Array]:
        found = implicit.root(
            lambda x, p: quadratic.residual(p[0], x, p[1]), lambdas, (equations, g), inverse
        )
        return found, (problem.z - centre) @ found + quadratic.rest_of_energy(equations, centre, g)

    (lambdas, energy), (slopes, energy_slope) = jax.jvp(along_g, (g,), (jnp.ones_like(g),))
    return Observables(energy, -energy_slope, lambdas, lambdas - g * slopes)
