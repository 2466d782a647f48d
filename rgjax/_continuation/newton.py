"""Newton's method on the Bethe equations, as a corrector. Its factorisation gives the velocity too.

A step of size s after one of size s′ leaves about s (s/s′)².
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._continuation.steps import Attempt, Correction, Corrector
from rgjax._equations import bethe
from rgjax._models.model import Roots, System
from rgjax._numerics import lanes
from rgjax._numerics.planar import joined
from rgjax._numerics.scalars import squared_modulus

Path = Callable[[Array], System]

# All against each root's clearance.
_ON_PATH = 4e-3
_NOISE = 1e-6  # the most that rounding may move a root
_EXACT = 1e-15
_STEADY = 0.1  # of one step to the last; the velocity errs by its square
_FAR = 8.0  # from its anchor, against its distance to the nearest pole
_CURVATURE = 100.0  # assumed until a second step measures it


def move(path: Path, roots: Roots, t: Array, new_t: Array, displacement: Array) -> Roots:
    """Roots are predicted against their anchors, which may move by far more than their gaps."""
    units = path(t).unit + 0j, 1 / path(new_t).unit + 0j
    unit, per_new_unit = lanes.reused(lanes.for_lanes(units, t), t)
    offset, shift = lanes.for_lanes((roots.offset, displacement), t)
    return roots._replace(offset=joined((offset * unit + shift) * per_new_unit))


def _anchored_nearby(system: System, roots: Roots, at: bethe.Linearised) -> Roots:
    """Reanchor only the roots that are losing digits, since the search is dear."""
    lost = squared_modulus(roots.offset) * at.pole_crowding
    far = lost > _FAR**2 + 2 * len(system.poles)

    def reanchored() -> Roots:
        return lanes.for_lanes(bethe.reanchor(system, roots, far), system.unit)

    return joined(lanes.if_any(far, reanchored, lanes.for_lanes(roots, system.unit)))


def corrector(path: Path) -> Corrector:
    """For the systems `path(t)`, which must be analytic in t."""

    def correct(attempt: Attempt, memory: Any) -> tuple[Correction, Any]:
        roots, t, final, last = attempt
        system, change = jax.jvp(path, (t,), (jnp.ones_like(t),))
        at = bethe.linearise(system, roots)
        step, velocity = bethe.solve_linear(at, at.residual, bethe.drift(system, change, roots, at))
        squares = squared_modulus(step) / at.clearance**2
        # A maximum need not pass NaN on, on every backend.
        distance = jnp.sqrt(jnp.max(jnp.where(jnp.isnan(squares), jnp.inf, squares), axis=0))

        first, ratio = jnp.isinf(last), distance / last
        left = distance * jnp.where(first, _CURVATURE * distance, ratio**2)
        noisy = (distance <= _NOISE) & bethe.is_rounding(system, roots, at)
        on_path = ~first & (distance <= _ON_PATH) & (ratio <= _STEADY)
        converged = (left <= _EXACT) | (noisy & ~(ratio <= _STEADY)) | (on_path & ~final)
        better = joined(lanes.for_lanes(roots.offset, t) - lanes.for_lanes(step, t))
        point = _anchored_nearby(system, roots._replace(offset=better), at)
        if system.tilt is not None:
            # Nothing corrects a padding root, so any velocity of its own would grow without end.
            tilt = jnp.where(point.present, bethe.at_anchor(system.tilt, point.anchor), 0)
            velocity -= change.displacement * tilt
        contraction = jnp.where(noisy, 0, ratio)
        found = Correction(point, -system.unit * step, velocity, distance, contraction, converged)
        return found, memory

    return Corrector(correct, functools.partial(move, path))
