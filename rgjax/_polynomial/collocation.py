"""Rapidities from Λ at any number of pairs: the Baxter polynomial on nodes near its roots.

Its equation g P″ − (1 + g Σ_j d_j/(x − z_j)) P′ + Σ_j d_j Λ_j/(x − z_j) P = 0, imposed at the M
nodes of a `Barycentric` polynomial, is linear in the weights. The nodes come from the roots at the
last coupling, so the couplings must follow each other closely. The polynomial is then formed again
on the roots found, until those stop moving. No step is taken on the Richardson equations here.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models import laguerre
from rgjax._models.problem import Problem, level_range, same_shell
from rgjax._numerics import lapack, loops
from rgjax._numerics.planar import Planar, mutual_inverses
from rgjax._numerics.trees import select
from rgjax._polynomial import trajectories
from rgjax._polynomial.barycentric import Barycentric
from rgjax._polynomial.polish import WORTH_A_POLISH
from rgjax._polynomial.polynomial import Finder

_MOST_ROUNDS = 8
# Against a root's distance to its nearest neighbour.
_SCATTER = 0.03
_NEAR_ENOUGH = 1.0
_SETTLED = 0.1
# Against the width.
_CLOSEST_NODES = 1e-6  # roots may be closer, where they collide
_CLOSEST_GUESSES = 1.5 * WORTH_A_POLISH / _SCATTER  # so that no guess passes for a root
_EXACT = 1e-12


class Traced(NamedTuple):
    """At each coupling: the roots, an estimate of their error, and the finder's iterations."""

    roots: Array
    error: Array
    iterations: Array


def stepping_stones(problem: Problem, g: Array, pairs: int) -> Array:
    """Couplings to pass on the way to the finite ones of g [G]; NaN for a sign that has none."""
    z, slots, _ = problem
    apart = ~same_shell(z) & (slots > 0) & (slots > 0)[:, None]
    pull = jnp.sum(jnp.where(apart, slots / jnp.abs(z[:, None] - z), 0), axis=1)
    count, stones = 16 + pairs // 2, []
    for sign in (1, -1):
        last = jnp.max(jnp.where(jnp.isfinite(g) & (sign * g > 0), sign * g, 0))
        # Most roots leave their levels between this coupling and ten times it.
        typical = jnp.minimum(1 / jnp.nanmedian(jnp.where(slots > 0, pull, jnp.nan)), last)
        ladder = typical * jnp.sinh(jnp.arcsinh(last / typical) * np.arange(1, count) / count)
        stones.append(sign * ladder)
    return jnp.concatenate(stones)


def on_nodes(z: Array, slots: Array, g: Array, lambdas: Array, nodes: Array) -> Barycentric:
    to_nodes = mutual_inverses(Planar.of(nodes))
    from_levels = (Planar.of(nodes)[None] - Planar.of(z)[:, None]).reciprocal(slots[:, None] > 0)
    to_levels, inverse = from_levels.joined(), to_nodes.joined().T
    s1, s2 = to_nodes.sum().joined(), (to_nodes * to_nodes).sum().joined()
    drag = 1 + g * (slots @ to_levels)
    potential = jnp.where(slots > 0, slots * lambdas, 0) @ to_levels
    defect = 2 * g * s1 - drag
    diagonal = g * (s1 * s1 - s2) - drag * s1 + potential
    matrix = jnp.diag(diagonal) + (defect[:, None] - 2 * g * inverse) * inverse
    scale = 1 / jnp.max(jnp.abs(matrix.real) + jnp.abs(matrix.imag), axis=1)
    weights = lapack.solve(scale[:, None] * matrix, -scale * defect)
    return Barycentric(nodes, weights, jnp.ones(len(nodes), bool))


def _spacing(x: Array) -> Array:
    crowding = jnp.max(mutual_inverses(Planar.of(x)).norm(), axis=0)
    return jnp.maximum(lax.rsqrt(jnp.maximum(crowding, 1)), _CLOSEST_NODES)


def _turns(count: int) -> np.ndarray:
    """Nodes that are real, or in conjugate pairs, would keep some finders so."""
    return np.exp(1j * (0.7 + 2.4 * np.arange(count)))


