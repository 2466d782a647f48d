"""The general Bethe system, in variables that survive close levels and zero coupling.

    Σ_j w_j/(E_ν − z_j) + Σ_{μ≠ν} 2/(E_ν − E_μ) + b E_ν + c = 0

Each root is held as E_ν = z[anchor_ν] + unit · offset_ν, measured from its nearest pole, so that
E − z never cancels. The equations are multiplied by `unit`. For the Richardson model the unit is
g, which makes them regular at g = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._continuation.steps import Homotopy
from rgjax._numerics.scalars import EPS


class System(NamedTuple):
    """Poles z_j, weights w_j (0 leaves a pole out), the unit, and b and c times the unit."""

    poles: Array
    weights: Array
    unit: Array
    linear: Array | float
    constant: Array | float


class Roots(NamedTuple):
    """Anchored roots. Those that are not `present` are padding, for a common array shape."""

    anchor: Array
    offset: Array
    present: Array


class Linearised(NamedTuple):
    """The equations at some roots.

    Attributes:
        to_poles: [M, L], unit/(E_ν − z_j).
        to_roots: [M, M], unit/(E_ν − E_μ).
        residual: [M].
        jacobian: [M, M], in the offsets; symmetric.
        room: [M], each root's distance to its nearest neighbour or pole, in units.
    """

    to_poles: Array
    to_roots: Array
    residual: Array
    jacobian: Array
    room: Array


def richardson(z: Array, slots: Array, g: Array) -> System:
    return System(z, -slots, g, 0.0, -1.0)


def positions(system: System, roots: Roots) -> Array:
    """The roots E_ν as plain complex numbers; padding is 0."""
    return jnp.where(roots.present, system.poles[roots.anchor] + system.unit * roots.offset, 0)


def _squared_modulus(x: Array) -> Array:
    return x.real**2 + x.imag**2


def magnitude(x: Array) -> Array:
    """A bound on |x|. Where x cancels to about zero, XLA's complex `abs` has returned 1e153."""
    return jnp.abs(x.real) + jnp.abs(x.imag)


def _reciprocal(x: Array) -> Array:
    # Several times faster than complex division; the arguments are scaled, so cannot overflow.
    return jnp.conj(x) * (1 / _squared_modulus(x))


def _inverse_distance(
    system: System, anchor: Array, others: Array, offset: Array, counts: Array
) -> Array:
    """unit/(gap + unit · offset), smooth through unit = 0 whether or not the gap vanishes."""
    home, unit = system.poles[anchor][:, None], system.unit
    gap = home - system.poles[others]
    # Not `gap == 0`: a compiler that fuses multiply-adds leaves a moving pole apart from itself.
    equal = magnitude(gap) <= 4 * EPS * jnp.abs(home.imag)
    itself = anchor[:, None] == others
    shared = equal | itself
    inverse_gap = 1 / jnp.where(shared, 1, gap)
    per_unit = jnp.where(unit == 0, 0, 1 / jnp.where(unit == 0, 1, unit))
    numerator = jnp.where(shared, 1, unit * inverse_gap)
    # A vanishing gap still has a derivative, when equal levels are pulled apart.
    vanishing = jnp.where(itself, 0, gap.real)
    denominator = jnp.where(shared, vanishing * per_unit, 1) + numerator * offset
    return jnp.where(counts, numerator * _reciprocal(jnp.where(counts, denominator, 1)), 0)


def _inverse_distances(system: System, roots: Roots) -> tuple[Array, Array]:
    anchor, offset, present = roots
    to_poles = _inverse_distance(
        system,
        anchor,
        jnp.arange(len(system.poles)),
        offset[:, None],
        present[:, None] & (system.weights != 0),
    )
    to_roots = _inverse_distance(
        system,
        anchor,
        anchor,
        offset[:, None] - offset,
        present[:, None] & present & ~jnp.eye(len(offset), dtype=bool),
    )
    return to_poles, to_roots


def _residual(system: System, roots: Roots, to_poles: Array, to_roots: Array) -> Array:
    field = system.linear * positions(system, roots) + system.constant
    forces = jnp.sum(system.weights * to_poles, axis=1) + 2 * jnp.sum(to_roots, axis=1)
    return jnp.where(roots.present, forces + field, 0)


def residual(system: System, roots: Roots) -> Array:
    return _residual(system, roots, *_inverse_distances(system, roots))


