"""The solve of one problem, with derivatives in z and g from whichever solver found each point."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._equations import bethe, observables
from rgjax._equations.observables import Observables
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem, moving_as_one
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import (
    any_in_batch,
    in_chunks,
    is_traced,
    repeated,
    select,
    take,
    where_rows,
)
from rgjax._solvers import routes
from rgjax._solvers.dispatch import solve_batch, solver_for
from rgjax._solvers.points import Nodes, Options, Points
from rgjax._status import Status

_WEAK = 1e-6  # g against the smallest gap, below which E − z is better known than computed
_ANCHORING_STEPS = 2


def over_nodes(
    function: Callable[[System, System, Roots], Any],
    options: Options,
    problem: Problem,
    g: Array,
    nodes: Nodes,
) -> Any:
    """Analytic `function(system, its derivative in g, roots)` at real g, differentiably."""
    fixed = lax.stop_gradient(problem)
    tilt = routes.tilt_of(fixed)
    # At g = 0 nothing holds equal levels in their symmetric state.
    problem = problem._replace(z=jnp.where(g == 0, moving_as_one(*problem[:2]), problem.z))

    def weighted(node: Nodes) -> Any:
        coupling = node.coupling + node.rate * (g - lax.stop_gradient(g))
        systems = observables.system_and_rate(
            options.model, problem, coupling, tilt, node.displacement
        )
        return jax.tree.map(lambda x: (node.weight * x).real, function(*systems, node.roots))

    terms = in_chunks(weighted, options.layout.chunk(len(problem.z) * options.capacity), nodes)
    return jax.tree.map(lambda x: jnp.sum(x, axis=0), terms)


def _anchored(problem: Problem, system: System, rapidities: Array) -> Roots:
    """The Baxter polynomial's roots in the variables that are regular at g = 0."""
    roots = bethe.anchored(system, rapidities)
    gaps = jnp.abs(problem.z[roots.anchor, None] - problem.z)
    nearest = jnp.min(jnp.where((problem.slots > 0) & (gaps > 0), gaps, jnp.inf), axis=1)
    offset = jnp.where(jnp.abs(system.unit) < _WEAK * nearest, -1, roots.offset)
    return bethe.polished(system, roots._replace(offset=offset), _ANCHORING_STEPS)


def _rapidities(model: Model, problem: Problem, g: Array, point: Points) -> Array:
    system = model.bethe(problem, g + 0j)
    roots = _anchored(*lax.stop_gradient((problem, system, point.rapidities)))
    if point.roots is not None:
        roots = select(point.handed_over, point.roots, roots)
    return bethe.differentiable_positions(system, roots)


def _tangent_where(
    applies: Array,
    function: Callable[[Problem, Array, Points], Any],
    size: int,
    primals: tuple[Problem, Array, Points],
    tangents: tuple[Array, Array],
) -> Any:
    """The tangent of `function` at each coupling, or zero. Not computed where none `applies`."""
    problem, g, points = primals

    def at_one(z: Array, row: tuple[Array, Array, Points]) -> Any:
        applies, g, point = row

        def value() -> Any:
            # Masks on both sides keep NaN out of either mode.
            own_z, own_g = (jnp.where(applies, x, lax.stop_gradient(x)) for x in (z, g))
            found = function(problem._replace(z=own_z), own_g, lax.stop_gradient(point))
            return jax.tree.map(lambda x: jnp.where(applies, x, 0), found)

        shapes = jax.eval_shape(function, problem, g, point)
        nothing = functools.partial(jax.tree.map, jnp.zeros_like, shapes)
        return lax.cond(any_in_batch(applies), value, nothing)

    # Around the loop: older versions of JAX cannot transpose a loop that is handed tangents.
    def at_all(z: Array, g: Array) -> Any:
        return in_chunks(functools.partial(at_one, z), size, (applies, g, points))

    return jax.jvp(at_all, (problem.z, g), tangents)[1]


