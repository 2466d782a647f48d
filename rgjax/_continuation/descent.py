"""Descent on ½‖∇W‖² with any optax optimiser, as a corrector.

Re W is harmonic, so solutions are its saddles; they are the zeros of this loss. The descent runs
in rounds. Each rescales the problem so that the solution is about one unit away, which lets one
learning rate serve every scale. The whole Hessian of W only measures that distance: no root ever
moves by a Newton step.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from rgjax._continuation import newton, soft_core, steps
from rgjax._continuation.history import Recorder, record
from rgjax._equations import bethe
from rgjax._equations.bethe import Linearised
from rgjax._models.model import Roots, System
from rgjax._numerics import loops
from rgjax._numerics.scalars import squared_modulus
from rgjax._numerics.trees import select

_ROUND_LENGTH = 600
_PATIENCE = 48  # steps that do not halve a small loss, after which a fresh round does better
_CHECK_EVERY = 6
# A round cannot gain more than this: its Hessian and its core belong to where it began.
_MAX_GAIN = 1e-4
_STALL, _MAX_STALLS = 8, 64
# Distances are in units of each root's clearance.
_LONGEST_MOVE = 0.5
_SMALLEST_CORE = 1e-6
_CORE_SHIFT = 0.2
# Beside a collision, an error too small to count can still change the soft part of the Hessian.
_STEADY_HESSIAN = 0.03


class Goal(NamedTuple):
    """When to stop.

    Attributes:
        distance: Largest distance of a root from the solution, against its clearance.
        total: Largest sum of those distances, as an energy.
        rounds: Give up after this many rounds.
        setback: Or after one that multiplies the distance by more than this.
    """

    distance: Array | float
    total: Array | float
    rounds: Array | int
    setback: Array | float = 2.0


ON_PATH = Goal(distance=4e-3, total=jnp.inf, rounds=8)


class Method(NamedTuple):
    """The optimiser, the first core radius against the clearance, and a cap on all iterations."""

    optimizer: optax.GradientTransformation
    core: Array
    max_iterations: Array


class Estimate(NamedTuple):
    """The equations at some roots, their inverse Hessian, and the way to the solution."""

    at: Linearised
    inverse: Array
    remaining: Array
    weighing: soft_core.Weighing

    @property
    def distance(self) -> Array:
        return size(self.remaining, self.at.clearance)


def size(moves: Array, clearance: Array) -> Array:
    """The largest move in units of clearance; infinite if any is NaN."""
    sizes = jnp.abs(moves) / clearance
    return jnp.max(jnp.where(jnp.isnan(sizes), jnp.inf, sizes))


def estimate(system: System, roots: Roots) -> Estimate:
    at = bethe.linearise(system, roots)
    inverse = bethe.inverse_jacobian(at)
    return Estimate(at, inverse, -inverse @ at.residual, soft_core.weighing(system, at))


def corrector(method: Method, path: newton.Path, goal: Goal, first: Recorder) -> steps.Corrector:
    """One descent at each step of the path, to `goal` at its waypoints. The memory is the log."""

    def correct(attempt: steps.Attempt, log: Recorder) -> tuple[steps.Correction, Recorder]:
        system = path(attempt.t)
        guess = bethe.reanchor(system, attempt.point, attempt.point.present)
        here = estimate(system, guess)
        distance, clearance = here.distance, here.at.clearance
        # If the equations bend within that distance, another solution may be as near.
        bend = size(here.inverse @ soft_core.force(system, here.at, here.remaining, 0.0), clearance)
        contraction = jnp.where(distance > 1e-9, bend / distance, 0)
        near = steps.is_near(distance, contraction)
        aim = select(attempt.final, goal, ON_PATH)
        aim = aim._replace(rounds=jnp.where(near, aim.rounds, 0))
        earlier = log.rounds
        roots, settled, log = settle(method, system, guess, here, aim, log)
        moves = roots.offset - guess.offset
        stayed = size(moves - here.remaining, clearance) <= distance + ON_PATH.distance

        # A shorter step does little for a descent that must go all the way. Steps of one round
        # make up for a few that fail, but a crawl into a collision has only harder ones.
        stalls = log.stalls + jnp.where(attempt.final, _MAX_STALLS // 2, _STALL) * (near & ~settled)
        rounds = log.rounds - earlier
        effort = jnp.where(rounds == 1, -1, rounds) * (settled & ~attempt.final)
        stalls = jnp.maximum(stalls + effort, first.stalls)
        exhausted = stalls >= first.stalls + _MAX_STALLS
        distance = jnp.where(near & ~(settled & stayed), jnp.inf, distance)
        found = steps.Correction(
            roots, system.unit * moves, None, distance, contraction, settled, exhausted
        )
        return found, log._replace(stalls=stalls)

    return steps.Corrector(correct, functools.partial(newton.move, path))


def settle(
    method: Method, system: System, roots: Roots, here: Estimate, goal: Goal, log: Recorder
) -> tuple[Roots, Array, Recorder]:
    """Descend from `roots`, seen as `here`. Returns the new roots and whether `goal` is met."""

    def shortfall(here: Estimate, force: Array) -> Array:
        remaining = here.inverse @ force
        total = jnp.abs(system.unit) * jnp.sum(jnp.abs(remaining))
        left = jnp.maximum(size(remaining, here.at.clearance) / goal.distance, total / goal.total)
        return jnp.maximum(left, here.weighing.without_cancelling(force) / _STEADY_HESSIAN)

    def unfinished(carry: tuple[Roots, Estimate, Array, Recorder]) -> Array:
        _, here, rounds, log = carry
        left = shortfall(here, here.at.residual)
        in_budget = (rounds < goal.rounds) & (log.iterations < method.max_iterations)
        return (left > 1) & jnp.isfinite(left) & in_budget

    def one_round(_: Array, carry: tuple[Roots, Estimate, Array, Recorder]) -> Any:
        roots, here, rounds, log = carry
        radius = jnp.minimum(here.distance, _LONGEST_MOVE)
        # The core shrinks with the distance left, and by half a round whatever happens.
        share = method.core * jnp.minimum(radius / _LONGEST_MOVE, 0.5**rounds)
        core = jnp.where(share > _SMALLEST_CORE, share, 0) * jnp.min(here.at.clearance)
        # In a flat valley, that core would move the minimum further than the roots have to go.
        softening = soft_core.force(system, here.at, jnp.zeros_like(roots.offset), core)
        shift = size(here.inverse @ (softening - here.at.residual), here.at.clearance)
        core *= jnp.sqrt(jnp.minimum(1, _CORE_SHIFT * radius / shift))
        enough = jnp.maximum(0.5, _MAX_GAIN * shortfall(here, here.at.residual))
        moves, losses, iterations = _descend(
            method.optimizer,
            system,
            here,
            radius,
            core,
            lambda force: shortfall(here, force) <= enough,
        )
        roots = roots._replace(offset=roots.offset + moves)
        log = record(log, iterations, losses, system.unit, core * jnp.abs(system.unit))
        # After a round that found nothing better, the next would only repeat it.
        there = estimate(system, roots)
        goes_on = jnp.any(moves != 0) & ~(there.distance > goal.setback * here.distance)
        return roots, there, jnp.where(goes_on, rounds + 1, goal.rounds), log

    start = roots, here, jnp.array(0), log
    roots, here, _, log = loops.bounded(unfinished, one_round, start, goal.rounds)[1]
    return roots, shortfall(here, here.at.residual) <= 1, log


class _Iterate(NamedTuple):
    position: Array
    memory: Any
    best: Array
    best_loss: Array


def _descend(
    optimizer: optax.GradientTransformation,
    system: System,
    here: Estimate,
    radius: Array,
    core: Array,
    is_close: Any,
) -> tuple[Array, tuple[Array, Array], Array]:
    """One round: the best moves found, the loss before and after, and the iterations used."""
    at, weighed = here.at, here.weighing
    reach, scale = weighed.reach, radius * jnp.max(at.clearance / weighed.reach)

    def moves(position: Array) -> Array:
        return scale * reach * lax.complex(*jnp.split(position, 2))

    def measure(force: Array) -> Array:
        return jnp.sum(squared_modulus(weighed(force) / scale)) / 2

    def loss(position: Array) -> Array:
        fixed = lax.stop_gradient(position)
        value, pull = jax.value_and_grad(measure)(soft_core.force(system, at, moves(fixed), core))
        slope = soft_core.force_change(system, at, moves(fixed), core, pull)
        # The last term vanishes, and hands the optimiser the gradient.
        return value + jnp.sum((slope * moves(position - fixed)).real)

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

    def several_steps(_: Array, carry: tuple) -> tuple:
        now, count, halved, _ = carry
        now, count = lax.fori_loop(0, _CHECK_EVERY, step, now), count + _CHECK_EVERY
        halved = select(now.best_loss < halved[0] / 2, (now.best_loss, count), halved)
        is_stuck = (count > halved[1] + _PATIENCE) & (now.best_loss < first_loss / 100)
        close = is_close(soft_core.force(system, at, moves(now.best), core))
        return now, count, halved, close | is_stuck | ~jnp.all(jnp.isfinite(now.position))

    first_loss, zero = loss(origin), jnp.array(0)
    _, (last, iterations, *_) = loops.bounded(
        lambda carry: ~carry[-1],
        several_steps,
        (_Iterate(origin, memory, origin, first_loss), zero, (first_loss, zero), jnp.array(False)),
        -(-_ROUND_LENGTH // _CHECK_EVERY),
    )
    return moves(last.best), (first_loss * scale**2, last.best_loss * scale**2), iterations
