"""Dense output that also confirms the state: Chebyshev series from half an ellipse.

Roots collide with poles at real parameters p, but the observables are analytic there, and real.
So the path runs over a panel of the axis on a Bernstein ellipse,

    p = centre − half_width × cos(φ + iη),    φ = π (k + ½)/K,

and its K complex samples, with their mirror images, fix a real series of degree 2K − 1. Along the
ellipse that is a Fourier series (Trefethen, Approximation Theory and Approximation Practice,
chapter 8), whose last terms measure truncation and rounding together. They decay only if no branch
point lies between path and axis and the path kept to one solution. So a panel that converges, and
joins the one before, holds the state that is followed along the real axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation import steps
from rgjax._continuation.steps import Corrector, Position
from rgjax._numerics import lanes
from rgjax._numerics.trees import repeated, select

NODES = 16
_HEIGHT = 0.12  # η
_TERMS = 2 * NODES
_ANGLES = np.pi * (np.arange(NODES) + 0.5) / NODES
ELLIPSE = -np.cos(_ANGLES + 1j * _HEIGHT)

# The last terms, against the size of what was summed for a sample.
SHARP = 1e-13
_CONFIRMING = 3e-6  # enough for a panel that only leads to the next
_MARGIN = 30.0  # by which a new panel aims below these
_JOINS = 1e-4
_BOUND = 16.0  # error on the axis against the last terms, if one node holds all the noise
_WIDEST = 2.0
_NEAREST, _FARTHEST = 1e-5, 1.4  # singularities
_MAX_FAILURES = 6
_MAX_PANELS = 500


def _fit() -> np.ndarray:
    """[2K, K]: the coefficients are the real part of its product with the samples."""
    basis = np.polynomial.chebyshev.chebvander(ELLIPSE, _TERMS - 1)
    inverse = np.linalg.inv(np.vstack([basis.real, basis.imag]))
    return inverse[:, :NODES] - 1j * inverse[:, NODES:]


_FIT = _fit()
_ON_ELLIPSE = np.cosh(_HEIGHT * np.arange(_TERMS))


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


class _Front(NamedTuple):
    """How far a lane has come, what it saw there, and how far off a singularity seems to be."""

    edge: Array
    position: Position
    values: Any
    reach: Array
    failures: Array


def _evaluate(coefficients: Array, x: Array) -> Array:
    """Clenshaw's recurrence, written out so that it makes one loop."""
    later, last = 0 * x, coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        later, last = last, 2 * x * last + (coefficient - later)
    return x * last + (coefficients[0] - later)


def weights(x: Array) -> Array:
    """[K] for one x in [−1, 1]: the value there is the real part of their sum with the samples."""
    return jnp.cos(jnp.arange(_TERMS) * jnp.arccos(jnp.clip(x, -1, 1))) @ _FIT


def _terms(coefficients: Array, first: int) -> Array:
    """The size on the ellipse of four terms; fewer could vanish by symmetry."""
    return sum(_ON_ELLIPSE[k] * jnp.abs(coefficients[k]) for k in range(first, first + 4))  # type: ignore[return-value]


def _largest(tree: Any) -> Array:
    """Over all entries of all leaves, in each lane; infinite if any is NaN."""
    rows = jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(tree)])
    return jnp.max(jnp.where(jnp.isnan(rows), jnp.inf, rows), axis=0)


def _reach(terms: Array | float, order: int) -> Array:
    """The distance to a singularity, in half widths, at which the terms of that order are such."""
    return jnp.sinh(jnp.clip(-jnp.log(terms) / order, 0.1, 2.5))


def _plan(front: _Front, targets: Array, margin: Array) -> Array:
    """Where the next panel ends. One that holds no target may be much wider."""
    sharp, confirming = (
        jnp.minimum(front.reach / _reach(tolerance / _MARGIN, _TERMS - 4), _WIDEST)
        for tolerance in (SHARP, _CONFIRMING)
    )
    nearest = jnp.min(jnp.where(jnp.isnan(targets), jnp.inf, targets), axis=0)
    farthest = jnp.max(jnp.where(jnp.isnan(targets), -jnp.inf, targets), axis=0)
    # The ends of an ellipse, and all of a short one, lie close to any collision on the axis.
    spare, whole = margin * sharp, front.edge + 2 * sharp
    holding = jnp.clip(farthest + spare, front.edge + 2 * spare, whole)
    leading = jnp.minimum(front.edge + 2 * confirming, nearest - spare)
    return jnp.where(whole >= nearest + spare, holding, leading)


