"""Roots once they are found: compare them, differentiate them and bound their errors."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._core import bethe
from rgjax._core.bethe import Roots, System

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
    roots = lax.stop_gradient(roots)
    return bethe.positions(system, roots._replace(offset=_offsets(system, roots)))


@jax.custom_jvp
def _offsets(system: System, roots: Roots) -> Array:
    # Inside a caller's `lax.scan`, JAX can drop the rule below after the first derivative and
    # differentiate this body instead. So it takes a Newton step of value zero.
    at = bethe.linearise(system, roots)
    (step,) = bethe.solve_linear(at, at.residual - lax.stop_gradient(at.residual))
    return roots.offset - step


@_offsets.defjvp
def _offsets_jvp(primals: tuple[System, Roots], tangents: tuple[System, Roots]) -> tuple:
    system, roots = primals
    roots = roots._replace(offset=_offsets(system, roots))
    _, change = jax.jvp(lambda system: bethe.residual(system, roots), (system,), (tangents[0],))
    (motion,) = bethe.solve_linear(bethe.linearise(system, roots), jnp.asarray(change))
    return roots.offset, -motion


def error_bounds(system: System, roots: Roots) -> tuple[Array, Array]:
    """Bounds on the largest error of a root and on the error of their sum; infinite if unknown."""
    at = bethe.linearise(system, roots)
    rooms = at.room[:, None] * at.room
    inverse = rooms * jnp.linalg.inv(rooms * at.jacobian)
    slack = 2 * (jnp.abs(at.residual) + bethe.rounding(system, roots, at))
    each, total = jnp.abs(inverse) @ slack, jnp.abs(jnp.sum(inverse, axis=0)) @ slack
    # The linear estimate holds only while every error is small against the root's room.
    linear = jnp.all(each <= _LINEAR * at.room)
    scale = jnp.where(linear, jnp.abs(system.unit), jnp.inf)
    return scale * jnp.max(each), scale * total
