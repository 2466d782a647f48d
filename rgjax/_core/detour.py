"""One pass of the rapidity engine: out along g (1 + iθ), and down to each real coupling.

Rapidities collide with levels on the real axis, so the detour misses the collisions. Close to
one, the equations are too ill-conditioned at the real coupling itself. The observables are
analytic there and real on the axis, so they are interpolated from points above it.

At strong coupling, g hardly moves the roots that stay among the levels, and a symmetric spectrum
can hold them at a collision. So the levels leave the axis too, by a share of their gaps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._continuation.steps import track
from rgjax._equations import bethe
from rgjax._equations.observables import Errors, Observables, observe
from rgjax._models.problem import Problem, earlier_in_shell, same_shell
from rgjax._numerics.trees import select

# Angles above the axis, in units of θ: the axis itself, then the interpolation nodes.
HEIGHTS = np.array([0, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16])
_SKIMMING_ANGLE = 1e-6  # the roots' polynomial is good to its square there
_HIGHEST_SKIM = 5e-5
# The legs to one coupling; 2 to 5 are the lower nodes.
_OUT, _DOWN, _SKIM, _DONE = 0, 1, 6, 7
_DESCENT_BUDGET = 150
_SWAY = 0.5  # small enough that g over any gap keeps most of its angle
_DIRECT_ERROR = 1e-10  # leaves room for the digits that derivatives lose
_USABLE_ROOTS = 1e-6


def _weights_at_zero(heights: np.ndarray) -> np.ndarray:
    """Lagrange weights in height², for Re f(g + ih) is even in h."""
    x = heights**2
    return np.array([np.prod([b / (b - a) for b in x if b != a]) for a in x])


_DIRECT = np.eye(len(HEIGHTS))[0]
_INTERPOLATED = np.concatenate([[0], _weights_at_zero(HEIGHTS[1:])])
_COARSER = np.concatenate([[0, 0], _weights_at_zero(HEIGHTS[2:])])


class Nodes(NamedTuple):
    """Solutions at some angles, whose observables' real parts, weighted, give those at angle 0."""

    roots: bethe.Roots
    angle: Array
    weight: Array


class Visit(NamedTuple):
    """What a pass found at one coupling. An unreached coupling has infinite errors."""

    values: Observables
    errors: Errors
    roots: bethe.Roots
    has_roots: Array
    nodes: Nodes
    iterations: Array


class _Position(NamedTuple):
    g: Array
    angle: Array
    roots: bethe.Roots
    velocities: Array
    on_path: Array


class _Route(NamedTuple):
    problem: Problem
    sway: Array
    weak_coupling: Array


def sway(problem: Problem) -> Array:
    """How far each level leaves the axis per unit angle.

    Neighbours differ, and all go one way: a tight cluster stays put, so the rest must not cancel.
    """
    z, active = problem.z, problem.slots > 0
    gap = jnp.min(jnp.where(active & ~same_shell(z), jnp.abs(z[:, None] - z), jnp.inf), axis=1)
    leads = active & ~jnp.any(earlier_in_shell(z) & active, axis=1)
    rank = jnp.sum(leads & (z < z[:, None]), axis=1)
    pattern = jnp.where(rank % 2 == 0, 0.9, 0.35) + 0.1 * jnp.cos(2.4 * rank)
    return 1j * _SWAY * pattern * jnp.where(jnp.isfinite(gap), gap, 0)


def weak_coupling(problem: Problem) -> Array:
    """A coupling below which the shells hardly feel each other."""
    z, slots, _ = problem
    apart = ~same_shell(z) & (slots > 0) & (slots[:, None] > 0)
    pull = jnp.where(apart, (slots + slots[:, None]) / jnp.abs(z[:, None] - z), 0)
    return 0.2 / jnp.max(jnp.sum(pull, axis=1))


