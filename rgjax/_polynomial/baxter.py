"""Rapidities from Λ, as the roots of the Baxter polynomial P(x) = Π (x − E_ν) in powers of x.

P solves g P″ − (1 + g Σ_j 1/(x − z_j)) P′ + Σ_j Λ_j/(x − z_j) P = 0. Expanded at infinity, this
gives its coefficients one after another from the moments of Λ over all L levels, with no linear
solve and no division by g. Arrays hold lanes of independent problems on their last axis.
The coefficients run out of digits between 12 and 24 pairs; `collocation` takes over there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models.problem import level_range
from rgjax._numerics import lanes, queues
from rgjax._numerics.fusion import materialised
from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import put, select
from rgjax._polynomial import aberth, factors, polish, trajectories
from rgjax._polynomial.horner import Monomial, evaluate
from rgjax._polynomial.polynomial import Finder

MOST_PAIRS = 12
_LEAST_SCATTER = 1e-2  # against the step in g
_FAR_SCATTER = 0.01  # against the width of the spectrum
_RUN, _FEWEST_RUNS = 8, 8


class Scaling(NamedTuple):
    """Levels centred on the occupied ones and scaled to unit width, where P is best conditioned."""

    centre: Array
    width: Array
    levels: Array
    powers: Array  # [M + 2, L, lanes]: levels**k, or 0 where not active

    @property
    def weights(self) -> Array:
        """[L, M + 1, lanes], of the moments of Λ that fix P."""
        return self.powers[1:].swapaxes(0, 1)

    def moments(self, lambdas: Array) -> Array:
        """From Λ [G, L, lanes], as [G, M + 1, lanes]."""
        return lanes.product(lambdas.swapaxes(0, 1), self.weights)


class _LastRoots(NamedTuple):
    """The last good roots along g, their velocity, and by how much their guess missed them."""

    g: Array
    roots: Planar
    velocity: Planar
    last_miss: Array


def frame(z: Array, active: Array, state: Array, pairs: int) -> Scaling:
    centre = jnp.sum(jnp.where(active, z.real * state, 0), axis=0) / pairs
    width = level_range(z, active, axis=0)[1]
    width += jnp.max(jnp.where(active, jnp.abs(z.imag), 0), axis=0)
    width = jnp.where(width > 0, width, 1)
    levels = (z - centre) / width
    ones = active.astype(levels.dtype)
    _, powers = lax.scan(lambda power, _: (power * levels, power), ones, length=pairs + 2)
    return Scaling(centre, width, levels, powers)


def coefficients(frame: Scaling, g: Array, moments: Array) -> Array:
    """P in the frame's variable at each coupling, as [M + 2, G, lanes], highest power first.

    The last entry vanishes in exact arithmetic, so its size shows the error of the others.
    """
    pairs = len(frame.powers) - 2
    coupling = g / frame.width
    level_moments = jnp.sum(frame.powers[:-1], axis=1)

    def curvature(n: Array | int, last: Array) -> Array:
        return coupling * ((pairs - n + 1) * (pairs - n)) * last

    def weight(n: Array | int, lag: Array | int) -> Array:
        """The factor of the coefficient c_(n − lag), in the recurrence that gives n c_n."""
        pull = coupling * lanes.row(level_moments, lag - 1) * (pairs - n + lag)
        return pull - lanes.row(moments, lag - 1, axis=1)

    if lanes.are_enough(frame.width):
        # Written out, each coefficient takes one pass over the batch.
        known = [jnp.ones(g.shape, moments.dtype)]
        for n in range(1, pairs + 2):
            products = (weight(n, lag) * known[n - lag] for lag in range(1, n + 1))
            known.append(materialised(sum(products, -curvature(n, known[-1])) / n))
        return jnp.stack(known)

    def extend(n: Array, terms: Array) -> Array:
        def add(lag: Array, total: Array) -> Array:
            return total + weight(n, lag) * lanes.row(terms, n - lag)

        first = -curvature(n, lanes.row(terms, n - 1))
        return lanes.with_row(terms, n, lax.fori_loop(1, n + 1, add, first) / n)

    return lax.fori_loop(1, pairs + 2, extend, jnp.ones((pairs + 2, *g.shape), moments.dtype))


def _squared_errors(polynomial: Array, excess: Array, x: Planar) -> Array:
    """Estimated squared distance of each x from a root of the true polynomial."""
    modulus = jnp.sqrt(x.norm())
    slack = 4 * EPS * jnp.abs(polynomial) + 10 * jnp.abs(excess)
    total = jnp.zeros_like(modulus)
    for term in slack[1:]:
        total = total * modulus + term
    value, slope = Monomial(polynomial).value_and_slope(x)
    return (value.norm() + total**2) / slope.norm()


def _scattered(guesses: Planar, distance: Array | float) -> Array:
    """Guesses that are real, or in conjugate pairs, could never become anything else."""
    ways = Planar.of(np.exp(1j * (0.7 + 2.4 * np.arange(len(guesses.re))))[:, None])
    return (guesses + ways * distance).joined()


def _trace(
    frame: Scaling, state: Array, g: Array, polynomials: Array, root_finder: Finder
) -> Planar:
    """Roots [M, G, lanes] of the polynomials, each guessed from and ordered like the last."""
    pairs = len(polynomials) - 1
    occupied_first = jnp.argsort(jnp.where(state > 0, frame.levels.real, jnp.inf), axis=0)[:pairs]
    origin = Planar.of(jnp.take_along_axis(frame.levels, occupied_first, axis=0))
    still = origin.map(jnp.zeros_like)
    start = _LastRoots(jnp.zeros_like(g[0]), origin, still, still.re)

    def visit(history: _LastRoots, point: tuple) -> tuple[_LastRoots, Planar]:
        restart, g, polynomial = point
        history = select(restart, start, history)
        stride = g - history.g
        guess = history.roots + history.velocity * stride
        scattered = _scattered(guess, history.last_miss + _LEAST_SCATTER * jnp.abs(stride))
        found = root_finder(Monomial(polynomial), scattered).roots
        x, _ = trajectories.match(history.roots, Planar.of(found), found.real)
        velocity = (x - history.roots) * jnp.where(stride != 0, 1 / stride, 0)
        miss = jnp.sqrt((x - guess).norm())
        return select(jnp.isfinite(miss.sum(axis=0)), _LastRoots(g, x, velocity, miss), history), x

    points = trajectories.restarts(g), g / frame.width, polynomials.swapaxes(0, 1)
    return lax.scan(visit, start, points)[1].map(lambda part: part.swapaxes(0, 1))


def _side_by_side(frame: Scaling, state: Array, g: Array, polynomials: Array, group: int) -> Planar:
    """The same roots by Aberth's method, traced only from one short run of couplings to the next.

    Those within the runs are found all at once. Their order is nearly always that of `_trace`.
    """
    count, runs = len(g), -(-len(g) // _RUN)
    is_known = jnp.isfinite(polynomials[-1])
    last = jnp.max(jnp.where(is_known, jnp.arange(count)[:, None], 0), axis=0)
    ends = jnp.minimum(_RUN * jnp.arange(runs + 1)[:, None], last)
    end_g = lanes.rows(g, ends)
    end_polynomials = jax.vmap(lanes.rows, (0, None))(polynomials, ends)
    traced = _trace(frame, state, end_g, end_polynomials, aberth.find_roots)

    def in_runs(values: Array) -> Array:
        more = [(0, 0)] * (values.ndim - 2) + [(0, runs * _RUN - count), (0, 0)]
        return jnp.pad(values, more).reshape(*values.shape[:-2], runs, _RUN, -1)

    def on_grid(values: Array) -> Array:
        return values.reshape(*values.shape[:-3], runs * _RUN, -1)[..., :count, :]

    start, end, span = traced[:, :-1], traced[:, 1:], jnp.diff(end_g, axis=0)[:, None]
    share = (in_runs(g) - end_g[:-1, None]) * jnp.where(span != 0, 1 / span, 0)
    roots, found = jax.tree.map(on_grid, factors.between(start, end, share, in_runs(polynomials)))

    def find_anew(queued: queues.Group, roots: Planar) -> Planar:
        row, lane = queued.rows, queued.columns
        guesses = start[:, row // _RUN, lane].map(jnp.nan_to_num)
        scattered = _scattered(guesses, _FAR_SCATTER)
        found = aberth.find_roots(Monomial(polynomials[:, row, lane]), scattered)
        matched = trajectories.match(guesses, Planar.of(found.roots), guesses.re)[0]
        return put(roots, (..., row, lane), matched)

    failed = is_known & ~found
    return lanes.if_any(failed, lambda: queues.where_needed(failed, group, find_anew, roots), roots)


def suits_runs(frame: Scaling, g: Array, root_finder: Finder | None) -> bool:
    """Whether a batch along these couplings [G, lanes] repays the longer program.

    A root finder that the caller chose gets every polynomial.
    """
    pairs = len(frame.powers) - 2
    is_large = len(g) >= _FEWEST_RUNS * _RUN and g.shape[1] >= lanes.FEWEST_LANES and pairs > 2
    return is_large and root_finder is None and not jnp.iscomplexobj(frame.levels)


def rapidities(
    frame: Scaling,
    active: Array,
    state: Array,
    g: Array,
    moments: Array,
    root_finder: Finder | None,
    group: int,
) -> Planar:
    """Rapidities [M, G, lanes] along outward-ordered g [G, lanes]; NaN where not vouched for.

    Where the batch `suits_runs`, a column may jump between trajectories.
    """
    terms = coefficients(frame, g, moments)
    given = frame, state, g, terms[:-1]
    if suits_runs(frame, g, root_finder):
        x = _side_by_side(*given, group)
    else:
        x = _trace(*given, root_finder or aberth.find_roots)
    squares = _squared_errors(terms[:-1], terms[-1], x)
    if root_finder is not None:
        # Newton's method must not do the work of a finder that the caller chose.
        (value, slope), rounding = evaluate(terms[:-1], x.joined())
        is_root = jnp.abs(value) <= polish.WORTH_A_POLISH * jnp.abs(slope) + 4 * rounding
        squares = jnp.where(is_root, squares, jnp.nan)
    return polished(frame, active, g, x, squares, group)


def polished(
    frame: Scaling, active: Array, g: Array, x: Planar, squared_errors: Array, group: int
) -> Planar:
    """Roots in the frame's variable as rapidities, held to the Richardson equations."""
    x, good = polish.where_needed(frame.levels, active, g / frame.width, x, squared_errors, group)
    return (x * frame.width + frame.centre).map(lambda part: jnp.where(good, part, jnp.nan))
