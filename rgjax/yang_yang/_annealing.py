"""Reach a named state by raising g from zero, one descent at a time.

A cold start can reach zero loss on another eigenstate. So g grows along a ray just off the real
axis, which misses the collisions of roots with levels, and then drops onto it. Too wide a detour
changes the state too, so a result counts only when a narrower detour ends on the same roots.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._bethe.roots import same_roots
from rgjax._core import bethe
from rgjax._core.bethe import Roots
from rgjax._core.problem import Problem
from rgjax._core.tracker import select
from rgjax.yang_yang._descent import Goal, Method, gauge, settle, size, soft_force
from rgjax.yang_yang._history import Recorder

# Branch points near the real axis about as 1/Ω, so the detours narrow with the number of slots.
_WIDEST_DETOUR = 0.2
_DETOUR_TIMES_SLOTS = 4.0
_NARROWING = 4.0
_MAX_DETOURS = 4

_ON_PATH = Goal(distance=2e-3, total=jnp.inf, rounds=20)
_MAX_STAGES = 20_000
_MAX_FAILED_DESCENTS = 8
# Errors of the extrapolated start, in units of each root's room.
_TARGET_ERROR, _LARGEST_ERROR = 0.05, 0.2
_TARGET_CONTRACTION, _LARGEST_CONTRACTION = 0.1, 0.3

# The path's parameter runs up the ray from 0 to 1, and down to the real axis from 1 to 2.
_CORNER, _END = 1.0, 2.0


class Annealed(NamedTuple):
    """Where the last detour ended, whether it converged, and whether the one before agrees."""

    roots: Roots
    arrived: Array
    confirmed: Array
    detours: Array
    log: Recorder


class _Stage(NamedTuple):
    """The last accepted roots, with divided differences of E in g that extrapolate them."""

    roots: Roots
    s: Array
    slope: Array
    curvature: Array
    previous_g: Array


def anneal(
    method: Method,
    problem: Problem,
    g: Array,
    origin: Roots,
    goal: Goal,
    active: Array,
    log: Recorder,
) -> Annealed:
    """Follow `origin`, the roots at g = 0, along ever narrower detours until two agree."""
    widest = jnp.minimum(_WIDEST_DETOUR, _DETOUR_TIMES_SLOTS / jnp.sum(problem.slots))
    system = bethe.richardson(problem.z, problem.slots, g.astype(complex))

    def next_detour(last: Annealed) -> Annealed:
        angle = widest / _NARROWING**last.detours
        roots, arrived, log = _follow(method, problem, g, angle, origin, goal, last.log)
        mirrored = roots._replace(offset=jnp.conj(roots.offset))
        agree = same_roots(system, roots, last.roots) & same_roots(system, roots, mirrored)
        return Annealed(roots, arrived, arrived & last.arrived & agree, last.detours + 1, log)

    def undecided(last: Annealed) -> Array:
        # A narrower detour is only harder, so a failed one ends the search.
        hopeful = (last.detours == 0) | last.arrived
        return active & hopeful & ~last.confirmed & (last.detours < _MAX_DETOURS)

    no = jnp.array(False)
    return lax.while_loop(undecided, next_detour, Annealed(origin, no, no, jnp.array(0), log))


def _follow(
    method: Method,
    problem: Problem,
    g: Array,
    angle: Array,
    origin: Roots,
    goal: Goal,
    log: Recorder,
) -> tuple[Roots, Array, Recorder]:
    def coupling(s: Array) -> Array:
        return g * lax.complex(jnp.minimum(s, _CORNER), angle * jnp.minimum(s, _END - s))

    def advance(carry: tuple[_Stage, Array, Array, Array, Recorder]) -> tuple:
        last, stride, failures, stages, log = carry
        stop = jnp.where(last.s < _CORNER, _CORNER, _END)
        s = jnp.where(last.s + 1.2 * stride >= stop, stop, last.s + stride)
        old_g, new_g = coupling(last.s), coupling(s)
        system = bethe.richardson(problem.z, problem.slots, new_g)
        slope = last.slope + (new_g - last.previous_g) * last.curvature
        offset = (old_g * last.roots.offset + (new_g - old_g) * slope) / new_g
        guess = bethe.reanchor(system, last.roots._replace(offset=offset))

        here = gauge(system, guess)
        error, room = here.distance, here.at.room
        # If the equations bend within that distance, another solution may be as near.
        bend = size(here.inverse @ soft_force(system, here.at, here.remaining, 0.0), room)
        contraction = jnp.where(error > 1e-9, bend / error, 0)
        trusted = (error <= _LARGEST_ERROR) & (contraction <= _LARGEST_CONTRACTION)
        aim = select(s == _END, goal, _ON_PATH)
        aim = aim._replace(rounds=jnp.where(trusted, aim.rounds, 0))
        roots, settled, log = settle(method, system, guess, here, aim, log)
        moves = roots.offset - guess.offset
        stayed = size(moves - here.remaining, room) <= error + _ON_PATH.distance
        accepted = trusted & settled & stayed

        slope = slope + new_g * moves / (new_g - old_g)
        curvature = (slope - last.slope) / (new_g - last.previous_g)
        ease = jnp.cbrt(jnp.minimum(_TARGET_ERROR / error, _TARGET_CONTRACTION / contraction))
        growth = jnp.where(
            accepted, jnp.minimum(ease, 3.0), jnp.clip(jnp.nan_to_num(ease), 0.1, 0.5)
        )
        stride = (s - last.s) * growth
        # The same step in g is a longer one in s on the way down.
        stride = jnp.where(accepted & (s == _CORNER), stride / angle, stride)
        failed = trusted & ~settled
        failures += jnp.where(s == _END, _MAX_FAILED_DESCENTS // 2, 1) * failed
        last = select(accepted, _Stage(roots, s, slope, curvature, old_g), last)
        return last, stride, failures, stages + 1, log

    def unfinished(carry: tuple[_Stage, Array, Array, Array, Recorder]) -> Array:
        last, stride, failures, stages, _ = carry
        moving = last.s + stride > last.s
        return (last.s < _END) & moving & (failures < _MAX_FAILED_DESCENTS) & (stages < _MAX_STAGES)

    # The first stage lies where no shell yet feels another.
    gaps = jnp.abs(problem.z[:, None] - problem.z)
    smallest_gap = jnp.min(jnp.where(gaps > 0, gaps, jnp.inf))
    stride = jnp.minimum(_CORNER, 0.05 * smallest_gap / (jnp.abs(g) * jnp.max(problem.slots) * 2))
    zero = jnp.array(0)
    first = _Stage(
        origin, jnp.zeros(()), origin.offset, jnp.zeros_like(origin.offset), jnp.zeros((), complex)
    )
    last, *_, log = lax.while_loop(unfinished, advance, (first, stride, zero, zero, log))
    return last.roots, last.s == _END, log
