"""The pairing model by descent alone, on detours from g = 0 or from strong coupling.

A cold start can reach zero loss on any eigenstate, so only the path names the state. Along a grid,
each detour goes on from where it was at the last coupling. Near a collision of roots with a level
the loss has a valley too flat to descend; there the results are means over the detour's circle.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation import descent, detours, newton, steps
from rgjax._continuation.descent import Goal, Method
from rgjax._continuation.detours import Detours, Landing, Trail
from rgjax._continuation.history import Recorder, new_recorder
from rgjax._continuation.landing import CIRCLE, error_of_mean, roots_of_mean
from rgjax._equations import bethe
from rgjax._limits import ENERGY_TOLERANCE
from rgjax._models.model import Roots, System
from rgjax._models.problem import Problem, accuracy_scale
from rgjax._models.rational import RATIONAL
from rgjax._numerics.layout import layout_for
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import repeated, select, take, where_rows
from rgjax._pairing import paths
from rgjax._pairing.paths import ORIGIN, Setup
from rgjax._pairing.points import Options
from rgjax._status import Status

# Branch points approach the real axis about as 1/Ω, so the detours narrow with the number of slots.
_WIDEST_DETOUR = 0.2
_DETOUR_TIMES_SLOTS = 4.0
# Within this share of the distance between charges, the Hessian tells faithfully how far the
# solution is.
_FINAL_DISTANCE = 1e-7
_FINAL_ROUNDS = 60
_AGREES = descent.ON_PATH._replace(distance=1e-5)
# The drop to the axis gets this many steps more than all before it; then the circle is cheaper.
_DROP_ITERATIONS = 3000
_MAX_STAGES = 20_000
_LAGUERRE_STEPS = 4
_ORDER = 3


class Circle(NamedTuple):
    """Roots at the couplings g (1 + radius × CIRCLE), and the error of the energy."""

    roots: Roots
    radius: Array
    error: Array


def _rounding(system: System, roots: Roots) -> Array:
    sizes = jnp.abs(system.poles[roots.anchor]) + jnp.abs(system.unit * roots.offset)
    return 2 * EPS * jnp.sum(sizes)


def _on_axis(system: System, roots: Roots, error: Array) -> Circle:
    """Roots at g itself, as a circle of no radius."""
    return Circle(repeated(roots, len(CIRCLE)), jnp.zeros(()), error + _rounding(system, roots))


def _at_nodes(
    problem: Problem, g: Array, circle: Circle, function: Callable[[System, Roots], Array]
) -> Array:
    def at_node(node: Array, roots: Roots) -> Array:
        return function(RATIONAL.bethe(problem, node), roots)

    return jax.vmap(at_node)(g * (1 + circle.radius * CIRCLE), circle.roots)


def _best(problem: Problem, g: Array, tolerance: Array, landing: Landing) -> Circle:
    """The landing's roots on the axis if they serve, and otherwise its circle."""
    system, roots = RATIONAL.bethe(problem, g + 0j), detours.on_axis(landing)
    direct = _on_axis(system, roots, landing.sum_errors[0])
    # On the axis the roots must come in conjugate pairs.
    real = bethe.same_roots(system, roots, roots._replace(offset=jnp.conj(roots.offset)))
    circle = Circle(take(landing.roots, slice(1, None)), landing.angle, direct.error)
    sums = jnp.sum(_at_nodes(problem, g, circle, bethe.positions), axis=1)
    error = error_of_mean(sums) + jnp.max(landing.sum_errors[1:]) + _rounding(system, roots)
    return select(real & (direct.error <= tolerance), direct, circle._replace(error=error))


def _is_strong(setup: Setup, g: Array) -> Array:
    return g > setup.halfway


def _anneal(method: Method, setup: Setup, g: Array, goal: Goal, tolerance: Array) -> Detours:
    problem = setup.problem
    gaps = jnp.abs(problem.z[:, None] - problem.z)
    # The first step ends where no shell yet feels another.
    weak = 0.025 * jnp.min(jnp.where(gaps > 0, gaps, jnp.inf)) / jnp.max(problem.slots)

    def start(angle: Array) -> steps.Position:
        rate, roots = g * (1 + 1j * angle), setup.uncoupled
        stride = jnp.minimum(weak / jnp.abs(g), 1)
        uncoupled = steps.start(roots, ORIGIN * stride, rate * roots.offset, stride, _ORDER)
        t = jnp.maximum(setup.strong_coupling / g, 1.1)
        offset = setup.collapsed + (setup.centre - problem.z[roots.anchor]) / (rate * t)
        strong = steps.start(
            roots._replace(offset=offset), t, rate * setup.collapsed, t / 4, _ORDER
        )
        return select(_is_strong(setup, g), strong, uncoupled)

    def leg(path: newton.Path, number: Array, log: Recorder) -> tuple[steps.Corrector, Array]:
        aim = select((number == detours.RISE) | (number == detours.NARROW), _AGREES, goal)
        short = jnp.minimum(method.max_iterations, 2 * log.iterations + _DROP_ITERATIONS)
        limit = jnp.where(number == detours.DROP, short, method.max_iterations)
        corrector = descent.corrector(method._replace(max_iterations=limit), path, aim, log)
        return corrector, jnp.where(log.iterations < method.max_iterations, _MAX_STAGES, 0)

    def verdict(landing: Landing) -> Array:
        accurate = _best(problem, g, tolerance, landing).error <= tolerance
        cause = jnp.where(jnp.all(landing.reached[1:]), Status.PRECISION_LOST, Status.NOT_CONVERGED)
        return jnp.where(accurate, Status.OK, cause)

    return Detours(
        lambda along, height: RATIONAL.bethe(problem, g * along * (1 + height)),
        start,
        jnp.minimum(_WIDEST_DETOUR, _DETOUR_TIMES_SLOTS / jnp.sum(problem.slots)),
        leg,
        verdict,
        Status.NOT_CONVERGED,
    )


