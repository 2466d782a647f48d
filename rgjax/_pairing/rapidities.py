"""The rapidity engine, for any spectrum: Newton's method on the roots, panel by panel along g.

Each lane takes one path for all its couplings of one sign. A collision near the end of a panel
can leave some short of full accuracy, and these take a second path, whose panels end elsewhere.
Each coupling that still falls short gets up to two tilted paths. The best result stands.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation import chebyshev, newton, panels
from rgjax._continuation.panels import Covered
from rgjax._continuation.steps import Attempt, Correction, Corrector
from rgjax._equations import bethe, observables
from rgjax._equations.observables import Observables
from rgjax._limits import ENERGY_TOLERANCE, OCCUPATION_TOLERANCE
from rgjax._models.model import Roots, System
from rgjax._models.problem import Problem, accuracy_scale, level_range
from rgjax._numerics import lanes, loops, queues
from rgjax._numerics.planar import Planar, joined, split
from rgjax._numerics.scalars import EPS, magnitude
from rgjax._numerics.trees import put, repeated, take, where_rows
from rgjax._pairing import paths, real_roots, resonances
from rgjax._pairing.paths import Path, Setup
from rgjax._pairing.points import (
    Nodes,
    Options,
    Points,
    in_trajectories,
    is_open,
    masked,
    sums_to,
    with_blank_nodes,
)
from rgjax._polynomial import collocation
from rgjax._polynomial.polynomial import Finder
from rgjax._runtime import reports
from rgjax._status import Status

# Occupations are derivatives, so the last terms of their series are larger by about this factor.
_DERIVATIVE_SIZE = 300.0
_WORTH_ANOTHER_PATH = 10 * panels.ACCURATE
_ONLY_A_TILT_HELPS = 1e-9
_CROWDED = 0.15  # a root's distance from its level, against that level's gap
# A coupling has up to four attempts: two plain paths whose panels end at different margins, and
# then one tilted in either direction.
_TILT_SIGNS = np.array([0.0, 0.0, 1.0, -1.0])
_MARGINS = np.array([0.25, 0.8, 0.8, 0.8])
_FIRST_TILTED, _DONE = 2, 4


class _PanelValues(NamedTuple):
    """What the panels gave at each coupling, and the path that led there; [G, ..., lanes]."""

    covered: Covered
    path: Path
    direction: Array


def _sample(
    options: Options, setup: Setup, path: Path, roots: Roots, t: Array
) -> tuple[Observables, Observables]:
    """The observables at one node, and the sizes against which their errors are judged.

    The energy is sampled as (E − E₀)/g, which is bounded at all g.
    """
    model, problem = options.model, setup.problem
    system, rate = paths.system_and_rate(model, setup, path, t)
    at = bethe.linearise(system, roots)
    moved = bethe.pole_gaps(system, roots.anchor, setup.uncoupled.anchor) * (1 / system.unit)
    terms = jnp.where(roots.present, jnp.stack([moved, roots.offset]), 0)
    summed = 0.0 if model.quadratic is None else 1.0
    terms *= summed
    lambdas, lambda_sizes = observables.lambdas_from_roots(model, problem, at.to_poles)
    values = Observables(jnp.sum(terms, axis=(0, 1)), None, lambdas, None)
    size = jnp.max(model.residue(problem.z), axis=0) + jnp.sum(magnitude(terms), axis=(0, 1))
    sizes = Observables(size, None, lambda_sizes, None)
    if not options.occupations:
        return values, sizes
    (velocity,) = bethe.solve_linear(at, bethe.drift(system, rate, roots, at))
    occupations = observables.occupations_from_roots(model, problem, at.to_poles, velocity)
    return (
        values._replace(pairing=-summed * jnp.sum(velocity, axis=0), occupations=occupations),
        sizes._replace(
            pairing=_DERIVATIVE_SIZE * sizes.energy,
            occupations=jnp.full(occupations.shape, _DERIVATIVE_SIZE),
        ),
    )


def _reporting(corrector: Corrector, share: Callable[[Array], Array]) -> Corrector:
    def correct(attempt: Attempt, memory: Any) -> tuple[Correction, Any]:
        reports.tell_from_program("following the rapidities", share(attempt.t))
        return corrector.correct(attempt, memory)

    return corrector._replace(correct=correct)


def crowding(problem: Problem, g: Array, nodes: Roots) -> Array:
    """[G, lanes]: above 1 if two roots crowd a level that has another within |g|, and else 0.

    There g hardly moves the roots, so a complex g does not take them clear of a collision. The
    values survive that, but the derivatives of the correlations lose twice as many digits.
    """
    gaps = jnp.abs(problem.z[:, None] - problem.z)
    gaps = jnp.min(jnp.where((gaps > 0) & (problem.slots > 0), gaps, jnp.inf), axis=1)
    gaps = jnp.take_along_axis(gaps[None, None], nodes.anchor, axis=2) / jnp.abs(g[:, None, None])
    closeness = jnp.where(nodes.present & (gaps < 1), _CROWDED * gaps / magnitude(nodes.offset), 0)
    return jnp.max(closeness * (jnp.sum(closeness > 1, axis=2, keepdims=True) > 1), axis=(1, 2))


def _energy_and_accuracy(
    options: Options, problem: Problem, g: Array, covered: Covered
) -> tuple[Array, Array, Array]:
    """[B, G]: the energy, a bound on its error, and whether the point has the stated accuracy."""
    values, errors = covered.values, covered.errors
    bare = problem.z * problem.state
    energy = jnp.sum(bare, axis=1, keepdims=True) + g * values.energy
    error = jnp.abs(g) * (errors.energy + 4 * EPS * jnp.abs(values.energy))
    error += 2 * EPS * jnp.sum(jnp.abs(bare), axis=1, keepdims=True)
    scale = accuracy_scale(problem, g, energy, options.model.residue(problem.z))
    accurate = error <= ENERGY_TOLERANCE * scale
    if options.occupations:
        # A gradient doubles an occupation's error.
        accurate &= errors.occupations <= OCCUPATION_TOLERANCE / 2
    return energy, error, accurate


def _lanes_first(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tree)


def _doubt_and_rank(
    options: Options, problem: Problem, g: Array, covered: Covered
) -> tuple[Array, Array]:
    """[G, lanes]: a path's doubt decides whether another is tried, and the lowest rank wins.

    Both are the tail of its series, unless the correlations may be differentiated along it.
    """
    if not (options.nodes and options.occupations and options.model.uniform):
        return covered.tail, covered.tail
    # Only a tilt moves crowded roots apart, so crowding counts as a tail that asks for one.
    doubt = jnp.fmax(covered.tail, _ONLY_A_TILT_HELPS * crowding(problem, g, covered.nodes))
    # A path that misses the stated accuracy ranks behind all that meet it, however crowded.
    accurate = _energy_and_accuracy(options, *_lanes_first((problem, g, covered)))[2].T
    return doubt, jnp.where(accurate, jnp.minimum(doubt, 1), 2 + covered.tail)


def _follow(
    options: Options, setup: Setup, g: Array, wanted: Array, homes: Array | None = None
) -> tuple[_PanelValues, Array]:
    """Follow paths until each `wanted` coupling [G, lanes] is accurate or has tried them all.

    Also returns the Newton steps of each lane.
    """
    scalar, vector = jnp.zeros_like(setup.centre), jnp.zeros_like(setup.tilt)
    kept = options._replace(lambdas=options.lambdas or options.rapidities).kept
    zeros = Observables(scalar, scalar, vector, vector)
    blank = panels.uncovered(
        kept(zeros), paths.origin(setup), len(g), options.rapidities, options.nodes
    )

    def next_path(_: Array, carry: tuple[Array, Array, _PanelValues, Array]) -> tuple:
        attempts, best, found, corrections = carry
        attempt = jnp.min(attempts, axis=0)
        due = (attempts == attempt) & (attempt < _DONE)
        first = jnp.arange(len(g))[:, None] == jnp.argmax(due, axis=0)
        # Each path serves at least the `first` coupling that is due, so every iteration gains.
        side = (g < 0) == jnp.any(first & (g < 0), axis=0)
        chosen = due & jnp.where(attempt < _FIRST_TILTED, side, first)
        if homes is not None:
            # Couplings that start from the same half interval of 1/g, and go the same way from
            # there, share a path.
            home, above = (jnp.sum(jnp.where(first, x, 0), axis=0) for x in (homes, g * homes >= 1))
            shares = (homes == home) & ((g * homes >= 1) == above)
            chosen = jnp.where(home != 0, due, chosen) & shares
        targets = jnp.where(chosen, g, jnp.nan)
        tilt_sign, margin = (jnp.take(x, attempt, mode="clip") for x in (_TILT_SIGNS, _MARGINS))
        plan = paths.plan(setup, targets, tilt_sign)
        if homes is not None:
            plan = resonances.from_home(options, setup, plan, home * jnp.any(due, axis=0), targets)
            margin = resonances.short_of_resonance(margin, home * (attempt == 0), targets)
        path, direction, begin, start = plan
        goals = direction * jnp.arcsinh(targets / path.unit)

        def system_at(t: Array) -> System:
            return paths.system_and_rate(options.model, setup, path, t)[0]

        def share(t: Array) -> Array:
            return jnp.min((direction * jnp.arcsinh(t.real) - begin) / (jnp.nanmax(goals) - begin))

        corrector = newton.corrector(system_at)
        covered, count = panels.cover(
            _reporting(corrector, share) if options.reports else corrector,
            start,
            begin,
            lambda p: jnp.sinh(direction * p),
            functools.partial(_sample, options, setup, path),
            options._replace(lambdas=True).kept(zeros),
            goals,
            margin,
            600 + 60 * options.capacity,
            blank,
        )
        doubt, rank = _doubt_and_rank(options, setup.problem, g, covered)
        found = lanes.fill(found, _PanelValues(covered, path, direction), rank < best)
        following = jnp.maximum(
            attempt + 1, jnp.where(doubt > _ONLY_A_TILT_HELPS, _FIRST_TILTED, 0)
        )
        following = jnp.where(doubt > _WORTH_ANOTHER_PATH, following, _DONE)
        if homes is not None:
            # A tilted path would have to start from g = 0, so a coupling with a home gets none.
            following = jnp.where((homes != 0) & (following >= _FIRST_TILTED), _DONE, following)
        return (
            jnp.where(chosen, following, attempts),
            jnp.fmin(best, rank),
            found,
            corrections + count,
        )

    found = _PanelValues(blank, *repeated((Path(scalar + 1, scalar, scalar), scalar + 1), len(g)))
    return loops.bounded(
        lambda carry: jnp.any(carry[0] < _DONE),
        next_path,
        (jnp.where(wanted, 0, _DONE), blank.tail, found, scalar.astype(jnp.int32)),
        _DONE * len(g),
    )[1][2:]


def _nodes(g: Array, found: _PanelValues) -> Nodes:
    """The complex couplings around one real g, with the roots there, for its derivatives."""
    covered, path, direction = found
    p = direction * jnp.arcsinh(g / path.unit)
    around = covered.centre + covered.half_width * chebyshev.ELLIPSE
    t = jnp.sinh(direction * around)
    weight = chebyshev.weights((p - covered.centre) / covered.half_width)
    rate = jnp.cosh(around) / jnp.cosh(p)
    return Nodes(covered.nodes, path.unit * t, rate, path.displacement(t), weight)


def _reach(
    options: Options, setup: Setup, problem: Problem, g: Array, wanted: Array
) -> tuple[_PanelValues, Array | bool, Array]:
    """Call `_follow`, and put the problems' axis first.

    The second result says where the state is beyond doubt, in a model that has resonances.
    """

    def follow(options: Options, *given: Array) -> tuple[_PanelValues, Array]:
        found, corrections = _follow(options, setup, *(x.T for x in given))
        return _lanes_first(found), corrections

    if options.model.narrowest_crossing is None:
        found, corrections = follow(options, g, wanted)
        return found, True, corrections
    # At a crossing only the occupations tell the two states apart.
    given = resonances.from_both_sides(options.model, problem, g, wanted)
    found, corrections = follow(options._replace(lambdas=True, occupations=True), *given)
    return *resonances.judged(options.model, problem, found, *given), corrections


def _for_any_padding(roots: Roots, levels: int, poles: int) -> Roots:
    """With anchors that stay valid when levels are added or cut off. A model's further poles follow
    the levels, so they are counted from the end."""
    anchor = jnp.where(roots.anchor < levels, roots.anchor, roots.anchor - poles)
    return roots._replace(anchor=jnp.where(roots.present, anchor, 0))


def _are_found(finder: Finder, problem: Problem, rapidities: Array, known: Array) -> Array:
    """[B, G]: whether a finder that the caller chose gets the roots from their polynomial too."""

    def at_one(problem: Problem, roots: Array, known: Array) -> Array:
        roots -= jnp.mean(roots.real)
        width = jnp.maximum(level_range(problem.z, problem.slots > 0)[1], jnp.abs(roots).max())
        # No finder has to cope with NaN.
        idle = jnp.linspace(0, 1, len(roots))
        return collocation.finds(finder, jnp.where(known & (width > 0), roots / width, idle))

    columns = rapidities.swapaxes(0, 1), known.T
    return lax.map(lambda column: jax.vmap(at_one)(problem, *column), columns).T


def side_by_side(
    options: Options, problem: Problem, g: Array, wanted: Array
) -> tuple[Points, Array]:
    """The `wanted` points of problems [B, L], and each problem's Newton steps."""
    setup = paths.prepare_batch(options, problem, g)
    poles = options.model.bethe(setup.problem, g[:, 0]).poles.T
    found, confirmed, corrections = _reach(options, setup, problem, g, wanted)
    energy, error, accurate = _energy_and_accuracy(options, problem, g, found.covered)
    status = jnp.where(accurate, Status.OK, Status.PRECISION_LOST)
    status = jnp.where(accurate | confirmed, status, Status.STATE_UNCONFIRMED)
    status = jnp.where(jnp.isfinite(found.covered.tail), status, Status.PATH_LOST)

    values = options.kept(found.covered.values._replace(energy=energy))
    points = Points(values, None, error, status.astype(jnp.int8), wanted)
    if options.nodes:
        tilt = jnp.broadcast_to(setup.tilt.T[:, None], (*g.shape, len(setup.tilt)))
        nodes = jax.vmap(jax.vmap(_nodes))(g, found)
        nodes = nodes._replace(roots=_for_any_padding(nodes.roots, len(setup.tilt), poles.shape[1]))
        points = points._replace(nodes=nodes, tilt=tilt)
    if not options.rapidities:
        return masked(points), corrections

    ok = points.status == Status.OK
    roots, arrived, count = real_roots.land(options, setup, g, ok, found.path, found.covered)
    home = jnp.take_along_axis(poles[:, None], roots.anchor, axis=2)
    rapidities = jnp.where(roots.present, home + g[..., None] * roots.offset, 0)
    scale = accuracy_scale(problem, g, energy, options.model.residue(problem.z))
    if options.root_finder is not None:
        arrived &= _are_found(options.root_finder, problem, rapidities, ok & arrived)
    failed = ok & ~(arrived & sums_to(Planar.of(rapidities).sum(-1), energy, scale))
    points = points._replace(
        rapidities=rapidities,
        status=jnp.where(failed, jnp.int8(Status.RAPIDITIES_FAILED), points.status),
        roots=_for_any_padding(roots, len(setup.tilt), poles.shape[1]) if options.nodes else None,
    )
    return masked(points), corrections + count


