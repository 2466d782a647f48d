"""Roots once they are found: compare them, differentiate them and bound their errors."""

import jax.numpy as jnp
from jax import Array

from rgjax._equations import bethe, implicit
from rgjax._equations.bethe import Roots, System

# Against a root's distance to its nearest neighbour or pole.
_SAME_ROOT = 1e-4
_LINEAR = 1e-6


def same_roots(system: System, roots: Roots, others: Roots) -> Array:
    """Whether the two sets coincide, in any order."""
    apart = system.poles[roots.anchor][:, None] - system.poles[others.anchor]
    distances = jnp.abs(apart / system.unit + roots.offset[:, None] - others.offset)
    room = bethe.linearise(system, roots).room
    return jnp.all(jnp.any(distances <= _SAME_ROOT * room[:, None], axis=1))


def with_derivatives(system: System, roots: Roots) -> Array:
    """The positions of `roots`, which solve `system`, as a differentiable function of it."""
    return bethe.positions(system, implicit.bethe_roots(system, roots))


def error_bounds(system: System, roots: Roots) -> tuple[Array, Array]:
    """Bounds on the largest error of a root and on the error of their sum; infinite if unknown."""
    at = bethe.linearise(system, roots)
    rooms = at.room[:, None] * at.room
    inverse = rooms * jnp.linalg.inv(rooms * at.jacobian)
    slack = 2 * (bethe.magnitude(at.residual) + bethe.rounding(system, roots, at))
    each, total = jnp.abs(inverse) @ slack, jnp.abs(jnp.sum(inverse, axis=0)) @ slack
    # The linear estimate holds only while every error is small against the root's room.
    linear = jnp.all(each <= _LINEAR * at.room)
    scale = jnp.where(linear, jnp.abs(system.unit), jnp.inf)
    return scale * jnp.max(each), scale * total
