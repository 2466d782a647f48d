"""Carry roots along a straight line in complex g, one descent at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation.descent import Goal, Method, gauge, settle, size, soft_force
from rgjax._continuation.history import Recorder
from rgjax._equations import bethe
from rgjax._equations.bethe import Roots
from rgjax._models.problem import Problem
from rgjax._numerics.trees import select

ON_PATH = Goal(distance=2e-3, total=jnp.inf, rounds=20)
_MAX_STAGES = 20_000
_MAX_FAILED_DESCENTS = 8
# Errors of the extrapolated start, in units of each root's room.
_TARGET_ERROR, _LARGEST_ERROR = 0.05, 0.2
_TARGET_CONTRACTION, _LARGEST_CONTRACTION = 0.1, 0.3


class Stage(NamedTuple):
    """Accepted roots at g, divided differences of E that extrapolate them, and the next |Δg|."""

    roots: Roots
    g: Array
    slope: Array
    curvature: Array
    previous_g: Array
    stride: Array


def uncoupled(problem: Problem, origin: Roots) -> Stage:
    """The stage at g = 0. Its stride ends where no shell yet feels another."""
    gaps = jnp.abs(problem.z[:, None] - problem.z)
    stride = 0.025 * jnp.min(jnp.where(gaps > 0, gaps, jnp.inf)) / jnp.max(problem.slots)
    zero = jnp.zeros((), complex)
    return Stage(origin, zero, origin.offset, jnp.zeros_like(origin.offset), zero, stride)


def travel(
    method: Method, problem: Problem, start: Stage, target: Array, goal: Goal, log: Recorder
) -> tuple[Stage, Recorder]:
    """The last stage reached. If its g is `target`, its roots meet `goal`."""

    def advance(carry: tuple[Stage, Array, Array, Recorder]) -> tuple:
        last, failures, stages, log = carry
        way = target - last.g
        arriving = 1.2 * last.stride >= jnp.abs(way)
        g = jnp.where(arriving, target, last.g + last.stride * (way / jnp.abs(way)))
        step = g - last.g
        system = bethe.richardson(problem.z, problem.slots, g)
        slope = last.slope + (g - last.previous_g) * last.curvature
        offset = (last.g * last.roots.offset + step * slope) / g
        guess = bethe.reanchor(system, last.roots._replace(offset=offset))

        here = gauge(system, guess)
        error, room = here.distance, here.at.room
        # If the equations bend within that distance, another solution may be as near.
        bend = size(here.inverse @ soft_force(system, here.at, here.remaining, 0.0), room)
        contraction = jnp.where(error > 1e-9, bend / error, 0)
        trusted = (error <= _LARGEST_ERROR) & (contraction <= _LARGEST_CONTRACTION)
        aim = select(arriving, goal, ON_PATH)
        aim = aim._replace(rounds=jnp.where(trusted, aim.rounds, 0))
        roots, settled, log = settle(method, system, guess, here, aim, log)
        moves = roots.offset - guess.offset
        stayed = size(moves - here.remaining, room) <= error + ON_PATH.distance
        accepted = trusted & settled & stayed

        slope = slope + g * moves / step
        curvature = (slope - last.slope) / (g - last.previous_g)
        ease = jnp.cbrt(jnp.minimum(_TARGET_ERROR / error, _TARGET_CONTRACTION / contraction))
        growth = jnp.where(
            accepted, jnp.minimum(ease, 3.0), jnp.clip(jnp.nan_to_num(ease), 0.1, 0.5)
        )
        last = select(accepted, Stage(roots, g, slope, curvature, last.g, last.stride), last)
        # A shorter step does little for a descent that must go all the way.
        failures += jnp.where(arriving, _MAX_FAILED_DESCENTS // 2, 1) * (trusted & ~settled)
        return last._replace(stride=jnp.abs(step) * growth), failures, stages + 1, log

    def unfinished(carry: tuple[Stage, Array, Array, Recorder]) -> Array:
        last, failures, stages, _ = carry
        moving = jnp.abs(last.g) + last.stride > jnp.abs(last.g)
        hopeful = (failures < _MAX_FAILED_DESCENTS) & (stages < _MAX_STAGES)
        return (last.g != target) & moving & hopeful

    zero = jnp.array(0)
    last, _, _, log = lax.while_loop(unfinished, advance, (start, zero, zero, log))
    return last, log