def linearise(system: System, roots: Roots) -> Linearised:
    """Residual and Jacobian in closed form; a test holds the latter to autodiff."""
    to_poles, to_roots = _inverse_distances(system, roots)
    coupling = 2 * to_roots * to_roots
    diagonal = (
        system.linear * system.unit
        - jnp.sum(system.weights * to_poles * to_poles, axis=1)
        - jnp.sum(coupling, axis=1)
    )
    nearest = jnp.maximum(
        jnp.max(_squared_modulus(to_poles), axis=1), jnp.max(_squared_modulus(to_roots), axis=1)
    )
    room = jax.lax.stop_gradient(jnp.where(nearest > 0, jax.lax.rsqrt(nearest), 1))
    on_diagonal = jnp.eye(len(room), dtype=bool)
    jacobian = jnp.where(on_diagonal, jnp.where(roots.present, diagonal, 1), coupling)
    return Linearised(
        to_poles, to_roots, _residual(system, roots, to_poles, to_roots), jacobian, room
    )


def solve_linear(at: Linearised, *sources: Array) -> tuple[Array, ...]:
    """J⁻¹ applied to each source. Scaled by `room`, J is well conditioned except at collisions."""
    room = at.room[:, None]
    solved = room * jnp.linalg.solve(
        room * at.jacobian * at.room, room * jnp.stack(sources, axis=1)
    )
    return tuple(solved.T)


def polished(system: System, roots: Roots, steps: Array | int) -> Roots:
    """Plain Newton steps, from roots that are already close."""

    def step(_: Array, roots: Roots) -> Roots:
        at = linearise(system, roots)
        return roots._replace(offset=roots.offset - solve_linear(at, at.residual)[0])

    return jax.lax.fori_loop(0, steps, step, roots)


def rounding(system: System, roots: Roots, at: Linearised) -> Array:
    """Bound on what rounding does to each residual, the rounding of the roots included."""
    size = jnp.abs(roots.offset)[:, None]
    to_poles, to_roots = jnp.abs(at.to_poles), jnp.abs(at.to_roots)
    terms = (
        jnp.sum(jnp.abs(system.weights) * to_poles * (1 + size * to_poles), axis=1)
        + 2 * jnp.sum(to_roots * (1 + size * to_roots), axis=1)
        + jnp.abs(system.linear * positions(system, roots))
        + jnp.abs(system.constant)
    )
    return jnp.where(roots.present, EPS * terms, 0)


def reanchor(system: System, roots: Roots) -> Roots:
    """Measure each root from the pole that is now nearest. The unit must not vanish."""
    to_pole = (system.poles[roots.anchor][:, None] - system.poles) / system.unit
    distance = _squared_modulus(to_pole + roots.offset[:, None])
    anchor = jnp.argmin(jnp.where(system.weights != 0, distance, jnp.inf), axis=1)
    anchor = jnp.where(roots.present, anchor.astype(roots.anchor.dtype), roots.anchor)
    shift = (system.poles[roots.anchor] - system.poles[anchor]) / system.unit
    return Roots(anchor, roots.offset + shift, roots.present)


def homotopy(path: Callable[[Array], System]) -> Homotopy:
    """Track roots through the systems `path(s)`, whose unit may vanish only at s = 0.

    Velocities are dE/ds: a root is near linear in g at both weak and strong coupling.
    """

    def correct(roots: Roots, s: Array) -> tuple[Roots, Array, Array]:
        system, change = jax.jvp(path, (s,), (jnp.ones_like(s),))
        at = linearise(system, roots)
        # Derivative of the equations at fixed E, times unit².
        drift = (
            jnp.sum(at.to_poles * (system.weights * change.poles * at.to_poles), axis=1)
            + system.unit * jnp.sum(at.to_poles * change.weights, axis=1)
            + (change.linear * system.unit - system.linear * change.unit) * positions(system, roots)
            + (change.constant * system.unit - system.constant * change.unit)
        )
        step, velocity = solve_linear(at, at.residual, jnp.where(roots.present, -drift, 0))
        size = jnp.sqrt(jnp.max(_squared_modulus(step / at.room)))
        # A maximum need not pass NaN on, on every backend.
        size = jnp.where(jnp.all(jnp.isfinite(step)), size, jnp.nan)
        return roots._replace(offset=roots.offset - step), velocity, size

    def predict(roots: Roots, s: Array, new_s: Array, velocity: Array) -> Roots:
        old, new = path(s), path(new_s)
        pole_move = (new.poles - old.poles)[roots.anchor]
        offset = (old.unit * roots.offset + (new_s - s) * velocity - pole_move) / new.unit
        return reanchor(new, roots._replace(offset=offset))

    return Homotopy(correct, predict)
