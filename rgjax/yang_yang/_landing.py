"""From roots at or around a real coupling to the energy and the rapidities there.

Near a collision of roots with a level, the loss has a valley too flat to descend. The energy and
the polynomial Π (x − E_ν) are analytic in g there, so each is its own mean over a small circle in
the complex plane, on which the roots are apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._bethe.roots import with_derivatives
from rgjax._continuation.descent import gauge
from rgjax._equations import bethe
from rgjax._equations.bethe import Roots, System
from rgjax._models.problem import Problem
from rgjax._numerics.scalars import EPS

# The upper half of the circle; the lower half is its mirror image.
NODES = 8
CIRCLE = np.exp(1j * np.pi * (np.arange(NODES) + 0.5) / NODES)
_WEIERSTRASS_SWEEPS = 200
_VANISHES = 1e-10  # the polynomial's mean at a root, against its size on the circle


class Landing(NamedTuple):
    """Roots [NODES, M] at the couplings g (1 + radius × CIRCLE), and the error of the energy."""

    roots: Roots
    radius: Array
    error: Array


def on_axis(roots: Roots, error: Array) -> Landing:
    """Roots at g itself, as a circle of no radius."""
    repeated = jax.tree.map(lambda x: jnp.broadcast_to(x, (NODES, *x.shape)), roots)
    return Landing(repeated, jnp.zeros(()), error)


def energy_error(system: System, roots: Roots) -> Array:
    """Bound on the error of the sum of roots that have settled."""
    here = gauge(system, roots)
    rounding = jnp.abs(jnp.sum(here.inverse, axis=0)) @ bethe.rounding(system, roots, here.at)
    moves = jnp.where(system.unit == 0, 0, 2 * jnp.sum(jnp.abs(here.remaining)) + rounding)
    sizes = jnp.abs(system.poles[roots.anchor]) + jnp.abs(system.unit * roots.offset)
    return jnp.abs(system.unit) * moves + 2 * EPS * jnp.sum(sizes)


def on_circle(problem: Problem, g: Array, radius: Array, roots: Roots, errors: Array) -> Landing:
    offsets = (g * (1 + radius * CIRCLE))[:, None] * roots.offset
    sums = jnp.sum(problem.z[roots.anchor] + offsets, axis=1)
    # The mean errs by the Taylor term of order 2 × nodes; the two before it bound that.
    orders = np.array([2 * NODES - 2, 2 * NODES - 1])[:, None]
    last_terms = jnp.mean((sums * CIRCLE**-orders).real, axis=1)
    return Landing(roots, radius, jnp.sum(jnp.abs(last_terms)) + jnp.max(errors))


def read_off(problem: Problem, g: Array, landing: Landing) -> tuple[Array, Array, Array]:
    """The energy and the rapidities, both differentiable, and whether the latter were found."""
    around = jax.vmap(
        lambda node, roots: with_derivatives(
            bethe.richardson(problem.z, problem.slots, node), roots
        )
    )(g * (1 + landing.radius * CIRCLE), landing.roots)
    energy = jnp.mean(jnp.sum(around, axis=1).real)
    direct = landing.radius == 0
    # Where they are not needed, any distinct points keep NaN out of the derivatives.
    idle = jnp.broadcast_to(jnp.arange(around.shape[1]) + 0j, around.shape)
    roots, found = _roots_of_mean(jnp.where(direct, idle, around), ~direct)
    return energy, jnp.where(direct, around[0], roots), direct | found


def _roots_of_mean(around: Array, wanted: Array) -> tuple[Array, Array]:
    """Roots of the mean of Π (x − E_ν) over the whole circle, by Weierstrass's iteration."""
    circle = jnp.concatenate([around, jnp.conj(around)])
    fixed = lax.stop_gradient(circle)

    def ratios(circle: Array, x: Array, others: Array) -> Array:
        """Each node's polynomial at each x_ν, over Π_{μ≠ν} (others_ν − others_μ)."""
        apart = jnp.where(jnp.eye(len(x), dtype=bool), 1, others[:, None] - others)
        return jnp.prod((x[:, None] - circle[:, None]) / apart, axis=-1)

    def sweep(_: Array, x: Array) -> Array:
        return x - jnp.mean(ratios(fixed, x, x), axis=0)

    x = lax.fori_loop(0, jnp.where(wanted, _WEIERSTRASS_SWEEPS, 0), sweep, fixed[0])
    terms = ratios(fixed, x, x)
    slack = _VANISHES * jnp.mean(jnp.abs(terms), axis=0) + 8 * EPS * jnp.abs(x)
    found = jnp.all(jnp.abs(jnp.mean(terms, axis=0)) <= slack)
    # Colliding roots wander within rounding, while their sum is sharp: restore it through them.
    share = jnp.where(wanted, slack / jnp.sum(slack), 0)
    x += share * (jnp.mean(jnp.sum(fixed, axis=1)) - jnp.sum(x))
    roots = lax.custom_root(
        lambda roots: jnp.mean(ratios(circle, roots, x), axis=0),
        x,
        lambda _, known: known,
        lambda linear, change: change / linear(jnp.ones_like(change)),
    )
    return roots, found
