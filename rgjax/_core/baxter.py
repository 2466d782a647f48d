"""Rapidities from Λ, as the roots of the Baxter polynomial P(x) = Π (x − E_ν).

P solves g P″ − (1 + g Σ_j 1/(x − z_j)) P′ + Σ_j Λ_j/(x − z_j) P = 0. Expanded at infinity, this
gives its coefficients one after another from the moments of Λ over all L levels, with no linear
solve and no division by g. Arrays hold lanes of independent problems on their last axis.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._core import trajectories
from rgjax._core.planar import Planar, choose, mutual_inverses, off_diagonal
from rgjax._core.problem import EPS, level_range
from rgjax._core.roots import finder

_MAX_POLISHES = 8
# Newton steps, against a root's distance to its nearest neighbour or level.
_CONVERGED = 1e-6
_SAME_SOLUTION = 0.3
# Against the width of the spectrum.
_POLYNOMIAL_SUFFICES = 1e-9
_CRAMPED = 2e-3


class Frame(NamedTuple):
    """Levels centred on the occupied ones and scaled to unit width, where P is best conditioned."""

    centre: Array
    width: Array
    levels: Array
    active: Array
    powers: Array  # [M + 2, L, lanes]: levels**k, or 0 where not active


def frame(z: Array, active: Array, state: Array, pairs: int) -> Frame:
    centre = jnp.sum(jnp.where(active, z.real * state, 0), axis=0) / pairs
    width = level_range(z, active, axis=0)[1]
    width += jnp.max(jnp.where(active, jnp.abs(z.imag), 0), axis=0)
    width = jnp.where(width > 0, width, 1)
    levels = (z - centre) / width
    powers = jnp.stack([jnp.where(active, levels**k, 0) for k in range(pairs + 2)])
    return Frame(centre, width, levels, active, powers)


def coefficients(frame: Frame, g: Array, lambdas: Array) -> tuple[Array, Array]:
    """P in the frame's variable, highest power first, and the next coefficient.

    That one vanishes in exact arithmetic, so its size shows the error of the others.
    """
    pairs = len(frame.powers) - 2
    coupling = g / frame.width
    moments = jnp.sum(frame.powers[1:] * lambdas, axis=1)
    level_moments = coupling * jnp.sum(frame.powers[:-1], axis=1)
    lag = jnp.arange(1, pairs + 2)[:, None]

    def extend(latest_first: Array, n: Array) -> tuple[Array, Array]:
        weights = level_moments * (pairs - n + lag) - moments
        curvature = coupling * ((pairs - n + 1) * (pairs - n)) * latest_first[0]
        new = (jnp.sum(weights * latest_first, axis=0) - curvature) / n
        return jnp.concatenate([new[None], latest_first[:-1]]), new

    leading = jnp.zeros_like(moments).at[0].set(1)
    _, rest = lax.scan(extend, leading, jnp.arange(1.0, pairs + 2))
    return jnp.concatenate([leading[:1], rest[:-1]]), rest[-1]


def _root_errors(polynomial: Array, excess: Array, x: Planar) -> Array:
    """Estimate of the largest error in the roots of the polynomial."""
    modulus = jnp.sqrt(x.norm())
    slack = 4 * EPS * jnp.abs(polynomial) + 10 * jnp.abs(excess)
    total = jnp.zeros_like(modulus)
    for term in slack[1:]:
        total = total * modulus + term
    apart = jnp.where(off_diagonal(len(modulus), 1), (x[None] - x[:, None]).norm(), 1)
    return jnp.max(total * lax.rsqrt(jnp.prod(apart, axis=0)), axis=0)


def _solve(matrix: Planar, source: Planar) -> Planar:
    """Gauss–Jordan without pivoting: a poor pivot only slows the Newton iteration it serves."""
    size = len(source.re)
    index = jnp.arange(size)[:, None]

    def eliminate(k: Array, system: tuple[Planar, Planar]) -> tuple[Planar, Planar]:
        matrix, source = system

        def pick(values: Planar, axis: int = 0) -> Planar:
            return values.map(lambda part: lax.dynamic_index_in_dim(part, k, axis, keepdims=False))

        column = pick(matrix, axis=1)
        shares = (column - (index == k).astype(float)) * pick(column).reciprocal()
        return matrix - shares[:, None] * pick(matrix)[None], source - shares * pick(source)

    return lax.fori_loop(0, size, eliminate, (matrix, source))[1]


def _newton_step(frame: Frame, coupling: Array, x: Planar) -> tuple[Planar, Array]:
    """Newton's step on the Richardson equations, and 1/distance² to each root's nearest charge."""
    to_levels = (x[None] - Planar.of(frame.levels)[:, None]).reciprocal(frame.active[:, None])
    to_roots = mutual_inverses(x)
    crowding = jnp.maximum(jnp.max(to_levels.norm(), axis=0), jnp.max(to_roots.norm(), axis=0))
    residual = to_roots.sum() * 2 - to_levels.sum() - 1 / coupling
    mutual = to_roots * to_roots * 2
    diagonal = (to_levels * to_levels).sum() - mutual.sum()
    return _solve(
        choose(off_diagonal(len(crowding), 1), mutual, diagonal[None]), residual
    ), crowding


def _polish(frame: Frame, coupling: Array, x: Planar, error: Array) -> tuple[Planar, Array]:
    """Newton from roots with estimated `error`; also whether the result can be vouched for."""

    def iterate(carry: tuple) -> tuple:
        count, x, moving, good = carry
        step, crowding = _newton_step(frame, coupling, x)
        size = jnp.max(step.norm() * crowding, axis=0)
        # Where roots sit on a level (g → 0, or a collision) the step is rounding noise, while
        # the polynomial is as good as anywhere.
        cramped = ~(jnp.max(crowding, axis=0) < _CRAMPED**-2)
        suffices = moving & cramped & (error < _POLYNOMIAL_SUFFICES)
        noise = suffices & ~(jnp.max(step.norm(), axis=0) <= error**2)
        moves = moving & ~noise & (size < _SAME_SOLUTION**2)
        good |= suffices | (moves & (size < _CONVERGED**2))
        return count + 1, choose(moves, x - step, x), moves & ~good, good

    everywhere = jnp.ones(error.shape, bool)
    _, x, _, good = lax.while_loop(
        lambda carry: (carry[0] < _MAX_POLISHES) & jnp.any(carry[2]),
        iterate,
        (0, x, everywhere, ~everywhere),
    )
    return x, good


def rapidities(
    z: Array, active: Array, state: Array, g: Array, lambdas: Array, pairs: int, root_finder: str
) -> tuple[Array, Array]:
    """Rapidities [G, M, lanes] along outward-ordered g [G, lanes]; NaN where not vouched for.

    Also returns the root finder's iterations [G, lanes].
    """
    scaled = frame(z, active, state, pairs)
    occupied_first = jnp.argsort(jnp.where(state > 0, z.real, jnp.inf), axis=0)[:pairs]
    origin = jnp.take_along_axis(scaled.levels, occupied_first, axis=0).astype(complex)
    # Guesses that are real, or in conjugate pairs, could never become anything else.
    kick = 0.1 * jnp.exp(1j * (0.7 + 2.4 * jnp.arange(pairs)))[:, None]

    def visit(carry: tuple[Array, Array], point: tuple) -> tuple[tuple, tuple]:
        restart, g, lambdas = point
        previous, previous_g = jnp.where(restart, origin, carry[0]), jnp.where(restart, 0, carry[1])
        polynomial, excess = coefficients(scaled, g, lambdas)
        found = finder(root_finder)(polynomial, previous + kick * (g - previous_g) / scaled.width)
        x = Planar.of(trajectories.match(previous, found.roots))
        x, good = _polish(scaled, g / scaled.width, x, _root_errors(polynomial, excess, x))
        roots = jnp.where(good, (x * scaled.width + scaled.centre).joined(), jnp.nan)
        carry = jnp.where(good, x.joined(), previous), jnp.where(good, g, previous_g)
        return carry, (roots, found.iterations)

    start = origin, jnp.zeros_like(g[0])
    return lax.scan(visit, start, (trajectories.restarts(g), g, lambdas))[1]
