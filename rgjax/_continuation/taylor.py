"""Taylor continuation of Λ along real g, with the series as dense output.

The Λ-equations are quadratic, so every order of the series solves a linear system with the same
Jacobian (Faribault, El Araby, Sträter and Gritsev, Phys. Rev. B 83, 235124).

One factorisation per step gives the whole series, the Newton correction at the step's end, and
from that a bound on the error over the step. Arrays hold the lanes (independent problems) on
their last axis, and no lane's result depends on another's.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._equations import lambdas as quadratic
from rgjax._limits import ENERGY_TOLERANCE, OCCUPATION_TOLERANCE
from rgjax._models.model import Model, Quadratic
from rgjax._models.problem import Problem, level_range
from rgjax._numerics import factorisations, lanes, loops
from rgjax._numerics.fusion import materialised
from rgjax._numerics.scalars import EPS
from rgjax._runtime import reports

ORDER = 20
_TRUNCATION = 1e-14  # size of the last terms of the series, relative to Λ
_MAX_STEPS = 400
_OVERSHOOT = 1.25  # a short last step would hide the error of its slope
_STALE = 1e-13  # a Newton step, relative to Λ, after which the Jacobian is factored anew
_NEAR_LIMIT = ENERGY_TOLERANCE / 20
_FADING = 0.75
_SERIES_ROUNDING = EPS / 32  # of the change in Λ times the condition; twice the most seen
_TILE = 16  # couplings evaluated at a time
_MAX_GROWTH = 100.0
_HOPELESS = 1e-7  # an error in Λ beyond which the path is given up
# Kantorovich: the solution within δ is unique while 4 ‖J⁺‖ δ < 1.
_UNIQUENESS = 0.02
_WORST_CONDITION = 1e7  # beyond it the Newton step is too inexact to measure the error


class Curves(NamedTuple):
    """Values at each coupling, as [G, lanes], [G, L, lanes] or, for the moments, [G, K, lanes].

    The energy's error is ∞ at a point that was not reached, or whose occupations are not accurate.
    """

    energy: Array
    energy_slope: Array | None
    lambdas: Array | None
    lambda_slopes: Array | None
    moments: Array | None
    energy_error: Array
    steps: Array | None = None  # [lanes], for benchmarks


class _Levels(NamedTuple):
    active: Array
    centred: Array
    equations: Quadratic
    diagonal: Array
    weights: Array | None


class _Node(NamedTuple):
    g: Array
    lambdas: Array
    solver: Array  # transposed pseudoinverse of the Jacobian
    lambda_noise: Array  # what rounding alone may have done to Λ
    energy_noise: Array


class _Grid(NamedTuple):
    """|g| as [G, lanes], −1 where not wanted; and its range over the lanes that want it."""

    distance: Array
    smallest: Array
    largest: Array


class _Piece(NamedTuple):
    """A series in (g − its start)/unit, good for |g| from `start` to `end`; for none if end < 0."""

    series: Array
    unit: Array
    start: Array
    end: Array
    energy_error: Array


def _series(levels: _Levels, node: _Node, unit: Array) -> Array:
    """Coefficients [ORDER + 1, L, lanes] of Λ(g + unit·t) in t."""
    solver, growth = node.solver[:-1], levels.equations.growth

    def next_term(k: Array | int, last: Array, square: Array) -> Array:
        """Order k, from the one before and from order k of Λ² without its outermost products."""
        # Between close levels this cancels, but no worse than the solver does.
        exchange = levels.diagonal * last - lanes.apply(levels.equations.kernel, last)
        source = materialised(unit * exchange - square, on_cpu=lanes.are_many(last))
        term = lanes.apply(solver, source)
        if growth is not None:
            term += jnp.where(k == 1, unit * growth, 0) * node.solver[-1]
        return term

    if lanes.are_many(node.lambdas):
        # Written out, an order takes two kernels and reads only the terms that it needs.
        known = [node.lambdas]
        for k in range(1, ORDER + 1):
            products = ((1 + (2 * m < k)) * known[m] * known[k - m] for m in range(1, k // 2 + 1))
            term = next_term(k, known[-1], sum(products, jnp.zeros(())))
            known.append(materialised(term, on_gpu=True))
        return jnp.stack(known)

    half = ORDER // 2
    orders = jnp.arange(1, half + 1)[:, None, None]

    def extend(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        terms, last = carry  # order m is at half + m, among zeros
        partners = lax.dynamic_slice_in_dim(terms, k, half, allow_negative_indices=False)[::-1]
        twice = jnp.clip(k + 1 - 2 * orders, 0, 2)
        last = next_term(
            k, last, jnp.sum(twice * terms[half + 1 : 2 * half + 1] * partners, axis=0)
        )
        return lanes.with_row(terms, half + k, last), last

    terms = jnp.pad(node.lambdas[None], ((half, ORDER), (0, 0), (0, 0)))
    return lax.fori_loop(1, ORDER + 1, extend, (terms, node.lambdas))[0][half:]


def _reach(series: Array) -> Array:
    """How far in t the series may be trusted. Two terms, since one can vanish by symmetry."""
    allowed = _TRUNCATION * jnp.maximum(1, jnp.max(jnp.abs(series[0]), axis=0))
    last = jnp.max(jnp.abs(series[-2:]), axis=1)
    orders = jnp.array([ORDER - 1, ORDER])[:, None]
    return jnp.minimum(jnp.min(jnp.exp(jnp.log(allowed / last) / orders), axis=0), _MAX_GROWTH)


def _evaluate(series: Array, t: Array) -> Array:
    """Horner's rule in t², on the even and the odd orders: a CPU runs the two chains at once."""

    def horner(terms: list[Array]) -> Array:
        return functools.reduce(lambda total, term: total * square + term, reversed(terms))

    terms, square = list(series), t * t
    return terms[0] + t * (horner(terms[1::2]) + t * horner(terms[2::2]))