def nan_where_failed(failed: Array, dz: Array, dg: Array) -> Array:
    """A tangent that is NaN at a failed point, yet 0 for a tangent or a cotangent of 0.

    So a failed point has no finite derivative, while masking it out leaves its batch clean. A
    factor of NaN would turn 0 into NaN as well; finite factors that overflow to ∞ − ∞ do not.
    """
    huge = jnp.where(failed, 1e300, 0.0)
    # Incommensurate weights, so that no ordinary tangent sums to zero.
    change = dz @ jnp.sqrt(jnp.arange(len(dz)) + jnp.pi) + dg
    return change * huge * huge * huge + change * huge * huge * -huge


@functools.partial(jax.jit, static_argnums=0)
def _tangents(
    options: Options, problem: Problem, dz: Array, g: Array, dg: Array, points: Points
) -> tuple[Observables, Array | None]:
    ok, model, size = points.status == Status.OK, options.model, len(problem.z)

    def from_lambdas(problem: Problem, g: Array, point: Points) -> Observables:
        return observables.from_lambdas(model, problem, g, point.values.lambdas)

    def from_nodes(problem: Problem, g: Array, point: Points) -> Observables:
        assert point.nodes is not None
        function = functools.partial(observables.from_roots, model, problem)
        return over_nodes(function, options, problem, g, point.nodes)

    def implicit_part() -> tuple:
        def where(applies: Array, function: Callable[..., Any], numbers: int) -> Any:
            chunk = options.layout.chunk(numbers)
            return _tangent_where(applies, function, chunk, (problem, g, points), (dz, dg))

        parts, rapidities = [], points.rapidities
        if points.nodes is not None:
            numbers = points.nodes.weight.shape[1] * size * options.capacity
            parts.append(where(ok & points.handed_over, from_nodes, numbers))
        if solver_for(options).first or not parts:
            parts.append(where(ok & ~points.handed_over, from_lambdas, size**2))
        if rapidities is not None and rapidities.size:
            rapidities = where(ok, functools.partial(_rapidities, model), size * options.capacity)
        return jax.tree.map(lambda *terms: sum(terms), *parts), rapidities

    # Deferred, so that the gradient of the energy alone never runs these solves.
    change, rapidities = jax.checkpoint(implicit_part)()
    if model.uniform:
        # Hellmann–Feynman: the energy's first derivatives are already at hand.
        known = where_rows(ok, points.values, jax.tree.map(jnp.zeros_like, points.values))
        change = change._replace(energy=known.occupations @ dz - known.pairing * dg)
    failure = nan_where_failed(~ok, dz, dg)
    return jax.tree.map(lambda x: (x.T + failure).T, (change, rapidities))


def _no_change(x: Array) -> Any:
    inexact = jnp.issubdtype(x.dtype, jnp.inexact)
    return jnp.zeros_like(x) if inexact else np.zeros(x.shape, jax.dtypes.float0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_problem(options: Options, problem: Problem, g: Array) -> Points:
    """Solve one problem at the couplings g [G], which are in outward order."""
    return take(solve_batch(options, *repeated((problem, g), 1)), 0)


@solve_problem.defjvp
@standard_rules
def _solve_problem_jvp(options: Options, primals: tuple, tangents: tuple) -> tuple[Points, Points]:
    problem, g = primals
    solve: Any = functools.partial(solve_problem, options._replace(nodes=True, occupations=True))
    if is_traced(primals):
        # `lax.scan` drops a bare derivative rule, but not one in a checkpoint. Linearising strips
        # the outer of these two. Neither recomputes anything.
        saving = jax.checkpoint_policies.everything_saveable
        for _ in range(2):
            solve = jax.checkpoint(solve, prevent_cse=False, policy=saving)
    points = solve(problem, g)
    values, rapidities = _tangents(options, problem, tangents[0].z, g, tangents[1], points)
    if not options.nodes:
        points = points._replace(nodes=None, roots=None)
    change = jax.tree.map(_no_change, points)._replace(values=values, rapidities=rapidities)
    return (
        points._replace(values=options.kept(points.values)),
        change._replace(values=options.kept(change.values)),
    )