def _move(route: _Route, start: _Position, target: Array, angle: Array, budget: Array) -> tuple:
    """Track straight to above the real `target`: the position, what is seen there, the cost."""
    g = target * (1 + 1j * angle)

    def angle_at(s: Array) -> Array:
        return (1 - s) * start.angle + s * angle

    def path(s: Array) -> bethe.System:
        z = route.problem.z + angle_at(s) * route.sway
        return bethe.richardson(z, route.problem.slots, (1 - s) * start.g + s * g)

    def longest_stride(s: Array) -> Array:
        # Clusters put structure on every scale of g, and no scale may be skipped.
        return jnp.maximum(route.weak_coupling, 2 * jnp.abs(path(s).unit)) / jnp.abs(g - start.g)

    # Without coupling the offsets are the same at every angle.
    moves = start.on_path & (g != start.g)
    homotopy = bethe.homotopy(path)._replace(longest_stride=longest_stride)
    velocity = start.velocities[0] * (g - start.g) + start.velocities[1] * (angle - start.angle)
    end = track(homotopy, start.roots, velocity, jnp.where(moves, budget, 0))
    s = jnp.where(g == start.g, 1.0, end.s)
    values, errors, velocities = observe(path(s), end.point, route.sway)
    on_path = jnp.where(moves, end.arrived, start.on_path)
    errors = jax.tree.map(lambda e: jnp.where(on_path & jnp.isfinite(e), e, jnp.inf), errors)
    return (
        _Position(path(s).unit, angle_at(s), end.point, velocities, on_path),
        values,
        errors,
        end.iterations,
    )


def _roots_on_axis(route: _Route, above: _Position, g: Array, wanted: Array) -> bethe.Roots:
    """Roots of the real part of Π (x − E_ν), by Weierstrass iteration from the E_ν above g."""
    roots = above.roots
    home = route.problem.z[roots.anchor]
    gaps = (home[:, None] - home) / g
    known = (roots.offset * above.g + above.angle * route.sway[roots.anchor]) / g
    diagonal = jnp.eye(len(home), dtype=bool)

    def iterate(_: Array, x: Array) -> Array:
        apart = jnp.where(diagonal, 1, gaps + (x[:, None] - x))
        products = [
            jnp.exp(jnp.sum(jnp.where(roots.present, jnp.log(factors / apart), 0), axis=1))
            for factors in (gaps + (x[:, None] - known), gaps + (x[:, None] - jnp.conj(known)))
        ]
        return jnp.where(roots.present, x - (products[0] + products[1]) / 2, x)

    return roots._replace(offset=lax.fori_loop(0, jnp.where(wanted, 100, 0), iterate, known))


def _combine(weights: Array | np.ndarray, stacked: Array) -> Array:
    weights = jnp.reshape(weights, (-1, *[1] * (stacked.ndim - 1)))
    return jnp.sum(jnp.where(weights != 0, weights * stacked.real, 0), axis=0)