def _from_start(
    method: Method, system: System, start: Array, goal: Goal, log: Recorder
) -> tuple[Roots, Array, Recorder]:
    roots = bethe.anchored(system, start)
    # The loss is symmetric about the real axis, so real roots would never leave it unaided.
    here = descent.estimate(system, roots)
    sides = 1 - 2 * (jnp.argsort(jnp.argsort(start.real)) % 2)
    nudge = 0.05j * sides * here.at.clearance * jnp.minimum(here.distance, 1)
    roots = roots._replace(offset=roots.offset + nudge)
    return descent.settle(method, system, roots, descent.estimate(system, roots), goal, log)


def _tolerance(problem: Problem, g: Array) -> Array:
    """The error allowed in the energy, before the energy itself is known.

    The coupling moves it by at most M |g| Ω, which gives a lower bound on |E|.
    """
    bare = (
        jnp.abs(problem.state @ problem.z) - problem.state.sum() * jnp.abs(g) * problem.slots.sum()
    )
    return ENERGY_TOLERANCE * accuracy_scale(problem, g[None], jnp.maximum(bare, 0)[None])[0]


def _at_one_coupling(
    method: Method, setup: Setup, confirm: bool, last: tuple[Array, Trail], point: tuple
) -> tuple[tuple[Array, Trail], tuple[Circle, Array, Recorder]]:
    (last_g, trail), (g, valid, start), problem = last, point, setup.problem
    system, tolerance = RATIONAL.bethe(problem, g + 0j), _tolerance(problem, g)
    goal = Goal(_FINAL_DISTANCE, tolerance / 8, _FINAL_ROUNDS)
    active, log, settled = valid & (g != 0), new_recorder(), jnp.array(True)
    if start is not None:
        aim = goal._replace(rounds=jnp.where(active, goal.rounds, 0), setback=jnp.inf)
        own, settled, log = _from_start(method, system, start, aim, log)
    named = jnp.array(True)
    # Only a path can say which state some roots are, so it runs after a start too.
    if confirm:
        goes_on = (last_g / g > 0) & (_is_strong(setup, last_g) == _is_strong(setup, g))
        positions = jax.vmap(steps.rescaled, (0, None))(trail.positions, last_g / g)
        trail = Trail(positions, jnp.where(goes_on, trail.angles, jnp.nan), trail.lost)
        family = _anneal(method, setup, g, goal, tolerance)
        landing, status, log, trail = detours.resume(family, active & settled, log, trail)
        circle, last = _best(problem, g, tolerance, landing), select(active, (g, trail), last)
        if start is not None:
            reached = bethe.anchored(system, read_off(problem, g, circle)[1])
            named = (status == Status.OK) & bethe.same_roots(system, own, reached)
    if start is not None:
        circle = _on_axis(system, own, bethe.error_bounds(system, own)[1])
        status = jnp.select(
            [~settled, ~named, ~(circle.error <= tolerance)],
            [Status.NOT_CONVERGED, Status.STATE_UNCONFIRMED, Status.PRECISION_LOST],
            Status.OK,
        )
    return last, (circle, status, log)


def search(
    method: Method,
    problem: Problem,
    pairs: int,
    g: Array,
    valid: Array,
    start: Array | None,
    confirm: bool,
) -> tuple[Circle, Array, Recorder]:
    """Descend at each coupling [G]. Returns where each descent ended, its status and its log."""
    setup = paths.prepare(Options(pairs, layout_for()), problem, g)
    strong = _is_strong(setup, g)
    order = jnp.lexsort((jnp.where(strong, -g, jnp.abs(g)), strong, g < 0))
    nowhere = steps.start(setup.uncoupled, jnp.ones(()), setup.collapsed, 1.0, _ORDER)
    _, found = lax.scan(
        functools.partial(_at_one_coupling, method, setup, confirm),
        (jnp.zeros(()), detours.no_trail(nowhere)),
        take((g, valid, start), order),
    )
    circle, status, log = take(found, jnp.argsort(order))
    # At g = 0 the roots are the levels. Their offsets are needed only for derivatives.
    uncoupled = RATIONAL.bethe(problem, jnp.zeros((), complex))
    origin = bethe.polished(uncoupled, setup.uncoupled, _LAGUERRE_STEPS)
    at_zero = repeated(_on_axis(uncoupled, origin, jnp.zeros(())), len(g))
    return where_rows(g == 0, at_zero, circle), jnp.where(g == 0, Status.OK, status), log


def read_off(problem: Problem, g: Array, circle: Circle) -> tuple[Array, Array, Array]:
    """The energy and the rapidities, both differentiable, and whether the latter were found."""
    around = _at_nodes(problem, g, circle, bethe.differentiable_positions)
    energy = jnp.mean(jnp.sum(around, axis=1).real)
    direct, count = circle.radius == 0, around.shape[1]
    # Where they are not needed, any distinct points keep NaN out of the derivatives.
    nodes = jnp.where(direct, jnp.arange(count), around)
    roots, found = roots_of_mean(jnp.zeros((count, count)), nodes, ~direct, jnp.ones(count, bool))
    return energy, jnp.where(direct, around[0], roots), direct | found
