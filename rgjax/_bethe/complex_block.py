"""The saddle point of the four-point block at complex x, continued from the real one.

The path keeps |x|/|1 − x| fixed and rotates the phase of x/(1 − x), from x₀ = |x|/(|x| + |1 − x|).
The phase of each separation is carried along, since the block takes their logarithms.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation import newton, steps
from rgjax._equations import bethe
from rgjax._models.model import Roots, System
from rgjax._numerics.trees import select

_WAYPOINTS = 8  # so that no separation rotates by as much as π in one step
_BUDGET = 4000
_ACCURATE = 1e-11  # a root's error, against its distance to the nearest charge
# The points 0, x and 1 are these poles, with x as the displacement.
_POLES, _TILT = np.array([0.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0])


def on_upper_side(x: Array) -> tuple[Array, Array]:
    """log x and log(1 − x), with a real x on a cut taken from above."""
    fixed = lax.stop_gradient(x)
    side, height = jnp.where(fixed.imag < 0, -1j, 1j), jnp.abs(fixed.imag)
    log_x = jnp.log(jnp.abs(fixed)) + side * jnp.arctan2(height, fixed.real)
    log_rest = jnp.log(jnp.abs(1 - fixed)) - side * jnp.arctan2(height, 1 - fixed.real)
    # The last terms vanish, and carry the derivatives.
    return log_x + jnp.log1p((x - fixed) / fixed), log_rest + jnp.log1p((fixed - x) / (1 - fixed))


def real_start(x: Array) -> Array:
    return jnp.abs(x) / (jnp.abs(x) + jnp.abs(1 - x))


def _system(eta: Array, x: Array) -> System:
    return System(jnp.asarray(_POLES), 2 * eta, jnp.ones_like(x), 0.0, 0.0, jnp.asarray(_TILT), x)


def _separations(system: System, roots: Roots) -> Array:
    """[M, 3 + M]: each root less each point and each root; 1 against itself."""
    anchor, offset, _ = roots
    others = jnp.append(jnp.arange(3, dtype=anchor.dtype), anchor)
    apart = bethe.pole_gaps(system, anchor[:, None], others[None])
    apart += offset[:, None] - jnp.append(jnp.zeros(3), offset)
    return jnp.where(np.eye(len(anchor), len(others), 3, dtype=bool), 1, apart)


def continued(eta: Array, x: Array, from_points: Array) -> tuple[Array, Array, Array]:
    """The separations at x, their logarithms and whether they were found; differentiable.

    `from_points` [M, 3] are the real roots at x₀, less 0, x₀ and 1.
    """
    fixed_eta, end, from_points = lax.stop_gradient((eta, x, from_points))
    log_x, log_rest = on_upper_side(end)
    angle = (log_x - log_rest).imag

    def path(t: Array) -> System:
        turned = end * jnp.exp(1j * angle * (t - 1))
        return _system(fixed_eta, turned / (1 - end + turned))

    def with_phases(roots: Roots, t: Array, phases: Array) -> tuple[Roots, Array]:
        return roots, phases + jnp.angle(_separations(path(t), roots) * jnp.exp(-1j * phases))

    plain = newton.corrector(path)

    def correct(attempt: steps.Attempt, memory: None) -> tuple[steps.Correction, None]:
        found, _ = plain.correct(attempt._replace(point=attempt.point[0]), memory)
        return found._replace(point=with_phases(found.point, attempt.t, attempt.point[1])), memory

    def move(point: tuple, t: Array, new_t: Array, displacement: Array) -> tuple[Roots, Array]:
        return with_phases(plain.move(point[0], t, new_t, displacement), new_t, point[1])

    anchor = jnp.argmin(jnp.abs(from_points), axis=1).astype(jnp.int32)
    offset = jnp.take_along_axis(from_points, anchor[:, None], axis=1)[:, 0] + 0j
    roots, zero = Roots(anchor, offset, jnp.ones(len(anchor), bool)), jnp.zeros((), complex)
    signs = jnp.sign(_separations(path(zero), roots).real)
    start = steps.start((roots, jnp.where(signs < 0, jnp.pi, 0.0)), zero, 0 * offset, 0.02)
    waypoints = jnp.arange(1, _WAYPOINTS + 1) / _WAYPOINTS + 0j
    found = steps.follow(steps.Corrector(correct, move), start, waypoints, jnp.array(_BUDGET))
    roots, phases = select(found.arrived, found.last.point, start.point)

    # The path ends at x only to rounding.
    last = _system(fixed_eta, end)
    roots = bethe.polished(last, roots, 1)
    at = bethe.linearise(last, roots)
    left = jnp.abs(bethe.solve_linear(at, at.residual)[0]) / at.clearance
    system = _system(eta, x)
    separations = _separations(system, bethe.differentiable(system, roots)[0])
    direction = signs * jnp.exp(1j * (phases - start.point[1]))
    logs = jnp.log(separations / direction) + 1j * (phases - start.point[1])
    return separations, logs, found.arrived & jnp.all(left <= _ACCURATE)