def cover(
    corrector: Corrector,
    origin: Position,
    begin: Array,
    parameter: Callable[[Array], Array],
    sample: Callable[[Any, Array], tuple[Any, Any]],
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
        margin: In half widths and below 1, how far inside a panel the outer targets should lie.
        budget: Corrections for one panel.
        blank: Leaves that are None in it are not kept.
    """

    def unfinished(front: _Front, targets: Array) -> Array:
        hopeful = (front.failures < _MAX_FAILURES) & (front.reach > _NEAREST)
        return hopeful & jnp.any(~jnp.isnan(targets), axis=0)

    def next_panel(carry: tuple) -> tuple:
        count, front, targets, covered, corrections = carry
        running, end = unfinished(front, targets), _plan(front, targets, margin)
        centre, half_width = (end + front.edge) / 2, (end - front.edge) / 2
        times = parameter(centre + half_width * ELLIPSE[:, None])
        path = steps.follow(corrector, front.position, times, budget * running)
        samples, sizes = lax.map(lambda node: sample(*node), (path.visited.point, times))
        series = jax.tree.map(
            lambda x: jnp.tensordot(_FIT.real, x.real, 1) - jnp.tensordot(_FIT.imag, x.imag, 1),
            samples,
        )
        sizes = jax.tree.map(lambda x: jnp.max(x, axis=0), sizes)

        def relative(function: Callable[..., Array], *more: Any) -> Array:
            return _largest(
                jax.tree.map(lambda size, *x: function(*x) / size, sizes, series, *more)
            )

        early, late, tail = (
            relative(lambda c, k=k: _terms(c, k)) for k in (_TERMS // 3, _TERMS - 12, _TERMS - 4)
        )
        signs = (-1.0) ** np.arange(_TERMS)
        jump = relative(lambda c, old: jnp.abs(jnp.tensordot(signs, c, 1) - old), front.values)
        joins = path.arrived & ((jump <= _JOINS) | ~front.position.settled)
        # A narrower panel would not lower a floor of rounding errors.
        on_floor = (tail > late / 4) & (tail <= _CONFIRMING)
        inside = targets <= end
        good = (tail <= SHARP) | on_floor | ((tail <= _CONFIRMING) & ~jnp.any(inside, axis=0))
        accepted = running & joins & good

        reach = jnp.where(
            on_floor,
            jnp.maximum(half_width * _reach(early, _TERMS // 3), front.reach),
            half_width * _reach(tail, _TERMS - 4),
        )
        reach = jnp.where(joins & (reach > 0), reach, front.reach / 3)
        # The singularity may lie ahead, so the estimate grows only with care.
        cautious = jnp.minimum(reach, jnp.cbrt(reach * front.reach**2))
        reach = jnp.where(
            accepted, jnp.minimum(cautious, _FARTHEST), jnp.minimum(reach, 0.8 * front.reach)
        )
        at_end = jax.tree.map(lambda c: jnp.sum(c, axis=0), series)
        front = select(
            accepted,
            _Front(end, path.last, at_end, reach, jnp.zeros_like(front.failures)),
            front._replace(reach=reach, failures=front.failures + 1 + ~path.arrived),
        )
        inside &= accepted
        x = (targets - centre) / half_width
        covered = _record(covered, inside, x, series, tail, centre, half_width, path.visited)
        targets = jnp.where(inside, jnp.nan, targets)
        return count + 1, front, targets, covered, corrections + path.corrections

    zero = jnp.zeros(begin.shape, jnp.int32)
    shapes = jax.eval_shape(sample, origin.point, origin.t)[0]
    unseen = jax.tree.map(lambda x: jnp.zeros(x.shape), shapes)
    return lax.while_loop(
        lambda carry: (carry[0] < _MAX_PANELS) & jnp.any(unfinished(*carry[1:3])),
        next_panel,
        (0, _Front(begin, origin, unseen, zero + _FARTHEST, zero), targets, blank, zero),
    )[3:]


def _record(
    covered: Covered,
    inside: Array,
    x: Array,
    series: Any,
    tail: Array,
    centre: Array,
    half_width: Array,
    visited: Position,
) -> Covered:
    closest = jnp.sum(x > -np.cos(np.pi * np.arange(1, NODES) / NODES)[:, None, None], axis=0)
    found = Covered(
        jax.tree.map(lambda c: _evaluate(c, lanes.spread(x, c.ndim)), series),
        jax.tree.map(lambda c: _BOUND * _largest(_terms(c, _TERMS - 4)), series),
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