def _visit(
    route: _Route, ray: _Position, g: Array, angle: Array, rapidities: bool
) -> tuple[_Position, Visit]:
    """Advance along the ray to above g, and find the solution at g."""
    rows = jnp.array([1, 0, 2, 3, 4, 5, 6])  # where each leg's result goes
    angles = jnp.append(angle * HEIGHTS, _SKIMMING_ANGLE)
    ray_budget = 3000 + 400 * len(ray.roots.offset)

    def is_direct(errors: Errors) -> Array:
        return jnp.maximum(errors.roots[0], errors.occupations[0]) < _DIRECT_ERROR

    def walk(carry: tuple) -> tuple:
        leg, start, table = carry
        row = rows[leg]
        budget = jnp.where(leg == _OUT, ray_budget, _DESCENT_BUDGET)
        found = _move(route, start, g, angles[row], budget)
        table = jax.tree.map(lambda column, new: column.at[row].set(new), table, found)
        errors = table[2]
        skims = rapidities & (errors.roots[0] > _USABLE_ROOTS)
        done = ((leg == _DOWN) & is_direct(errors)) | ((leg + 1 == _SKIM) & ~skims)
        return jnp.where(done, _DONE, leg + 1), select(leg == _DOWN, start, found[0]), table

    zeros = jnp.zeros_like(route.sway)
    unseen = Observables(zeros[0], zeros[0], zeros, zeros)
    blank = ray, unseen, Errors(*jnp.full(3, jnp.inf)), jnp.int32(0)
    table = jax.tree.map(lambda x: jnp.repeat(jnp.asarray(x)[None], len(rows), axis=0), blank)
    table = lax.while_loop(lambda carry: carry[0] < _DONE, walk, (_OUT, ray, table))[2]
    skim, ray, axis = (jax.tree.map(lambda column: column[row], table[0]) for row in (-1, 1, 0))  # noqa: B023
    positions, values, errors = jax.tree.map(lambda column: column[:-1], table[:3])

    direct = is_direct(errors)
    weights = jnp.where(direct, _DIRECT, _INTERPOLATED)
    truncation = jax.tree.map(
        lambda v: jnp.where(direct, 0, jnp.max(jnp.abs(_combine(_INTERPOLATED - _COARSER, v)))),
        values,
    )
    total = jax.tree.map(lambda e: _combine(jnp.abs(weights), e), errors)
    total = total._replace(
        energy=total.energy + truncation.energy,
        occupations=total.occupations + truncation.occupations,
    )

    roots, has_roots = axis.roots, errors.roots[0] <= _USABLE_ROOTS
    if rapidities:
        skimmed = ~has_roots & (skim.angle < _HIGHEST_SKIM)
        roots = select(skimmed, _roots_on_axis(route, skim, g, skimmed), roots)
        has_roots |= skimmed

    # Nodes without weight repeat one with weight, so that derivatives meet nothing singular.
    source = jnp.where(weights != 0, jnp.arange(len(HEIGHTS)), jnp.where(direct, 0, 1))
    nodes = Nodes(jax.tree.map(lambda x: x[source], positions.roots), angles[source], weights)
    combined = jax.tree.map(lambda v: _combine(weights, v), values)
    return ray, Visit(combined, total, roots, has_roots, nodes, jnp.sum(table[3], dtype=jnp.int32))


def unvisited(problem: Problem, start: bethe.Roots, count: int) -> Visit:
    """Placeholders for `count` couplings."""
    size, heights = jnp.full(len(problem.z), jnp.nan), jnp.zeros(len(HEIGHTS))
    nodes = Nodes(jax.tree.map(lambda x: jnp.stack([x] * len(HEIGHTS)), start), heights, heights)
    values, errors = Observables(size[0], size[0], size, size), Errors(*jnp.full(3, jnp.inf))
    one = Visit(values, errors, start, jnp.zeros((), bool), nodes, jnp.int32(0))
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), one)


def run_pass(
    problem: Problem,
    start: bethe.Roots,
    g: Array,
    wanted: Array,
    angle: Array,
    visits: Visit,
    rapidities: bool,
) -> Visit:
    """Overwrite `visits` at the `wanted` couplings, which must be in outward order."""
    route = _Route(problem, sway(problem), weak_coupling(problem))
    # At g = 0 each root moves at the rate of its offset.
    velocities = jnp.stack([start.offset, route.sway[start.anchor]])
    origin = _Position(jnp.zeros((), complex), angle, start, velocities, jnp.ones((), bool))
    queue = jnp.argsort(~wanted)

    def visit_next(turn: Array, carry: tuple[_Position, Visit]) -> tuple[_Position, Visit]:
        ray, visits = carry
        index = queue[turn]
        ray = select((g[index] < 0) != (ray.g.real < 0), origin, ray)
        ray, visit = _visit(route, ray, g[index], angle, rapidities)
        visit = visit._replace(iterations=visit.iterations + visits.iterations[index])
        return ray, jax.tree.map(lambda column, new: column.at[index].set(new), visits, visit)

    return lax.fori_loop(0, jnp.sum(wanted), visit_next, (origin, visits))[1]
