"""Rapidities from Λ, as the roots of the Baxter polynomial P(x) = Π (x − E_ν) in powers of x.

P solves g P″ − (1 + g Σ_j 1/(x − z_j)) P′ + Σ_j Λ_j/(x − z_j) P = 0. Expanded at infinity, this
gives its coefficients one after another from the moments of Λ over all L levels, with no linear
solve and no division by g. Arrays hold lanes of independent problems on their last axis.
The coefficients run out of digits between 12 and 24 pairs; `collocation` takes over there.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models.problem import level_range
from rgjax._numerics import lanes
from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import select
from rgjax._polynomial import polish, trajectories
from rgjax._polynomial.horner import Monomial
from rgjax._polynomial.polynomial import RootFinder

MOST_PAIRS = 12
_LEAST_SCATTER = 1e-2  # against the step in g


class Frame(NamedTuple):
    """Levels centred on the occupied ones and scaled to unit width, where P is best conditioned."""

    centre: Array
    width: Array
    levels: Array
    powers: Array  # [M + 2, L, lanes]: levels**k, or 0 where not active


class _History(NamedTuple):
    """The last good roots along g, their velocity, and by how much their guess missed them."""

    g: Array
    roots: Planar
    velocity: Planar
    last_miss: Array


def frame(z: Array, active: Array, state: Array, pairs: int) -> Frame:
    centre = jnp.sum(jnp.where(active, z.real * state, 0), axis=0) / pairs
    width = level_range(z, active, axis=0)[1]
    width += jnp.max(jnp.where(active, jnp.abs(z.imag), 0), axis=0)
    width = jnp.where(width > 0, width, 1)
    levels = (z - centre) / width
    ones = active.astype(levels.dtype)
    _, powers = lax.scan(lambda power, _: (power * levels, power), ones, length=pairs + 2)
    return Frame(centre, width, levels, powers)


def coefficients(frame: Frame, g: Array, lambdas: Array) -> Array:
    """P in the frame's variable at each coupling, as [M + 2, G, lanes], highest power first.

    The last entry vanishes in exact arithmetic, so its size shows the error of the others.
    """
    pairs = len(frame.powers) - 2
    coupling = g / frame.width
    moments = lanes.product(frame.powers[1:].swapaxes(0, 1), lambdas.swapaxes(0, 1))
    level_moments = jnp.sum(frame.powers[:-1], axis=1)

    def extend(n: Array, terms: Array) -> Array:
        def add(lag: Array, total: Array) -> Array:
            weight = coupling * lanes.row(level_moments, lag - 1) * (pairs - n + lag)
            return total + (weight - lanes.row(moments, lag - 1)) * lanes.row(terms, n - lag)

        curvature = coupling * ((pairs - n + 1) * (pairs - n)) * lanes.row(terms, n - 1)
        return lanes.with_row(terms, n, lax.fori_loop(1, n + 1, add, -curvature) / n)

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


def _trace(
    frame: Frame, state: Array, g: Array, polynomials: Array, root_finder: RootFinder
) -> Planar:
    """Roots [G, M, lanes] of the polynomials, each guessed from and ordered like the last."""
    pairs = len(polynomials) - 1
    occupied_first = jnp.argsort(jnp.where(state > 0, frame.levels.real, jnp.inf), axis=0)[:pairs]
    origin = Planar.of(jnp.take_along_axis(frame.levels, occupied_first, axis=0))
    # Guesses that are real, or in conjugate pairs, could never become anything else.
    scatter = Planar.of(np.exp(1j * (0.7 + 2.4 * np.arange(pairs)))[:, None])
    still = origin.map(jnp.zeros_like)
    start = _History(jnp.zeros_like(g[0]), origin, still, still.re)

    def visit(history: _History, point: tuple) -> tuple[_History, Planar]:
        restart, g, polynomial = point
        history = select(restart, start, history)
        stride = g - history.g
        guess = history.roots + history.velocity * stride
        scattered = guess + scatter * (history.last_miss + _LEAST_SCATTER * jnp.abs(stride))
        found = root_finder(Monomial(polynomial), scattered.joined()).roots
        x, _ = trajectories.match(history.roots, Planar.of(found), found.real)
        velocity = (x - history.roots) * jnp.where(stride != 0, 1 / stride, 0)
        miss = jnp.sqrt((x - guess).norm())
        return select(jnp.isfinite(miss.sum(axis=0)), _History(g, x, velocity, miss), history), x

    points = trajectories.restarts(g), g / frame.width, polynomials.swapaxes(0, 1)
    return lax.scan(visit, start, points)[1]


def rapidities(
    z: Array,
    active: Array,
    state: Array,
    g: Array,
    lambdas: Array,
    pairs: int,
    root_finder: RootFinder,
    group: int,
) -> Array:
    """Rapidities [G, M, lanes] along outward-ordered g [G, lanes]; NaN where not vouched for."""
    scaled = frame(z, active, state, pairs)
    terms = coefficients(scaled, g, lambdas)
    x = _trace(scaled, state, g, terms[:-1], root_finder)
    errors = _squared_errors(terms[:-1, :, None], terms[-1, :, None], x)
    return polished(scaled, active, g, x, errors, group)


def polished(
    frame: Frame, active: Array, g: Array, x: Planar, squared_errors: Array, group: int
) -> Array:
    """Roots in the frame's variable as rapidities, held to the Richardson equations."""
    x, good = polish.where_needed(frame.levels, active, g / frame.width, x, squared_errors, group)
    return jnp.where(good[:, None], (x * frame.width + frame.centre).joined(), jnp.nan)
