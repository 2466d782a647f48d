"""Adaptive predictor-corrector tracking of a solution from s = 0 to s = 1.

The tracker knows nothing of the equations: a `Homotopy` supplies Newton's step and the move along
a tangent. Each pass of its one loop is a single Newton iteration, which keeps the compiled
program small and lets vmapped problems advance at their own pace.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.trees import select

# Sizes are in the homotopy's own norm, in which 1 is the distance to the nearest singularity.
_TARGET_ERROR = 0.04
_LARGEST_ERROR = 0.2
_TARGET_CONTRACTION = 0.08
_LARGEST_CONTRACTION = 0.25
_ON_PATH = 2e-3
_NEGLIGIBLE = 1e-7
_CONVERGED = 1e-9  # Newton leaves the square of this
_MAX_POLISHES = 8
_MAX_GROWTH = 3.0


class Homotopy(NamedTuple):
    """A family of equations in s.

    Attributes:
        correct: (point, s) -> (point after one Newton step, d point/ds, size of the step).
        predict: (point, s, new s, mean velocity) -> point.
        longest_stride: s -> a cap on the step from there.
    """

    correct: Callable[[Any, Array], tuple[Any, Array, Array]]
    predict: Callable[[Any, Array, Array, Array], Any]
    longest_stride: Callable[[Array], Array | float] = lambda s: 1.0


class Tracked(NamedTuple):
    """The last accepted point and its s. If `arrived`, Newton has converged or hit rounding."""

    point: Any
    s: Array
    arrived: Array
    iterations: Array


class _State(NamedTuple):
    point: Any
    s: Array
    velocity: Array
    acceleration: Array
    trial: Any
    trial_s: Array
    corrections: Array
    last_size: Array
    growth: Array
    arrived: Array
    stuck: Array
    iterations: Array


def track(homotopy: Homotopy, start: Any, velocity: Array, budget: Array | int) -> Tracked:
    """Follow `start`, a solution at s = 0, for at most `budget` Newton iterations.

    `velocity` is d point/ds at the start; zeros will do, at the cost of a short first step.
    """

    def propose(state: _State, stride: Array) -> _State:
        stride = jnp.minimum(stride, homotopy.longest_stride(state.s))
        trial_s = jnp.where(state.s + 1.1 * stride >= 1, 1.0, state.s + stride)
        mean_velocity = state.velocity + (trial_s - state.s) / 2 * state.acceleration
        return state._replace(
            trial=homotopy.predict(state.point, state.s, trial_s, mean_velocity),
            trial_s=trial_s,
            corrections=jnp.zeros_like(state.corrections),
            growth=jnp.full_like(state.growth, _MAX_GROWTH),
            stuck=~(trial_s > state.s),
        )

    def iterate(state: _State) -> _State:
        corrected, velocity, size = homotopy.correct(state.trial, state.trial_s)
        first = state.corrections == 0
        stride = state.trial_s - state.s
        # Slow contraction means that another solution is near, however small the step looks.
        contraction = jnp.where(first | (size < _NEGLIGIBLE), 0, size / state.last_size)
        converging = (size <= _LARGEST_ERROR) & (contraction <= _LARGEST_CONTRACTION)
        ease = jnp.where(first, _TARGET_ERROR / size, _TARGET_CONTRACTION / contraction)
        growth = jnp.minimum(state.growth, jnp.cbrt(ease))

        on_path = converging & (size <= jnp.where(first, _NEGLIGIBLE, _ON_PATH))
        # At s = 1, go on until Newton converges or has had every chance to.
        polishing = state.s == 1
        finished = (size <= _CONVERGED) | (polishing & (state.corrections >= _MAX_POLISHES))
        accepted = jnp.where(polishing, size <= _ON_PATH, on_path)
        moved = state._replace(
            point=corrected,
            s=state.trial_s,
            velocity=velocity,
            acceleration=(velocity - state.velocity) / stride,
        )
        state = select(accepted, moved, state)

        at_end = state.s == 1
        shorter = jnp.where(jnp.isnan(growth), 0.25, jnp.clip(growth, 0.1, 0.5))
        proposed = propose(state, stride * jnp.where(accepted, growth, shorter))
        correcting = state._replace(
            trial=corrected, corrections=state.corrections + 1, growth=growth
        )
        state = select(at_end | (converging & ~accepted), correcting, proposed)
        return state._replace(
            last_size=size, arrived=at_end & finished, iterations=state.iterations + 1
        )

    def unfinished(state: _State) -> Array:
        return ~state.arrived & ~state.stuck & (state.iterations < budget)

    zero, count, no = jnp.zeros(()), jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    still = jnp.zeros_like(velocity)
    state = _State(start, zero, velocity, still, start, zero, count, zero, zero, no, no, count)
    state = lax.while_loop(unfinished, iterate, propose(state, jnp.ones(())))
    return Tracked(state.point, state.s, state.arrived, state.iterations)
