"""The solve of one problem, with derivatives in z and g from whichever engine solved each point."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._core import detour
from rgjax._equations import bethe, implicit
from rgjax._equations.observables import Observables, observables
from rgjax._models.problem import Problem
from rgjax._numerics.trees import where_rows
from rgjax._solvers.dispatch import Options, Points, solve_batch
from rgjax._status import Status

_WEAK = 1e-6  # g against the smallest gap, below which E − z is better known than computed
_ANCHORING_STEPS = 2


def _from_nodes(problem: Problem, g: Array, nodes: detour.Nodes) -> Observables:
    sway = detour.sway(lax.stop_gradient(problem))

    def at_node(roots: bethe.Roots, angle: Array) -> Observables:
        system = bethe.richardson(problem.z + angle * sway, problem.slots, g * (1 + 1j * angle))
        return observables(system, implicit.bethe_roots(system, roots))

    stacked = jax.vmap(at_node)(nodes.roots, nodes.angle)
    return jax.tree.map(lambda values: jnp.tensordot(nodes.weight, values.real, 1), stacked)


def _anchored(problem: Problem, g: Array, rapidities: Array) -> bethe.Roots:
    """The Baxter polynomial's roots in the variables that are regular at g = 0."""
    z, active = problem.z, problem.slots > 0
    distance = jnp.where(active, jnp.abs(rapidities[:, None] - z), jnp.inf)
    anchor = jnp.argmin(distance, axis=1).astype(jnp.int32)
    gaps = jnp.abs(z[anchor, None] - z)
    weak = jnp.abs(g) < _WEAK * jnp.min(jnp.where(active & (gaps > 0), gaps, jnp.inf), axis=1)
    offset = jnp.where(weak, -1, (rapidities - z[anchor]) / g)
    roots = bethe.Roots(anchor, offset, jnp.ones(len(anchor), bool))
    return bethe.polished(bethe.richardson(z, problem.slots, g), roots, _ANCHORING_STEPS)


def _rapidities(problem: Problem, g: Array, point: Points) -> Array:
    assert point.rapidities is not None
    frozen = lax.stop_gradient((problem, g, point.rapidities))
    roots = _anchored(*frozen)
    if point.roots is not None:
        roots = where_rows(point.handed_over, point.roots, roots)
    system = bethe.richardson(problem.z, problem.slots, g + 0j)
    found = bethe.positions(system, implicit.bethe_roots(system, roots))
    # The engine's own roots are not yet in the order of the columns.
    exact = lax.stop_gradient(found)
    distance = jnp.abs(frozen[2][:, None] - exact)
    own = jnp.diagonal(distance) <= jnp.min(distance, axis=1)
    return found[jnp.where(own, jnp.arange(len(found)), jnp.argmin(distance, axis=1))]


def _tangent_where(
    applies: Array, function: Callable[[Problem, Array], Any], primals: tuple, tangents: tuple
) -> Any:
    """The tangent of `function`, or zero. Masks on both sides keep NaN out of either mode."""
    problem, g = primals
    z, g = (jnp.where(applies, x, lax.stop_gradient(x)) for x in (problem.z, g))
    _, change = jax.jvp(
        lambda z, g: function(problem._replace(z=z), g),
        (z, g),
        tuple(jnp.where(applies, tangent, 0) for tangent in tangents),
    )
    return jax.tree.map(lambda x: jnp.where(applies, x, 0), change)


def _poison(failed: Array, dz: Array, dg: Array) -> Array:
    """NaN at a failed point, linear in the tangents, and 0 where they or the cotangent are 0.

    So a failed point has no finite derivative, yet masking it out leaves its batch clean.
    """
    huge = jnp.where(failed, 1e300, 0.0)
    # Incommensurate weights, so that no ordinary tangent sums to zero.
    change = dz @ jnp.sqrt(jnp.arange(len(dz)) + jnp.pi) + dg
    return change * huge * huge * huge + change * huge * huge * -huge


def _point_tangent(problem: Problem, dz: Array, g: Array, dg: Array, point: Points) -> tuple:
    ok = point.status == Status.OK
    values, where = (
        point.values,
        functools.partial(_tangent_where, primals=(problem, g), tangents=(dz, dg)),
    )

    def implicit_part() -> tuple:
        lambdas = lax.stop_gradient(values.lambdas)
        change = where(ok & ~point.handed_over, lambda p, g: implicit.from_lambdas(p, g, lambdas))
        if (nodes := point.nodes) is not None:
            rest = where(ok & point.handed_over, lambda p, g: _from_nodes(p, g, nodes))
            change = jax.tree.map(jnp.add, change, rest)
        if point.rapidities is None or point.rapidities.size == 0:
            return change, point.rapidities
        return change, where(ok, lambda p, g: _rapidities(p, g, point))

    # Deferred, so that the gradient of the energy alone never runs these solves.
    change, rapidities = jax.checkpoint(implicit_part)()
    # Hellmann–Feynman: the energy's first derivatives are already at hand.
    energy = jnp.where(ok, values.occupations, 0) @ dz - jnp.where(ok, values.pairing, 0) * dg
    poison = _poison(~ok, dz, dg)
    return jax.tree.map(lambda x: x + poison, (change._replace(energy=energy), rapidities))


@jax.jit
def _tangents(problem: Problem, dz: Array, g: Array, dg: Array, points: Points) -> tuple:
    return jax.vmap(_point_tangent, in_axes=(None, None, 0, 0, 0))(problem, dz, g, dg, points)


def _no_change(x: Array) -> Any:
    inexact = jnp.issubdtype(x.dtype, jnp.inexact)
    return jnp.zeros_like(x) if inexact else np.zeros(x.shape, jax.dtypes.float0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_problem(options: Options, problem: Problem, g: Array) -> Points:
    """Solve one problem at the couplings g [G], which are in outward order."""
    points = solve_batch(options, jax.tree.map(lambda x: x[None], problem), g[None])
    return jax.tree.map(lambda x: x[0], points)


@solve_problem.defjvp
def _solve_problem_jvp(options: Options, primals: tuple, tangents: tuple) -> tuple[Points, Points]:
    problem, g = primals
    points = solve_problem(options._replace(nodes=True, occupations=True), problem, g)
    values, rapidities = _tangents(problem, tangents[0].z, g, tangents[1], points)
    if not options.nodes:
        points = points._replace(nodes=None, roots=None)
    change = jax.tree.map(_no_change, points)._replace(values=values, rapidities=rapidities)
    return (
        points._replace(values=options.kept(points.values)),
        change._replace(values=options.kept(change.values)),
    )
