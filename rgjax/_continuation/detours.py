"""Confirm a state by two detours, where panels are too dear or the solution need not be real.

A detour rises along a path at the complex height iθ, which misses the collisions, and then drops
to the real axis. Too wide a detour passes a branch point and lands on another solution, with a
perfect residual. So a detour counts only when one four times as wide leads to the same roots.
Where the drop does not serve, the path goes on round half a circle of radius θ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._continuation import steps
from rgjax._continuation.landing import CIRCLE
from rgjax._equations import bethe
from rgjax._models.model import Roots, System
from rgjax._numerics import loops
from rgjax._numerics.trees import put, repeated, select, take
from rgjax._status import Status

_NARROWING = 4.0
_SIDESTEP = 1.3
_MAX_DETOURS = 6

# The legs of a detour, and where each ends in units of θ. Those between go round the circle.
RISE, DROP, NARROW, _DONE = 0, 1, len(CIRCLE) + 2, len(CIRCLE) + 3
_ENDS = np.array([1j, 0, *CIRCLE, 1j / _NARROWING])
HEIGHTS = _ENDS[DROP:NARROW]


class Landing(NamedTuple):
    """Roots at `angle` × HEIGHTS: on the axis, then round the circle.

    The bounds on each root's error and on their sum's are infinite where not `reached`.
    """

    roots: Roots
    reached: Array
    root_errors: Array
    sum_errors: Array
    angle: Array


class Detours(NamedTuple):
    """A family of detours to one real system.

    Attributes:
        system: (along, height) -> the system; the target is at (1, 0). Analytic in each.
        start: angle -> the position, with t = along, from which a detour rises.
        widest: The first angle.
        leg: (path, leg, memory) -> the corrector for it, and its budget.
        verdict: A confirmed landing -> its status. The circle goes on until that is OK.
        lost: The status if no detour arrives.
    """

    system: Callable[[Array, Array], System]
    start: Callable[[Array], steps.Position]
    widest: Array
    leg: Callable[[Callable[[Array], System], Array, Any], tuple[steps.Corrector, Array]]
    verdict: Callable[[Landing], Array]
    lost: Status


class Trail(NamedTuple):
    """Where each detour last rose to, at which angle (NaN if it has not), and if it was lost."""

    positions: steps.Position
    angles: Array
    lost: Array


def no_trail(position: steps.Position) -> Trail:
    return repeated(Trail(position, jnp.full((), jnp.nan), jnp.array(False)), _MAX_DETOURS)


class _Leg(NamedTuple):
    number: Array
    leg: Array
    last: steps.Position
    corner: steps.Position
    witness: Roots
    has_witness: Array
    next_angle: Array
    landing: Landing
    status: Array
    memory: Any
    trail: Trail | None


def follow(detours: Detours, active: Array, memory: Any = None) -> tuple[Landing, Array, Any]:
    """The last landing, its status and the corrector's memory. All legs share one loop."""
    return resume(detours, active, memory, None)[:3]


def resume(
    detours: Detours, active: Array, memory: Any, trail: Trail | None
) -> tuple[Landing, Array, Any, Any]:
    """The same, with each detour rising on from the `trail`; and the new trail."""

    def walk(_: Array, now: _Leg) -> _Leg:
        leg, rising = now.leg, now.leg == RISE
        angle = jnp.where(rising, now.next_angle, now.landing.angle)

        def path(t: Array) -> System:
            return detours.system(jnp.where(rising, t, 1), jnp.where(rising, 1j * angle, t))

        start = select((leg <= DROP + 1) | (leg == NARROW), now.corner, now.last)
        start, trail = select(rising, detours.start(angle), start), now.trail
        end = jnp.where(rising, 1, angle * jnp.asarray(_ENDS)[leg])
        corrector, budget = detours.leg(path, leg, now.memory)
        if trail is not None:
            left = take(trail, now.number)
            resumes = rising & (left.angles == angle)
            start = select(resumes, left.positions, start)
            budget = jnp.where(resumes & left.lost, 0, budget)
        found = steps.follow(corrector, start, end[None], budget, now.memory)
        roots, arrived, system = found.last.point, found.arrived, path(end)
        if trail is not None:
            # One that only ran out of budget may yet go on.
            lost = ~arrived & (detours.leg(path, leg, found.memory)[1] > 0)
            trail = select(
                rising & (budget > 0), put(trail, now.number, Trail(found.last, angle, lost)), trail
            )

        errors = (jnp.where(arrived, x, jnp.inf) for x in bethe.error_bounds(system, roots))
        row = put(now.landing[:-1], jnp.clip(leg - DROP, 0, len(CIRCLE)), (roots, arrived, *errors))
        landing = select(leg == NARROW, now.landing, Landing._make((*row, angle)))
        landing = select(rising, _unreached(roots, angle), landing)

        confirmed = arrived & now.has_witness & bethe.same_roots(system, roots, now.witness)
        doubt = jnp.where(arrived & now.has_witness, Status.STATE_UNCONFIRMED, detours.lost)
        status = jnp.select(
            [rising, leg == NARROW], [doubt, now.status], detours.verdict(landing)
        ).astype(jnp.int8)
        following = jnp.select(
            [rising & ~arrived, rising & ~confirmed, (leg > DROP) & (leg < NARROW) & ~arrived],
            [_DONE, NARROW, NARROW],
            leg + 1,
        )
        has_witness = arrived & (leg == NARROW)
        # Some collisions lie off the axis. A detour that ran into one is tried a little aside.
        next_angle = angle / jnp.where(has_witness, _NARROWING, _SIDESTEP)
        slope, order = found.last.differences[0] / (1 + 1j * angle), len(start.times)
        corner = select(rising, steps.start(roots, 1j * angle, slope, angle, order), now.corner)
        return _Leg(
            now.number + (following == _DONE),
            following % _DONE,
            found.last,
            corner,
            roots,
            has_witness,
            next_angle,
            landing,
            status,
            found.memory,
            trail,
        )

    first, zero = detours.start(detours.widest), jnp.zeros((), int)
    state = _Leg(
        zero,
        zero + RISE,
        first,
        first,
        first.point,
        jnp.array(False),
        detours.widest,
        _unreached(first.point, detours.widest),
        jnp.int8(detours.lost),
        memory,
        trail,
    )

    def unfinished(now: _Leg) -> Array:
        return active & (now.status != Status.OK) & (now.number < _MAX_DETOURS)

    state = loops.bounded(unfinished, walk, state, _MAX_DETOURS * _DONE)[1]
    return state.landing, state.status, state.memory, state.trail


def _unreached(roots: Roots, angle: Array) -> Landing:
    unknown = jnp.full(len(HEIGHTS), jnp.inf)
    return Landing(repeated(roots, len(HEIGHTS)), jnp.isfinite(unknown), unknown, unknown, angle)


def on_axis(landing: Landing) -> Roots:
    return take(landing.roots, 0)
