"""Dense output that also confirms the state: Chebyshev series on panels of a real parameter p.

Roots collide with poles at real p, but the observables are analytic there. So the path runs over
each panel on half an ellipse, and `chebyshev` turns its samples into a series. The terms decay only
if no branch point lies between path and axis and the path kept to one solution. So a panel that
converges, and joins the one before, holds the state that is followed along the real axis.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation import chebyshev, steps
from rgjax._continuation.chebyshev import EARLY, ELLIPSE, LAST, LATE, NODES
from rgjax._continuation.steps import Corrector, Position
from rgjax._numerics import lanes, loops
from rgjax._numerics.trees import repeated, select

# The last terms, against the size of what was summed for a sample.
ACCURATE = 1e-13
_CONFIRMING = 3e-6  # enough for a panel without a target, which only has to keep to the state
_SAFETY = 30.0  # by which a new panel aims below the first
_JOINS = 1e-4
_DECAYING = 1e-3
# Half widths of an accurate panel.
_NARROWEST, _WIDEST = 1e-5, 1.0
_MAX_GROWTH = 1.8
_LEADING = 2.0  # times as wide may a panel be that only confirms
_MAX_FAILURES = 12  # in a row; a lost path counts as four
_MAX_PANELS = 500
_FEW_TARGETS = 16


class Covered(NamedTuple):
    """For each target, as [G, ..., lanes].

    Attributes:
        values: The observables; real.
        errors: For each of them, a bound on the error of any entry.
        tail: The last terms against their sizes; infinite where the target was not reached.
        centre: Of its panel.
        half_width: Of its panel.
        nearest: The position at the closest node.
        nodes: The points at all nodes, if asked for.
    """

    values: Any
    errors: Any
    tail: Array
    centre: Array
    half_width: Array
    nearest: Position | None
    nodes: Any


class _Progress(NamedTuple):
    """How far a lane has come, what it saw there, and how wide an accurate panel may be."""

    edge: Array
    position: Position
    values: Array
    half_width: Array
    failures: Array


def _as_rows(tree: Any, leading: int) -> Array:
    """All entries of all leaves along one axis, between the leading ones and the lanes."""
    rows = [x.reshape(*x.shape[:leading], -1, x.shape[-1]) for x in jax.tree.leaves(tree)]
    return jnp.concatenate(rows, axis=leading)


def _largest(rows: Array) -> Array:
    """In each lane; infinite if any is NaN."""
    return jnp.max(jnp.where(jnp.isnan(rows), jnp.inf, rows), axis=0)


def _half_width_beside(singularity: Array) -> Array:
    """Of the accurate panel that starts at 0, whose ellipse of convergence passes through that."""
    major = jnp.cosh(chebyshev.decay(ACCURATE / _SAFETY, LAST))
    return (major * jnp.abs(singularity) - singularity.real) / (major**2 - 1)


def _plan(now: _Progress, targets: Array, margin: Array) -> Array:
    """Where the next panel ends. One that holds no target may be much wider."""
    accurate = now.half_width
    nearest = jnp.min(jnp.where(jnp.isnan(targets), jnp.inf, targets), axis=0)
    farthest = jnp.max(jnp.where(jnp.isnan(targets), -jnp.inf, targets), axis=0)
    # The ends of an ellipse, and all of a short one, lie close to any collision on the axis.
    spare, whole = margin * accurate, now.edge + 2 * accurate
    holding = jnp.clip(farthest + spare, now.edge + 2 * spare, whole)
    leading = jnp.minimum(now.edge + 2 * _LEADING * accurate, nearest - spare)
    return jnp.where(whole >= nearest + spare, holding, leading)


def cover(
    corrector: Corrector,
    origin: Position,
    begin: Array,
    parameter: Callable[[Array], Array],
    sample: Callable[[Any, Array], tuple[Any, Any]],
    sampled: Any,
    targets: Array,
    margin: Array,
    budget: int,
    blank: Covered,
) -> tuple[Covered, Array]:
    """Fill `blank` at the real targets [G, lanes] that are not NaN; also count the corrections.

    Args:
        corrector: For the path in t.
        origin: The position at p = `begin`, which no target may precede.
        parameter: p -> t; analytic, and such that singularities lie about one unit from the axis.
        sample: (point, t) -> pytrees of the observables, and of the sizes that they are held to.
            Together the observables must tell the solutions apart.
        sampled: Real arrays shaped like those observables.
        margin: In half widths and below 1, how far inside a panel the outer targets should lie.
        budget: Corrections for one panel.
        blank: Leaves that are None in it are not kept.
    """

    def unfinished(now: _Progress, targets: Array) -> Array:
        hopeful = (now.failures < _MAX_FAILURES) & (now.half_width > _NARROWEST)
        return hopeful & jnp.any(~jnp.isnan(targets), axis=0)

    def next_panel(_: Array, carry: tuple) -> tuple:
        now, targets, covered, corrections = carry
        running, end = unfinished(now, targets), _plan(now, targets, margin)
        centre, half_width = (end + now.edge) / 2, (end - now.edge) / 2
        times = parameter(centre + half_width * ELLIPSE[:, None])
        path = steps.follow(corrector, now.position, times, budget * running)
        samples, sizes = lax.map(lambda node: sample(*node), (path.visited.point, times))
        series = jax.tree.map(chebyshev.fit, samples)
        scale = jnp.max(_as_rows(sizes, 1), axis=0)
        terms = _as_rows(series, 1)
        early, late, tail = (
            _largest(chebyshev.window(terms, first) / scale) for first in (EARLY, LATE, LAST)
        )
        jump = _largest(jnp.abs(chebyshev.at_end(terms, -1.0) - now.values) / scale)
        joins = path.arrived & ((jump <= _JOINS) | ~now.position.settled)
        # A narrower panel would not lower a floor of rounding errors.
        on_floor = (tail > late / 4) & (tail <= _CONFIRMING)
        inside = targets <= end
        good = (tail <= ACCURATE) | on_floor | ((tail <= _CONFIRMING) & ~jnp.any(inside, axis=0))
        accepted = running & joins & good

        rate = jnp.where(on_floor, chebyshev.decay(early, EARLY), chebyshev.decay(tail, LAST))
        # From the edge at which the next panel will start.
        singularity = chebyshev.singularity(terms / scale, rate) + jnp.where(accepted, -1, 1)
        fitting, last = half_width * _half_width_beside(singularity), now.half_width
        wider = jnp.clip(fitting, on_floor * last, jnp.minimum(_MAX_GROWTH * last, _WIDEST))
        # Terms that hardly fall say nothing of how near the singularity is.
        decays = joins & (tail <= _DECAYING)
        narrower = jnp.where(decays, jnp.minimum(fitting, 0.8 * last), last / 3)
        now = select(
            accepted,
            _Progress(end, path.last, chebyshev.at_end(terms, 1.0), wider, 0 * now.failures),
            now._replace(half_width=narrower, failures=now.failures + 1 + 3 * ~path.arrived),
        )
        inside &= accepted
        x = (targets - centre) / half_width
        values = _evaluate(series, terms, x)
        covered = _record(
            covered, inside, x, series, values, tail, centre, half_width, path.visited
        )
        targets = jnp.where(inside, jnp.nan, targets)
        return now, targets, covered, corrections + path.corrections

    zero = jnp.zeros(begin.shape, jnp.int32)
    unseen = _as_rows(sampled, 0)
    start = _Progress(begin, origin, unseen, zero + _WIDEST, zero), targets, blank, zero
    _, (*_, covered, corrections) = loops.bounded(
        lambda carry: jnp.any(unfinished(*carry[:2])), next_panel, start, _MAX_PANELS
    )
    return covered, corrections


def _evaluate(series: Any, rows: Array, x: Array) -> Any:
    """For many targets the series are written out, so that those that are not kept cost nothing.
    For a few, one loop over all of them is as fast, and quicker to compile."""
    if x.size > _FEW_TARGETS:
        return jax.tree.map(lambda own: chebyshev.evaluate(own, lanes.spread(x, own.ndim)), series)
    leaves, structure = jax.tree.flatten(series)
    ends = np.cumsum([math.prod(leaf.shape[1:-1]) for leaf in leaves])
    parts = jnp.split(chebyshev.evaluate(rows, x[:, None], compact=True), ends[:-1], axis=1)
    shaped = (
        part.reshape(len(x), *leaf.shape[1:]) for part, leaf in zip(parts, leaves, strict=True)
    )
    return jax.tree.unflatten(structure, shaped)


def _record(
    covered: Covered,
    inside: Array,
    x: Array,
    series: Any,
    values: Any,
    tail: Array,
    centre: Array,
    half_width: Array,
    visited: Position,
) -> Covered:
    closest = chebyshev.nearest_node(x)
    found = Covered(
        values,
        jax.tree.map(lambda terms: _largest(_as_rows(chebyshev.error_bound(terms), 0)), series),
        tail,
        centre,
        half_width,
        jax.vmap(lambda k: jax.tree.map(lambda rows: lanes.rows(rows, k), visited))(closest),
        visited.point,
    )
    return lanes.fill(covered, found, inside)


def uncovered(values: Any, origin: Position, count: int, nearest: bool, nodes: bool) -> Covered:
    """A `blank` for `count` targets, from one target's values."""
    unknown = jnp.full(origin.t.shape, jnp.inf)
    one = Covered(
        values,
        jax.tree.map(lambda _: unknown, values),
        unknown,
        jnp.zeros_like(unknown),
        jnp.ones_like(unknown),
        origin if nearest else None,
        repeated(origin.point, NODES) if nodes else None,
    )
    return repeated(one, count)
