"""The rapidities at real couplings, from the panels that pass above them.

A coupling starts from the roots at the one before, if that is near. Past a collision this fails,
and it descends from the nearest node of its panel instead. If it is itself close to a collision,
it takes the roots of the mean polynomial on a small circle. Short runs of couplings are
independent, so those of all problems form one queue of lanes. On an accelerator a run is a single
coupling.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation import newton, steps
from rgjax._continuation.landing import CIRCLE, roots_of_mean
from rgjax._continuation.panels import Covered
from rgjax._equations import bethe, observables
from rgjax._models.model import Model, Roots, System
from rgjax._numerics import loops, queues
from rgjax._numerics.planar import joined, split
from rgjax._numerics.trees import put, repeated, select, take
from rgjax._pairing import paths
from rgjax._pairing.paths import Path, Setup
from rgjax._pairing.points import Options
from rgjax._runtime import reports

_RUN = 50
# The roots and velocities on the real axis are exact, so a predictor of high order pays.
_ORDER = 5
_ALONG_AXIS, _FROM_NODE, _ROUND_CIRCLE = range(3)
# The circle must be small against the scales on which the polynomial varies: the panel's half
# width, and about g/M.
_RADIUS_IN_PANEL, _RADIUS_TIMES_PAIRS = 0.12, 0.3
# Below this t no root has collided yet, and starting from a complex node would only cost digits.
_WEAK = 0.1
_SAME_LAMBDAS = 1e-5
_BUDGETS = np.array([4, 60, 400])
_NO_LIMIT = 2**30
_EASY_BUDGET = 6  # Newton steps, enough for most couplings that are far from a collision


class _Target(NamedTuple):
    """The coupling at which each lane wants its roots, with what the panel there has found."""

    wanted: Array
    g: Array
    path: Path
    nearest: steps.Position
    lambdas: Array
    half_width: Array


class _Landed(NamedTuple):
    """Where a lane ended. It is `ok` if its roots give the same Λ as the panel did."""

    position: steps.Position
    path: Path
    ok: Array
    corrections: Array


class _Pass(NamedTuple):
    """The approaches that one pass over the queue tries, and the most Newton steps for each."""

    first_approach: Array
    last_approach: Array
    budget: Array


_EVERY_APPROACH = np.array([[_ALONG_AXIS, _ROUND_CIRCLE, _NO_LIMIT]], np.int32)
# Thousands of lanes would all wait for the hardest. So the easy couplings go first, and each pass
# takes only those that are left.
_EASY_FIRST = np.array(
    [
        [_FROM_NODE, _FROM_NODE, _EASY_BUDGET],
        [_FROM_NODE, _FROM_NODE, _NO_LIMIT],
        [_ROUND_CIRCLE, _ROUND_CIRCLE, _NO_LIMIT],
    ],
    np.int32,
)


def _land(
    options: Options, setup: Setup, effort: _Pass, last: _Landed, target: _Target
) -> tuple[_Landed, tuple[Roots, Array, Array]]:
    wanted, g, path, nearest, lambdas, half_width = target

    def system_at(t: Array) -> System:
        return paths.system_and_rate(options.model, setup, path, t)[0]

    t = jnp.maximum(g / path.unit, paths.ORIGIN) + 0j
    node = steps.with_order(select(t.real < _WEAK, paths.origin(setup), nearest), _ORDER)
    follows = (
        last.ok & (last.path.unit == path.unit) & (last.path.tilt_sign == 0) & (path.tilt_sign == 0)
    )
    follows &= jnp.abs(t - last.position.t) < jnp.minimum(jnp.abs(t - node.t), last.position.stride)

    pairs = jnp.sum(setup.problem.state, axis=0)
    radius = jnp.minimum(_RADIUS_IN_PANEL * half_width, _RADIUS_TIMES_PAIRS / pairs)
    circle = t * (1 + radius * CIRCLE[:, None])

    def lambdas_at(t: Array, roots: Roots) -> tuple[Array, Array]:
        to_poles = bethe.to_poles(system_at(t), roots)
        return observables.lambdas_from_roots(options.model, setup.problem, to_poles)

    def agrees(own: Array, sizes: Array) -> Array:
        return jnp.all(jnp.abs(own.real - lambdas) <= _SAME_LAMBDAS * sizes, axis=0)

    def attempt(_: Array, carry: tuple[Array, _Landed, Roots]) -> tuple[Array, _Landed, Roots]:
        approach, landed, around = carry
        running, circles = (
            wanted & ~landed.ok & (approach <= effort.last_approach),
            approach == _ROUND_CIRCLE,
        )
        budget = (
            jnp.asarray(_BUDGETS)[jnp.minimum(approach, _ROUND_CIRCLE)]
            + approach * options.capacity
        )
        found = steps.follow(
            newton.corrector(system_at),
            select(approach == _ALONG_AXIS, last.position, node),
            jnp.where(circles, circle, t),
            running * jnp.minimum(budget, effort.budget),
            first=jnp.where(circles, 0, len(circle) - 1),
        )
        ok = found.arrived & (circles | agrees(*lambdas_at(t, found.last.point)))
        new = _Landed(found.last, path, ok, landed.corrections + found.corrections)
        return approach + 1, *select(running, (new, found.visited.point), (landed, around))

    first_approach = jnp.maximum(jnp.where(follows, _ALONG_AXIS, _FROM_NODE), effort.first_approach)
    _, (_, landed, around) = loops.bounded(
        lambda carry: jnp.any(wanted & ~carry[1].ok & (carry[0] <= effort.last_approach)),
        attempt,
        (first_approach, _not_landed(target), repeated(node.point, len(circle))),
        len(_BUDGETS),
    )
    direct, circled = (landed.position.point, landed.ok), landed.ok & (landed.position.t != t)

    def from_circles() -> tuple[Roots, Array]:
        own, sizes = (jnp.mean(x, axis=0) for x in jax.vmap(lambdas_at)(circle, around))
        roots, found = jax.vmap(functools.partial(_from_circle, options.model), -1, -1)(
            setup, path, circle, t.real, around, circled
        )
        return select(circled, (roots, found & agrees(own, sizes)), direct)

    roots, ok = lax.cond(jnp.any(circled), from_circles, lambda: direct)
    return landed, (roots, ok, landed.corrections)


def _from_circle(
    model: Model,
    setup: Setup,
    path: Path,
    circle: Array,
    t: Array,
    around: Roots,
    wanted: Array,
) -> tuple[Roots, Array]:
    """One lane's roots at t, from their polynomial's mean over a small circle, and success."""
    first, g = take(around, 0), path.unit * t

    def offsets(node: Array, roots: Roots) -> Array:
        system = paths.system_and_rate(model, setup, path, node)[0]
        assert system.tilt is not None
        moved = system.poles[roots.anchor] - system.poles[first.anchor]
        moved += system.displacement * system.tilt[roots.anchor]
        return (moved + system.unit * roots.offset) / g

    home = model.bethe(setup.problem, circle[0]).poles[first.anchor]
    nodes = jax.vmap(offsets)(circle, around)
    offset, found = roots_of_mean((home[:, None] - home) / g, nodes, wanted, first.present)
    return first._replace(offset=offset), found


def _not_landed(target: _Target) -> _Landed:
    no = jnp.zeros_like(target.wanted)
    return _Landed(steps.with_order(target.nearest, _ORDER), target.path, no, no.astype(jnp.int32))


def land(
    options: Options, setup: Setup, g: Array, wanted: Array, path: Path, covered: Covered
) -> tuple[Roots, Array, Array]:
    """Roots [B, G, M] where `wanted`, whether they were found, and each problem's Newton steps."""
    assert covered.nearest is not None
    targets = _Target(wanted, g, path, covered.nearest, covered.values.lambdas, covered.half_width)
    if g.size == 1 and not options.reports:
        # So few couplings need no queue, which is slow to compile.
        only = jax.tree.map(lambda x: jnp.moveaxis(x[:, 0], 0, -1), targets)
        alone = _land(options, setup, _Pass(*_EVERY_APPROACH[0]), _not_landed(only), only)[1]
        roots, landed, corrections = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[:, None], alone)
        return roots, landed, corrections[:, 0]
    couplings, is_wide = g.shape[1], options.layout.is_wide
    runs = couplings if is_wide else -(-couplings // _RUN)
    # The last run starts early rather than end short.
    length = -(-couplings // runs)
    columns = np.minimum(np.arange(runs) * length, couplings - length)[:, None] + np.arange(length)
    size = options.layout.group(len(setup.tilt), options.capacity, 1)

    def land_runs(effort: _Pass, queued: queues.Group, results: tuple) -> tuple:
        places = queued.rows[:, None], jnp.asarray(columns)[queued.columns]
        given = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), take(targets, places))
        own = take(setup, (..., queued.rows))

        def land_next(last: _Landed, numbered: tuple[Array, _Target]) -> tuple:
            if options.reports:
                share = (queued.number + numbered[0] / length) / queued.groups
                reports.tell_from_program("reading off the rapidities", share)
            return _land(options, own, effort, last, numbered[1])

        found: Any
        _, found = lax.scan(land_next, _not_landed(take(given, 0)), (jnp.arange(length), given))
        roots, landed, corrections = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found)
        return put(results, places, (split(roots), landed, results[2][places] + corrections))

    def one_pass(results: tuple, effort: _Pass) -> tuple[tuple, None]:
        needed = jnp.any((wanted & ~results[1])[:, columns], axis=2)
        work = functools.partial(land_runs, effort)
        return queues.where_needed(needed, size, work, results), None

    blank = split(covered.nearest.point), jnp.zeros_like(wanted), jnp.zeros(g.shape, jnp.int32)
    efforts = _Pass(*(_EASY_FIRST if is_wide else _EVERY_APPROACH).T)
    (roots, landed, corrections), _ = lax.scan(one_pass, blank, efforts)
    return joined(roots), landed, jnp.sum(corrections, axis=1, dtype=jnp.int32)