def finds(finder: Finder, roots: Array) -> Array:
    """Whether the finder, given the polynomial with these roots on nodes beside them, finds them.

    The roots are spread over at most about one unit.
    """
    spacing = jnp.fmax(_spacing(roots), _CLOSEST_GUESSES)
    # Unequal distances keep the nodes of equal roots apart.
    nodes = roots + _SCATTER * spacing * _turns(len(roots)) * np.linspace(1, 2, len(roots))
    apart = jnp.where(np.eye(len(roots), dtype=bool), 1, nodes[:, None] - nodes)
    weights = jnp.prod((nodes[:, None] - roots) / apart, axis=1)
    found = finder(Barycentric(nodes, weights, jnp.ones(len(roots), bool)), nodes).roots
    found = trajectories.match(Planar.of(roots), Planar.of(found), roots.real)[0].joined()
    return jnp.all(jnp.abs(found - roots) <= WORTH_A_POLISH)


class _Last(NamedTuple):
    g: Array
    roots: Array
    velocity: Array


def trace(
    problem: Problem, g: Array, lambdas: Array, wanted: Array, pairs: int, finder: Finder
) -> Traced:
    """One problem along outward-ordered g [G], with Λ [G, L]. Only the `wanted` get all digits.

    Couplings whose Λ is NaN are passed over. Errors are against the width of the spectrum.
    """
    slots = problem.slots
    centre = problem.state @ problem.z.real / pairs
    width = level_range(problem.z, slots > 0)[1] + jnp.max(jnp.abs(problem.z.imag))
    width = jnp.where(width > 0, width, jnp.nanmax(jnp.abs(g)) + (jnp.nanmax(jnp.abs(g)) == 0))
    z = (problem.z - centre) / width
    if jnp.iscomplexobj(z):
        anchor, velocity = jnp.argsort(-problem.state, stable=True)[:pairs], -jnp.ones(pairs)
    else:
        anchor, *shells, _ = laguerre.shells(problem, pairs)
        velocity = laguerre.zeros(*shells)
    origin = _Last(jnp.zeros(()), z[anchor] + 0j, velocity + 0j)
    turns = _turns(pairs)

    def solved(last: _Last, g: Array, lambdas: Array, wanted: Array) -> tuple[_Last, Traced]:
        def one_round(_: Array, carry: tuple[Array, Array, Array, Array]) -> tuple:
            rounds, x, _, iterations = carry
            nodes = x + _SCATTER * _spacing(x) * turns * (1 - 2 * (rounds % 2))
            found = finder(on_nodes(z, slots, g, lambdas, nodes), nodes)
            new = trajectories.match(Planar.of(x), Planar.of(found.roots), x.real)[0].joined()
            return rounds + 1, new, jnp.abs(new - x), iterations + found.iterations

        def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
            rounds, x, change, _ = carry
            moved = jnp.max(change / _spacing(x))
            # A second polynomial, on other nodes, measures the error of the first.
            to_measure = (rounds < 2) | ((rounds < 3) & (jnp.max(change) > _EXACT))
            needed = jnp.where(wanted, to_measure | (moved > _SETTLED), moved > _NEAR_ENOUGH)
            return (rounds == 0) | (needed & jnp.isfinite(moved))

        stride, zero = g - last.g, jnp.zeros((), jnp.int32)
        first = zero, last.roots + stride * last.velocity, jnp.zeros(pairs), zero
        _, x, change, iterations = loops.bounded(unfinished, one_round, first, _MOST_ROUNDS)[1]
        # The next coupling may lie much further on, so a very short step gives no velocity.
        is_step = jnp.abs(stride) > 1e-6 * jnp.abs(g)
        velocity = jnp.where(is_step, (x - last.roots) / stride, last.velocity)
        is_sound = jnp.max(change / _spacing(x)) <= _NEAR_ENOUGH
        found = Traced(x * width + centre, jnp.max(change), iterations)
        return select(is_sound & jnp.isfinite(x).all(), _Last(g, x, velocity), last), found

    def visit(last: _Last, point: tuple) -> tuple[_Last, Traced]:
        restart, g, lambdas, wanted = point
        last = select(restart, origin, last)
        blank = Traced(jnp.nan * origin.roots, jnp.array(jnp.nan), jnp.zeros((), jnp.int32))
        is_known = jnp.isfinite(lambdas).all() & jnp.isfinite(g)
        return lax.cond(is_known, solved, lambda *_: (last, blank), last, g, lambdas, wanted)

    return lax.scan(visit, origin, (trajectories.restarts(g), g / width, lambdas, wanted))[1]
