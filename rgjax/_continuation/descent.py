"""Descent on ½‖∇W‖² at one coupling, with any optax optimiser.

Re W is harmonic, so solutions are its saddles; they are the zeros of this loss. The descent runs
in rounds. Each rescales the problem so that the solution is about one unit away, which lets one
learning rate serve every scale. The Hessian of W only measures that distance: no root ever moves
by a Newton step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from rgjax._continuation.history import Recorder, record
from rgjax._equations import bethe
from rgjax._equations.bethe import Linearised, Roots, System
from rgjax._numerics.trees import select

_ROUND_LENGTH = 600
_CHECK_EVERY = 6
# A round cannot gain more than this: its Hessian and its core belong to where it began.
_MAX_GAIN = 1e-4
# Distances are in units of each root's room, its distance to the nearest neighbour or pole.
_LONGEST_MOVE = 0.5
_SMALLEST_CORE = 1e-6
_CORE_SHIFT = 0.2


class Goal(NamedTuple):
    """When to stop.

    Attributes:
        distance: Largest distance of a root from the solution, in units of its room.
        total: Largest sum of those distances, as an energy.
        rounds: Give up after this many rounds.
    """

    distance: Array | float
    total: Array | float
    rounds: Array | int


class Method(NamedTuple):
    """The optimiser, the first core radius in units of the room, and a cap on all iterations."""

    optimizer: optax.GradientTransformation
    core: Array
    max_iterations: Array


class Gauge(NamedTuple):
    """The equations at some roots, their inverse Hessian, and the way to the solution."""

    at: Linearised
    inverse: Array
    remaining: Array

    @property
    def distance(self) -> Array:
        return size(self.remaining, self.at.room)


def size(moves: Array, room: Array) -> Array:
    """The largest move in units of room; infinite if any is NaN."""
    sizes = jnp.abs(moves) / room
    return jnp.max(jnp.where(jnp.isnan(sizes), jnp.inf, sizes))


def gauge(system: System, roots: Roots) -> Gauge:
    at = bethe.linearise(system, roots)
    rooms = at.room[:, None] * at.room
    inverse = rooms * jnp.linalg.inv(rooms * at.jacobian)
    return Gauge(at, inverse, -inverse @ at.residual)


def soft_force(system: System, at: Linearised, moves: Array, core: Array | float) -> Array:
    """The Bethe equations after `moves`, with each 1/u softened to ū/(|u|² + core²).

    That is the gradient of the soft-core Re W. It is summed as a change from `at`, so that
    rounding stays far below even the smallest moves and line searches see a smooth loss.
    """

    def change(inverse: Array, move: Array) -> Array:
        stretch = inverse * move
        softening = core**2 * (inverse.real**2 + inverse.imag**2)
        modulus = (1 + stretch.real) ** 2 + stretch.imag**2 + softening
        return -inverse * (stretch * jnp.conj(1 + stretch) + softening) * (1 / modulus)

    from_poles = system.weights * change(at.to_poles, moves[:, None])
    from_roots = 2 * change(at.to_roots, moves[:, None] - moves)
    return at.residual + jnp.sum(from_poles, axis=1) + jnp.sum(from_roots, axis=1)


def settle(
    method: Method, system: System, roots: Roots, here: Gauge, goal: Goal, log: Recorder
) -> tuple[Roots, Array, Recorder]:
    """Descend from `roots`, gauged by `here`. Returns the new roots and whether `goal` is met."""

    def shortfall(here: Gauge, remaining: Array) -> Array:
        total = jnp.abs(system.unit) * jnp.sum(jnp.abs(remaining))
        return jnp.maximum(size(remaining, here.at.room) / goal.distance, total / goal.total)

    def unfinished(carry: tuple[Roots, Gauge, Array, Recorder]) -> Array:
        _, here, rounds, log = carry
        left = shortfall(here, here.remaining)
        in_budget = (rounds < goal.rounds) & (log.iterations < method.max_iterations)
        return (left > 1) & jnp.isfinite(left) & in_budget

    def one_round(carry: tuple[Roots, Gauge, Array, Recorder]) -> Any:
        roots, here, rounds, log = carry
        radius = jnp.minimum(here.distance, _LONGEST_MOVE)
        # The core shrinks with the distance left, and by half a round whatever happens.
        share = method.core * jnp.minimum(radius / _LONGEST_MOVE, 0.5**rounds)
        core = jnp.where(share > _SMALLEST_CORE, share, 0) * jnp.min(here.at.room)
        # In a flat valley, that core would move the minimum further than the roots have to go.
        softening = soft_force(system, here.at, jnp.zeros_like(roots.offset), core)
        shift = size(here.inverse @ (softening - here.at.residual), here.at.room)
        core *= jnp.sqrt(jnp.minimum(1, _CORE_SHIFT * radius / shift))
        enough = jnp.maximum(0.5, _MAX_GAIN * shortfall(here, here.remaining))
        moves, losses, iterations = _descend(
            method.optimizer,
            system,
            here.at,
            radius,
            core,
            lambda force: shortfall(here, here.inverse @ force) <= enough,
        )
        roots = roots._replace(offset=roots.offset + moves)
        log = record(log, iterations, losses, system.unit, core * jnp.abs(system.unit))
        # After a round that found nothing better, the next would only repeat it.
        rounds = jnp.where(jnp.any(moves != 0), rounds + 1, goal.rounds)
        return roots, gauge(system, roots), rounds, log

    roots, here, _, log = lax.while_loop(unfinished, one_round, (roots, here, jnp.array(0), log))
    return roots, shortfall(here, here.remaining) <= 1, log


class _Iterate(NamedTuple):
    position: Array
    memory: Any
    best: Array
    best_loss: Array


def _descend(
    optimizer: optax.GradientTransformation,
    system: System,
    at: Linearised,
    radius: Array,
    core: Array,
    is_close: Any,
) -> tuple[Array, tuple[Array, Array], Array]:
    """One round: the best moves found, the loss before and after, and the iterations used."""
    # The distance to the nearest neighbour or pole, smoothed and weighted by charge.
    reach = lax.rsqrt(
        jnp.sum(jnp.abs(system.weights) * jnp.abs(at.to_poles) ** 2, axis=1)
        + 2 * jnp.sum(jnp.abs(at.to_roots) ** 2, axis=1)
    )
    unit = radius * jnp.max(at.room / reach) * reach

    def moves(position: Array) -> Array:
        return unit * lax.complex(*jnp.split(position, 2))

    def loss(position: Array) -> Array:
        scaled = reach**2 / unit * soft_force(system, at, moves(position), core)
        return jnp.sum(scaled.real**2 + scaled.imag**2) / 2

    optimizer = optax.with_extra_args_support(optimizer)
    origin = jnp.zeros(2 * len(reach))
    memory = optimizer.init(origin)
    # A line search has already evaluated the point that it accepted.
    stores_gradient = optax.tree_utils.tree_get(memory, "grad") is not None

    def step(_: Array, now: _Iterate) -> _Iterate:
        if stores_gradient:
            value, grad = optax.value_and_grad_from_state(loss)(now.position, state=now.memory)
        else:
            value, grad = jax.value_and_grad(loss)(now.position)
        update, memory = optimizer.update(
            grad, now.memory, now.position, value=value, grad=grad, value_fn=loss
        )
        best = select(value < now.best_loss, (now.position, value), (now.best, now.best_loss))
        return _Iterate(now.position + update, memory, *best)

    def several_steps(carry: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        now = lax.fori_loop(0, _CHECK_EVERY, step, carry[0])
        close = is_close(soft_force(system, at, moves(now.best), core))
        return now, carry[1] + _CHECK_EVERY, close | ~jnp.all(jnp.isfinite(now.position))

    first_loss = loss(origin)
    last, iterations, _ = lax.while_loop(
        lambda carry: ~carry[2] & (carry[1] < _ROUND_LENGTH),
        several_steps,
        (_Iterate(origin, memory, origin, first_loss), jnp.array(0), jnp.array(False)),
    )
    unscale = (unit[0] / reach[0]) ** 2
    return moves(last.best), (first_loss * unscale, last.best_loss * unscale), iterations
