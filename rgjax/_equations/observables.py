"""Physical quantities, and their errors, from a solution of the Richardson equations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rgjax._equations import bethe
from rgjax._numerics.scalars import EPS


class Observables(NamedTuple):
    """Quantities analytic in g, even where rapidities collide. `pairing` is ⟨P†P⟩ = −dE/dg."""

    energy: Array
    pairing: Array
    lambdas: Array
    occupations: Array


class Errors(NamedTuple):
    """Bounds on the errors of the energy and occupations, and of a root against its room."""

    energy: Array
    occupations: Array
    roots: Array


def _observables(
    system: bethe.System, roots: bethe.Roots, at: bethe.Linearised, response: Array
) -> Observables:
    return Observables(
        energy=jnp.sum(bethe.positions(system, roots)),
        pairing=jnp.sum(response),
        lambdas=-jnp.sum(at.to_poles, axis=0),
        occupations=-system.weights * jnp.sum(response[:, None] * at.to_poles**2, axis=0),
    )


def observables(system: bethe.System, roots: bethe.Roots) -> Observables:
    at = bethe.linearise(system, roots)
    (response,) = bethe.solve_linear(at, roots.present.astype(complex))
    return _observables(system, roots, at, response)


def observe(
    system: bethe.System, roots: bethe.Roots, level_motion: Array
) -> tuple[Observables, Errors, Array]:
    """The observables, their errors, and the roots' velocities [2, M] as g and the levels move."""
    at = bethe.linearise(system, roots)
    rounding = bethe.rounding(system, roots, at)
    # Rounding errors with scattered phases, sent through the solve, excite any soft mode.
    phases = jnp.exp(2.4j * jnp.arange(len(rounding)) ** 2)
    drag = jnp.sum(system.weights * level_motion * at.to_poles**2, axis=1)
    response, carried, step, noise = bethe.solve_linear(
        at, roots.present.astype(complex), drag, at.residual, rounding * phases
    )
    root_error = jnp.max((jnp.abs(step) + jnp.abs(noise)) / at.room) + EPS
    energy_error = jnp.abs(system.unit) * jnp.sum(
        jnp.abs(response) * (bethe.magnitude(at.residual) + rounding)
    ) + 2 * EPS * jnp.sum(jnp.abs(bethe.positions(system, roots)))
    values = _observables(system, roots, at, response)
    shaken = observables(system, roots._replace(offset=roots.offset - step + noise))
    terms = jnp.abs(system.weights) * jnp.sum(jnp.abs(response[:, None] * at.to_poles**2), axis=0)
    occupation_error = 4 * jnp.max(
        bethe.magnitude(shaken.occupations - values.occupations) + EPS * terms
    )
    return (
        values,
        Errors(energy_error, occupation_error, root_error),
        -jnp.stack([response, carried]),
    )