def _differentiate(series: Array, unit: Array) -> Array:
    orders = jnp.arange(1, len(series)).reshape(-1, *[1] * (series.ndim - 1))
    return series[1:] * (orders / unit)


def _correct(levels: _Levels, g: Array, guess: Array) -> tuple[_Node, Array, Array]:
    """One Newton step: the new node, the step, and the norm of the inverse Jacobian."""
    solver = factorisations.transposed_pseudoinverse(quadratic.jacobian(levels.equations, guess, g))
    step = lanes.apply(solver, quadratic.residual(levels.equations, guess, g))
    rounding = EPS * quadratic.term_sizes(levels.equations, guess, g)
    # The residual can be tiny while digits are gone, so push its rounding through the solve.
    lambda_noise = jnp.max(lanes.apply(jnp.abs(solver), rounding), axis=0)
    energy_response = lanes.apply(solver.swapaxes(0, 1), levels.centred)
    energy_noise = jnp.sum(jnp.abs(energy_response) * rounding, axis=0)
    norm = jnp.max(lanes.apply(jnp.abs(solver), jnp.ones_like(rounding)), axis=0)
    return _Node(g, guess - step, solver, lambda_noise, energy_noise), step, norm


def _record(levels: _Levels, piece: _Piece, grid: _Grid, curves: Curves) -> Curves:
    """Evaluate a piece at the couplings that it covers, visiting only the tiles that hold some."""
    energy_series = jnp.sum(piece.series * levels.centred, axis=1)
    energy_slopes, slopes = (_differentiate(x, piece.unit) for x in (energy_series, piece.series))

    moment_series = jax.tree.map(
        lambda weights: materialised(lanes.product(piece.series.swapaxes(0, 1), weights)),
        levels.weights,
    )

    def covers(distance: Array) -> Array:
        return (distance >= piece.start) & (distance <= piece.end)

    def filled(distance: Array, old: Curves) -> Curves:
        t = (distance - piece.start) / jnp.abs(piece.unit)
        new = Curves(
            _evaluate(energy_series, t),
            _evaluate(energy_slopes, t),
            _evaluate(piece.series, t[:, None]),
            _evaluate(slopes, t[:, None]),
            jax.tree.map(lambda series: _evaluate(series, t[:, None]), moment_series),
            piece.energy_error,
        )
        return lanes.fill(old, new, covers(distance))

    distance = grid.distance
    if len(distance) <= 2 * _TILE:
        return filled(distance, curves)

    def fill_tile(number: Array, curves: Curves) -> Curves:
        at = first + number * _TILE  # the last tile slides back to fit
        tile = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, at, _TILE), (distance, curves))
        return jax.tree.map(
            lambda x, new: lax.dynamic_update_slice_in_dim(x, new, at, 0), curves, filled(*tile)
        )

    index = jnp.arange(len(distance))
    nearest, farthest = jnp.min(jnp.where(piece.end < 0, jnp.inf, piece.start)), jnp.max(piece.end)
    needed = (grid.largest >= nearest) & (grid.smallest <= farthest)
    first, last = (
        jnp.min(jnp.where(needed, index, len(index))),
        jnp.max(jnp.where(needed, index, -1)),
    )
    return lax.fori_loop(0, (last - first) // _TILE + 1, fill_tile, curves)


def _follow(
    levels: _Levels, start: _Node, g: Array, sign: Array, curves: Curves, reporting: bool
) -> Curves:
    """Fill `curves` at the couplings of one sign; g = 0 counts as positive."""
    wanted = jnp.isfinite(g) & jnp.where(sign > 0, g >= 0, g < 0)
    distance = jnp.where(wanted, sign * g, -1)
    smallest = jnp.min(jnp.where(wanted, distance, jnp.inf), axis=1)
    grid = _Grid(distance, smallest, jnp.max(distance, axis=1))
    end = jnp.broadcast_to(jnp.max(distance, axis=0), start.g.shape)
    stiffness = jnp.max(jnp.sum(jnp.abs(levels.equations.kernel), axis=0), axis=0)
    first_unit = jnp.where(stiffness > 0, 1 / stiffness, jnp.where(end > 0, end, 1))

    def advance(_: Array, carry: tuple) -> tuple:
        running, stale, node, unit, misses, curves = carry
        series = _series(levels, node, sign * unit)
        stride = unit * _reach(series)
        here = sign * node.g
        there = jnp.where(stale, here, jnp.minimum(here + stride, _OVERSHOOT * end))
        guess = _evaluate(series, (there - here) / unit)
        arrived, step, norm = _correct(levels, sign * there, guess)

        # The Newton step has just measured the series at its end. Rounding errors can cancel there
        # by chance and not within the step, so their likely size and past measurements count too.
        condition = norm * there * stiffness
        error = jnp.abs(step) + _SERIES_ROUNDING * condition * jnp.abs(guess - node.lambdas)
        miss = jnp.max(error, axis=0), jnp.sum(jnp.abs(levels.centred) * error, axis=0)
        misses = jnp.maximum(jnp.stack(miss), jnp.where(stale, 1, _FADING) * misses)
        lambda_error = (
            2 * misses[0]
            + jnp.maximum(node.lambda_noise, arrived.lambda_noise)
            + EPS * jnp.max(jnp.abs(guess), axis=0)
        )
        sizes = jnp.abs(levels.centred) * (jnp.abs(guess) + jnp.abs(node.lambdas))
        energy_error = (
            2 * misses[1]
            + jnp.maximum(node.energy_noise, arrived.energy_noise)
            + 2 * EPS * jnp.sum(sizes, axis=0)
        )
        sound = running & (lambda_error < _HOPELESS) & (norm * lambda_error < _UNIQUENESS)
        sound &= condition < _WORST_CONDITION

        # A slope is worse than its series by the order, and a gradient doubles an occupation.
        amplification = jnp.where(there > 0, ORDER * there / (there - here), 0)
        accurate = lambda_error * (1 + amplification) <= OCCUPATION_TOLERANCE / 2
        piece = _Piece(
            series * levels.active,
            sign * unit,
            here,
            jnp.where(sound & accurate, there, -2),
            energy_error,
        )
        curves = _record(levels, piece, grid, curves)
        if reporting:
            # Steps grow with g.
            share = jnp.arcsinh(there / first_unit) / jnp.arcsinh(end / first_unit)
            reports.tell_from_program("following Λ", jnp.min(share))
        # The solver belongs to the guess. Left so, its error would grow from step to step.
        slack = _STALE * jnp.max(jnp.abs(guess), axis=0) + 8 * arrived.lambda_noise
        # Near the limit of accuracy, one more step of that growth could break it.
        near_limit = energy_error > _NEAR_LIMIT * jnp.sum(jnp.abs(levels.centred), axis=0)
        slack = jnp.where(near_limit, arrived.lambda_noise / 2, slack)
        stale = ~stale & (jnp.max(jnp.abs(step), axis=0) > slack)
        return sound & (there < end), stale, arrived, stride, misses, curves

    assert curves.steps is not None
    stale, misses = jnp.zeros(end.shape, bool), jnp.zeros((2, *end.shape))
    carry = end >= 0, stale, start, first_unit, misses, curves._replace(steps=None)
    count, (*_, filled) = loops.bounded(lambda now: jnp.any(now[0]), advance, carry, _MAX_STEPS)
    return filled._replace(steps=curves.steps + count)


def continue_lambdas(
    model: Model,
    problem: Problem,
    g: Array,
    *,
    lambdas: bool,
    slopes: bool,
    weights: Array | None = None,
    reporting: bool = False,
) -> Curves:
    """Follow the state of `problem` [L, lanes] from g = 0 to the couplings g [G, lanes or 1].

    Levels without a slot take no part. Non-finite couplings are skipped. The flags say
    whether Λ, and the derivatives in g, are wanted at each coupling. With `weights` [L, K, lanes],
    so are the moments Σ_j weights[j, k] Λ_j, which take less work than Λ if they are fewer.
    """
    z, active, equations = problem.z, problem.slots > 0, quadratic.of(model, problem)
    size, lane_count = z.shape
    centre, _ = level_range(z, active, axis=0)
    centred = jnp.where(active, z - centre, 0)
    levels = _Levels(active, centred, equations, quadratic.diagonal(equations), weights)

    zero = jnp.zeros(lane_count)
    occupied = problem.state.astype(z.dtype)
    # At g = 0 the Jacobian is diagonal, ±1, and its own inverse.
    solver = jnp.eye(size + 1, size)[..., None] * (2 * occupied - 1)
    start = _Node(zero, occupied, solver, zero, zero)

    scalar = jnp.full((len(g), lane_count), jnp.nan, z.dtype)
    vector = jnp.full((len(g), size, lane_count), jnp.nan, z.dtype)
    curves = Curves(
        scalar,
        scalar if slopes else None,
        vector if lambdas or slopes else None,
        vector if slopes else None,
        jax.tree.map(lambda x: jnp.full((len(g), *x.shape[1:]), jnp.nan, z.dtype), weights),
        jnp.full(scalar.shape, jnp.inf),
        zero,
    )
    curves = lax.fori_loop(
        0,
        2,
        lambda side, curves: _follow(levels, start, g, 1.0 - 2 * side, curves, reporting),
        curves,
    )

    rest, rest_slope = jax.jvp(
        lambda g: quadratic.rest_of_energy(equations, centre, g), (g,), (jnp.ones_like(g),)
    )
    rounding = 2 * EPS * (jnp.abs(centre) * equations.pairs + jnp.abs(g * rest_slope))
    return curves._replace(
        energy=curves.energy + rest,
        energy_slope=jax.tree.map(lambda slope: slope + rest_slope, curves.energy_slope),
        energy_error=curves.energy_error + rounding,
    )