def _filled(options: Options, problem: Problem, g: Array, earlier: Points) -> Points:
    """The hand-over: solve those of the `earlier` points that are still open, and keep the rest."""
    wanted = is_open(earlier.status)
    found = where_rows(wanted, side_by_side(options, problem, g, wanted)[0], earlier)
    if not (options.rapidities and options.trajectories):
        return found
    return where_rows(jnp.any(wanted, axis=1), in_trajectories(options, problem, g, found), earlier)


def solve(options: Options, problem: Problem, g: Array, points: Points) -> Points:
    """Fill the `points` that are still open. Only problems with such points are gathered."""
    points = with_blank_nodes(options, problem, points)
    if len(g) == 1:
        # One problem needs no queue, which is slow to compile.
        return _filled(options, problem, g, points)
    given = problem, g, points
    shape = problem.z.shape[1], options.capacity, g.shape[1]
    size = min(len(g), options.layout.group(*shape, keeps_roots=options.rapidities))
    # The two signs of g share no path. Where lanes are cheap, each gets one of its own.
    sides = (
        jnp.stack([~(g < 0), g < 0]) if options.layout.is_wide else jnp.ones((1, *g.shape), bool)
    )

    def solve_group(queued: queues.Group, current: Points) -> Points:
        side, rows = queued.rows, queued.columns
        problem, g, earlier = take(given, rows)
        # The couplings of the other side get a status that no solver takes up.
        status = jnp.where(sides[side, rows], earlier.status, jnp.int8(Status.INVALID_INPUT))
        found = _filled(options, problem, g, earlier._replace(status=status))
        return put(current, (side, rows), split(found))

    hard = jnp.any(sides & is_open(points.status), axis=2)
    found = joined(
        queues.where_needed(hard, size, solve_group, repeated(split(points), len(sides)))
    )
    if len(sides) == 1:
        return take(found, 0)
    return where_rows(g < 0, take(found, 1), take(found, 0))


def with_newton_steps(options: Options, problem: Problem, g: Array) -> tuple[Points, Array]:
    """One problem at the couplings g, and what it cost this engine, for benchmarks."""
    return take(
        side_by_side(options, repeated(problem, 1), g[None], jnp.ones((1, len(g)), bool)), 0
    )


@functools.partial(jax.jit, static_argnums=0)
def newton_steps(options: Options, problem: Problem, g: Array) -> Array:
    return with_newton_steps(options, problem, g)[1]
