"""Reach a named state by raising g from zero.

A cold start can reach zero loss on another eigenstate. So g grows along a ray just off the real
axis, which misses the collisions of roots with levels, and then drops onto it. Too wide a detour
changes the state too, so a ray counts only when a wider one leads to the same roots.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._bethe.roots import same_roots
from rgjax._continuation.descent import Goal, Method
from rgjax._continuation.history import Recorder
from rgjax._equations import bethe
from rgjax._equations.bethe import Roots
from rgjax._models.problem import Problem
from rgjax._numerics.trees import select
from rgjax._status import Status
from rgjax.yang_yang._landing import CIRCLE, NODES, Landing, energy_error, on_axis, on_circle
from rgjax.yang_yang._stages import ON_PATH, Stage, travel, uncoupled

# Branch points near the real axis about as 1/Ω, so the detours narrow with the number of slots.
_WIDEST_DETOUR = 0.2
_DETOUR_TIMES_SLOTS = 4.0
_NARROWING = 4.0
_SIDESTEP = 1.3
_MAX_DETOURS = 6
# The drop to the axis gets this many steps more than all before it; then the circle is cheaper.
_DROP_ITERATIONS = 3000
_AGREES = ON_PATH._replace(distance=1e-5)

# The legs of a detour, which end at g (1 + angle × height). Those between go round the circle.
_RAY, _DROP, _TO_NEXT_RAY, _DONE = 0, 1, NODES + 2, NODES + 3
_HEIGHTS = np.array([1j, 0, *CIRCLE, 1j / _NARROWING])


class Annealed(NamedTuple):
    """Where the last detour landed, and its verdict."""

    landing: Landing
    status: Array
    log: Recorder


class _Witness(NamedTuple):
    """What a wider detour found at the end of this one's ray."""

    roots: Roots
    exists: Array


# The last detour, its witness for the next, the next one's angle, and how many have run.
_Search = tuple[Annealed, _Witness, Array, Array]


class _Legs(NamedTuple):
    """A detour under way. `ends` and `errors` have a row for each leg; unreached is infinite."""

    leg: Array
    last: Stage
    corner: Stage
    confirmed: Array
    ends: Roots
    errors: Array
    log: Recorder


def anneal(
    method: Method,
    problem: Problem,
    g: Array,
    origin: Roots,
    goal: Goal,
    tolerance: Array,
    active: Array,
    log: Recorder,
) -> Annealed:
    """Follow `origin`, the roots at g = 0, along ever narrower detours until one is confirmed."""
    widest = jnp.minimum(_WIDEST_DETOUR, _DETOUR_TIMES_SLOTS / jnp.sum(problem.slots))

    def next_detour(carry: _Search) -> _Search:
        last, witness, angle, number = carry
        legs = _detour(method, problem, g, angle, origin, witness, goal, tolerance, last.log)

        def ends(rows: int | slice) -> Roots:
            return jax.tree.map(lambda x: x[rows], legs.ends)

        circle = slice(_DROP + 1, _TO_NEXT_RAY)
        landing = select(
            legs.errors[_DROP] <= tolerance,
            on_axis(ends(_DROP), legs.errors[_DROP]),
            on_circle(problem, g, angle, ends(circle), legs.errors[circle]),
        )
        reached = jnp.isfinite(legs.errors)
        disagrees = reached[_RAY] & witness.exists & ~legs.confirmed
        status = jnp.select(
            [disagrees, legs.confirmed & (landing.error <= tolerance), jnp.all(reached[circle])],
            [Status.STATE_UNCONFIRMED, Status.OK, Status.PRECISION_LOST],
            Status.NOT_CONVERGED,
        )
        witness = _Witness(ends(_TO_NEXT_RAY), reached[_TO_NEXT_RAY])
        # Some collisions lie off the axis. A detour that ran into one is tried a little aside.
        angle /= jnp.where(witness.exists, _NARROWING, _SIDESTEP)
        return Annealed(landing, status, legs.log), witness, angle, number + 1

    def undecided(carry: _Search) -> Array:
        last, _, _, number = carry
        in_budget = (number < _MAX_DETOURS) & (last.log.iterations < method.max_iterations)
        return active & in_budget & (last.status != Status.OK)

    nothing = Annealed(on_axis(origin, jnp.array(jnp.inf)), jnp.array(Status.NOT_CONVERGED), log)
    start = nothing, _Witness(origin, jnp.array(False)), widest, jnp.array(0)
    return lax.while_loop(undecided, next_detour, start)[0]


def _detour(
    method: Method,
    problem: Problem,
    g: Array,
    angle: Array,
    origin: Roots,
    witness: _Witness,
    goal: Goal,
    tolerance: Array,
    log: Recorder,
) -> _Legs:
    """All legs share one loop, so that the descent is compiled once."""

    def walk(now: _Legs) -> _Legs:
        leg, log = now.leg, now.log
        target = g * (1 + angle * jnp.asarray(_HEIGHTS)[leg])
        start = select((leg <= _DROP + 1) | (leg == _TO_NEXT_RAY), now.corner, now.last)
        aim = select((leg == _RAY) | (leg == _TO_NEXT_RAY), _AGREES, goal)
        short = jnp.minimum(method.max_iterations, 2 * log.iterations + _DROP_ITERATIONS)
        budget = jnp.where(leg == _DROP, short, method.max_iterations)
        end, log = travel(method._replace(max_iterations=budget), problem, start, target, aim, log)

        system = bethe.richardson(problem.z, problem.slots, target)
        # On the axis the roots must come in conjugate pairs.
        mirrored = end.roots._replace(offset=jnp.conj(end.roots.offset))
        agrees = same_roots(system, end.roots, select(leg == _RAY, witness.roots, mirrored))
        arrived = (end.g == target) & (agrees | (leg != _DROP))
        error = jnp.where(arrived, energy_error(system, end.roots), jnp.inf)
        confirmed = jnp.where(leg == _RAY, arrived & witness.exists & agrees, now.confirmed)
        following = jnp.select(
            [
                (leg == _DROP) & (error <= tolerance),
                (leg != _DROP) & ~arrived,
                (leg == _RAY) & ~confirmed,
            ],
            [_DONE, _DONE, _TO_NEXT_RAY],
            leg + 1,
        )
        ends = jax.tree.map(lambda rows, new: rows.at[leg].set(new), now.ends, end.roots)
        corner = select(leg == _RAY, end, now.corner)
        return _Legs(following, end, corner, confirmed, ends, now.errors.at[leg].set(error), log)

    first = uncoupled(problem, origin)
    ends = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(_HEIGHTS), *x.shape)), origin)
    errors = jnp.full(len(_HEIGHTS), jnp.inf)
    legs = _Legs(jnp.array(_RAY), first, first, jnp.array(False), ends, errors, log)
    return lax.while_loop(lambda now: now.leg < _DONE, walk, legs)
