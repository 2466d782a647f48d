"""One pass of the rapidity engine: out along g (1 + iθ), and down to each real coupling.

Rapidities collide with levels on the real axis, so the detour misses the collisions. Close to
one, the equations are too ill-conditioned at the real coupling itself. The observables are
analytic there and real on the axis, so they are interpolated from points above it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._core import bethe
from rgjax._core.observe import Errors, Observables, observe
from rgjax._core.problem import Problem, same_shell
from rgjax._core.tracker import select, track

# Heights above the axis, in units of θ g: the axis itself, then the interpolation nodes.
HEIGHTS = np.array([0, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16])
_SKIMMING_ANGLE = 1e-6  # the roots' polynomial is good to its square there
_HIGHEST_SKIM = 5e-5
# The legs to one coupling; 2 to 5 are the lower nodes.
_OUT, _DOWN, _SKIM, _DONE = 0, 1, 6, 7
_DESCENT_BUDGET = 150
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
    """Solutions at g + i·lift, whose observables' real parts, weighted, give those at g."""

    roots: bethe.Roots
    lift: Array
    weight: Array


class Visit(NamedTuple):
    """What a pass found at one coupling. An unreached coupling has infinite errors."""

    values: Observables
    errors: Errors
    roots: bethe.Roots
    has_roots: Array
    nodes: Nodes


class _Position(NamedTuple):
    g: Array
    roots: bethe.Roots
    velocity: Array
    on_path: Array


def _weak_coupling(problem: Problem) -> Array:
    """A coupling below which the shells hardly feel each other."""
    z, slots, _ = problem
    apart = ~same_shell(z) & (slots > 0) & (slots[:, None] > 0)
    pull = jnp.where(apart, (slots + slots[:, None]) / jnp.abs(z[:, None] - z), 0)
    return 0.2 / jnp.max(jnp.sum(pull, axis=1))


def _move(problem: Problem, start: _Position, g: Array, weak: Array, budget: Array) -> tuple:
    """Track in a straight line to the coupling g: the position reached, and what is seen there."""

    def coupling(s: Array) -> Array:
        return (1 - s) * start.g + s * g

    def path(s: Array) -> bethe.System:
        return bethe.richardson(problem.z, problem.slots, coupling(s))

    def longest_stride(s: Array) -> Array:
        # Clusters put structure on every scale of g, and no scale may be skipped.
        return jnp.maximum(weak, 2 * jnp.abs(coupling(s))) / jnp.abs(g - start.g)

    moves = start.on_path & (g != start.g)
    homotopy = bethe.homotopy(path)._replace(longest_stride=longest_stride)
    end = track(homotopy, start.roots, start.velocity * (g - start.g), jnp.where(moves, budget, 0))
    values, errors, velocity = observe(path(end.s), end.point)
    on_path = jnp.where(moves, end.arrived, start.on_path)
    errors = jax.tree.map(lambda e: jnp.where(on_path & jnp.isfinite(e), e, jnp.inf), errors)
    return _Position(coupling(end.s), end.point, velocity, on_path), values, errors


def _roots_on_axis(problem: Problem, above: _Position, g: Array, wanted: Array) -> bethe.Roots:
    """Roots of the real part of Π (x − E_ν), by Weierstrass iteration from the E_ν above g."""
    roots = above.roots
    home = problem.z[roots.anchor].real
    gaps = (home[:, None] - home) / g
    known = roots.offset * above.g / g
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
    problem: Problem, ray: _Position, g: Array, angle: Array, weak: Array, rapidities: bool
) -> tuple[_Position, Visit]:
    """Advance along the ray to above g, and find the solution at g."""
    rows = jnp.array([1, 0, 2, 3, 4, 5, 6])  # where each leg's result goes
    lifts = g * jnp.append(angle * HEIGHTS, _SKIMMING_ANGLE)
    ray_budget = 3000 + 400 * len(ray.velocity)

    def is_direct(errors: Errors) -> Array:
        return jnp.maximum(errors.roots[0], errors.occupations[0]) < _DIRECT_ERROR

    def walk(carry: tuple) -> tuple:
        leg, start, table = carry
        row = rows[leg]
        budget = jnp.where(leg == _OUT, ray_budget, _DESCENT_BUDGET)
        found = _move(problem, start, g + 1j * lifts[row], weak, budget)
        table = jax.tree.map(lambda column, new: column.at[row].set(new), table, found)
        errors = table[2]
        skims = rapidities & (errors.roots[0] > _USABLE_ROOTS)
        done = ((leg == _DOWN) & is_direct(errors)) | ((leg + 1 == _SKIM) & ~skims)
        return jnp.where(done, _DONE, leg + 1), select(leg == _DOWN, start, found[0]), table

    size = jnp.zeros(len(problem.z), complex)
    blank = ray, Observables(0j, 0j, size, size), Errors(jnp.inf, jnp.inf, jnp.inf)
    table = jax.tree.map(lambda x: jnp.repeat(jnp.asarray(x)[None], len(rows), axis=0), blank)
    table = lax.while_loop(lambda carry: carry[0] < _DONE, walk, (_OUT, ray, table))[2]
    skim, ray, axis = (jax.tree.map(lambda column: column[row], table[0]) for row in (-1, 1, 0))  # noqa: B023
    positions, values, errors = jax.tree.map(lambda column: column[:-1], table)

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
        skimmed = ~has_roots & (jnp.abs(skim.g.imag) < _HIGHEST_SKIM * jnp.abs(g))
        roots = select(skimmed, _roots_on_axis(problem, skim, g, skimmed), roots)
        has_roots |= skimmed

    # Nodes without weight repeat one with weight, so that derivatives meet nothing singular.
    source = jnp.where(weights != 0, jnp.arange(len(HEIGHTS)), jnp.where(direct, 0, 1))
    nodes = Nodes(jax.tree.map(lambda x: x[source], positions.roots), lifts[source], weights)
    combined = jax.tree.map(lambda v: _combine(weights, v), values)
    return ray, Visit(combined, total, roots, has_roots, nodes)


def unvisited(problem: Problem, start: bethe.Roots, count: int) -> Visit:
    """Placeholders for `count` couplings."""
    size, heights = jnp.full(len(problem.z), jnp.nan), jnp.zeros(len(HEIGHTS))
    nodes = Nodes(jax.tree.map(lambda x: jnp.stack([x] * len(HEIGHTS)), start), heights, heights)
    values, errors = Observables(size[0], size[0], size, size), Errors(*jnp.full(3, jnp.inf))
    one = Visit(values, errors, start, jnp.zeros((), bool), nodes)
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
    weak = _weak_coupling(problem)
    # At g = 0 each root moves at the rate of its offset.
    origin = _Position(jnp.zeros((), complex), start, start.offset, jnp.ones((), bool))
    queue = jnp.argsort(~wanted)

    def visit_next(turn: Array, carry: tuple[_Position, Visit]) -> tuple[_Position, Visit]:
        ray, visits = carry
        index = queue[turn]
        ray = select((g[index] < 0) != (ray.g.real < 0), origin, ray)
        ray, visit = _visit(problem, ray, g[index], angle, weak, rapidities)
        return ray, jax.tree.map(lambda column, new: column.at[index].set(new), visits, visit)

    return lax.fori_loop(0, jnp.sum(wanted), visit_next, (origin, visits))[1]
