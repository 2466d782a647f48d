"""Derivatives of one problem's points in z and g, from whichever engine found each.

Outside `jit`, each engine's rule is a program of its own, and is compiled only if a point needs it.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation.chebyshev import NODES
from rgjax._equations import bethe, observables
from rgjax._equations.observables import Observables
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem, moving_as_one
from rgjax._numerics.layout import Layout
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import (
    AnyArray,
    PyTree,
    Tree,
    any_in_batch,
    in_chunks,
    in_numpy,
    is_traced,
    select,
    without_derivatives,
)
from rgjax._pairing import stages
from rgjax._pairing.points import Nodes, Options, Points
from rgjax._runtime.primitives import Work, call
from rgjax._status import Status

# Below this g, against the smallest gap, the limit of E − z at g = 0 is more accurate than the
# computed difference.
_WEAK = 1e-6
_ANCHORING_STEPS = 2


def _counted_from_the_start(roots: Roots, system: System) -> Roots:
    """The rapidity engine counts the poles that are not levels from the end."""
    return roots._replace(anchor=roots.anchor % len(system.poles))


def over_nodes(
    function: Callable[[System, System, Roots], PyTree],
    model: Model,
    layout: Layout,
    problem: Problem,
    g: Array,
    nodes: Nodes,
    tilt: Array,
) -> PyTree:
    """Analytic `function(system, its derivative in g, roots)` at real g, differentiably."""
    # At g = 0 nothing holds equal levels in their symmetric state.
    problem = problem._replace(z=jnp.where(g == 0, moving_as_one(*problem[:2]), problem.z))

    def weighted(node: Nodes) -> PyTree:
        coupling = node.coupling + node.rate * (g - lax.stop_gradient(g))
        systems = observables.system_and_rate(model, problem, coupling, tilt, node.displacement)
        found = function(*systems, _counted_from_the_start(node.roots, systems[0]))
        return jax.tree.map(lambda x: (node.weight * x).real, found)

    terms = in_chunks(weighted, layout.chunk(len(tilt) * nodes.roots.offset.shape[1]), nodes)
    return jax.tree.map(lambda x: jnp.sum(x, axis=0), terms)


def _anchored(problem: Problem, system: System, rapidities: Array) -> Roots:
    """The Baxter polynomial's roots in the variables that are regular at g = 0."""
    roots = bethe.anchored(system, rapidities)
    gaps = jnp.abs(problem.z[roots.anchor, None] - problem.z)
    nearest = jnp.min(jnp.where((problem.slots > 0) & (gaps > 0), gaps, jnp.inf), axis=1)
    offset = jnp.where(jnp.abs(system.unit) < _WEAK * nearest, -1, roots.offset)
    return bethe.polished(system, roots._replace(offset=offset), _ANCHORING_STEPS)


def _at_couplings(
    function: Callable[..., PyTree], size: int, z: Array, g: Array, applies: Array, *rows: PyTree
) -> PyTree:
    """`function(z, g, *row)` at each coupling where it `applies`, and zero at the others."""

    is_one_chunk = len(g) <= size

    def at_one(row: tuple) -> PyTree:
        applies, g, *rest = row

        def value() -> PyTree:
            # Masks on both sides keep NaN out of either mode.
            own_z, own_g = (jnp.where(applies, x, lax.stop_gradient(x)) for x in (z, g))
            return jax.tree.map(lambda x: jnp.where(applies, x, 0), function(own_z, own_g, *rest))

        if is_one_chunk:
            return value()
        nothing = functools.partial(jax.tree.map, jnp.zeros_like, jax.eval_shape(value))
        return lax.cond(any_in_batch(applies), value, nothing)

    return in_chunks(at_one, size, (applies, g, *rows))


def _from_lambdas(
    model: Model, layout: Layout, z: Array, g: Array, applies: Array, counts: tuple, lambdas: Array
) -> Observables:
    def at_one(z: Array, g: Array, lambdas: Array) -> Observables:
        return observables.from_lambdas(model, Problem(z, *counts), g, lambdas)

    return _at_couplings(at_one, layout.chunk(len(z) ** 2), z, g, applies, lambdas)


def _from_nodes(
    model: Model,
    layout: Layout,
    z: Array,
    g: Array,
    applies: Array,
    counts: tuple,
    nodes: Nodes,
    tilt: Array,
) -> Observables:
    def at_one(z: Array, g: Array, nodes: Nodes, tilt: Array) -> Observables:
        problem = Problem(z, *counts)
        function = functools.partial(observables.from_roots, model, problem)
        return over_nodes(function, model, layout, problem, g, nodes, tilt)

    size = layout.chunk(len(z) * nodes.roots.offset[0].size)
    return _at_couplings(at_one, size, z, g, applies, nodes, tilt)


def _rapidities(
    model: Model,
    layout: Layout,
    z: Array,
    g: Array,
    applies: Array,
    counts: tuple,
    rapidities: Array,
    handed_over: Array,
    roots: Roots | None,
) -> Array:
    def at_one(
        z: Array, g: Array, rapidities: Array, handed_over: Array, own: Roots | None
    ) -> Array:
        problem = Problem(z, *counts)
        system = model.bethe(problem, g + 0j)
        roots = _anchored(*lax.stop_gradient((problem, system, rapidities)))
        if own is not None:
            roots = select(handed_over, _counted_from_the_start(own, system), roots)
        return bethe.differentiable_positions(system, roots)

    size = layout.chunk(len(z) * rapidities.shape[1])
    return _at_couplings(at_one, size, z, g, applies, rapidities, handed_over, roots)


def nan_where_failed(failed: Array, dz: Array, dg: Array) -> Array:
    """A tangent that is NaN at a failed point, yet 0 for a tangent or a cotangent of 0.

    So a failed point has no finite derivative, while masking it out leaves its batch clean. A
    factor of NaN would turn 0 into NaN as well; finite factors that overflow to ∞ − ∞ do not.
    """
    huge = jnp.where(failed, 1e300, 0.0)
    # The weights are incommensurate, so that no ordinary tangent sums to zero.
    change = dz @ jnp.sqrt(jnp.arange(len(dz)) + jnp.pi) + dg
    return change * huge * huge * huge + change * huge * huge * -huge


@jax.custom_jvp
def failing(failed: Array, z: Array, g: Array) -> Array:
    """Zeros whose derivative in z and g is NaN at the failed points; see `nan_where_failed`."""
    return jnp.zeros(failed.shape)


@failing.defjvp
@standard_rules
def _failing_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return failing(*primals), nan_where_failed(primals[0], *tangents[1:])


def _hellmann_feynman(ok: Array, occupations: Array, pairing: Array, dz: Array, dg: Array) -> Array:
    """The energy's tangent, whose factors are already at hand."""
    return jnp.where(ok[:, None], occupations, 0) @ dz - jnp.where(ok, pairing, 0) * dg


@jax.jit
def _with_failures(changes: PyTree, failed: Array, dz: Array, dg: Array) -> PyTree:
    failure = nan_where_failed(failed, dz, dg)
    return jax.tree.map(lambda x: (x.T + failure).T, changes)


def _may_hold(flags: AnyArray) -> bool:
    return is_traced(flags) or bool(flags.any())


def _charges(model: Model, z: Array, g: Array, counts: tuple, lambdas: Array) -> Array:
    return model.charges(Problem(z, *counts), g, lambdas)


def tangents(
    options: Options, problem: Problem, g: Array, points: Points, dz: Array, dg: Array
) -> Points:
    """The tangents of what the options keep, from points that have their occupations and nodes."""
    fixed, counts = without_derivatives((points, problem[1:]))
    status, handed_over = in_numpy(fixed.status), in_numpy(fixed.handed_over)
    ok, levels, pairs = status == Status.OK.value, len(problem.z), options.capacity

    def work(entries: int, *nodes: int, padded: bool = True) -> Work:
        return Work((len(g), *nodes), entries, padded, options.devices)

    def tangent(
        function: Callable, applies: Array, results: Tree, work: Work, **own: object
    ) -> Tree:
        static = {"model": options.model, "layout": options.layout}
        arguments = {"z": problem.z, "g": g, "applies": applies, "counts": counts} | own
        changes = {"z": dz, "g": dg}
        return call(
            function, static, arguments, results, work, needed=applies.any(), tangents=changes
        )

    parts = []
    if points.nodes is not None and _may_hold(applies := ok & handed_over):
        nodes, size = {"nodes": fixed.nodes, "tilt": fixed.tilt}, work(levels * pairs, NODES)
        parts.append(tangent(_from_nodes, applies, fixed.values, size, **nodes))
    if not parts or (stages.of(options)[0].method == "lambda" and _may_hold(ok & ~handed_over)):
        lambdas, size = fixed.values.lambdas, work(levels**2)
        parts.append(tangent(_from_lambdas, ok & ~handed_over, fixed.values, size, lambdas=lambdas))
    values, rapidities = jax.tree.map(lambda *terms: sum(terms[1:], terms[0]), *parts), None
    if options.model.uniform:
        factors = {
            "ok": ok,
            "occupations": points.values.occupations,
            "pairing": points.values.pairing,
        }
        energy = call(
            _hellmann_feynman, {}, factors | {"dz": dz, "dg": dg}, fixed.values.energy, work(levels)
        )
        values = values._replace(energy=energy)
    if options.rapidities and pairs:
        # The Baxter polynomial's roots have no mask for padding.
        own = {"rapidities": fixed.rapidities, "handed_over": handed_over, "roots": fixed.roots}
        rapidities = tangent(
            _rapidities, ok, fixed.rapidities, work(levels * pairs, padded=False), **own
        )
    changes = options.kept(values), rapidities
    values, rapidities = _with_failures(changes, ~ok, dz, dg) if _may_hold(~ok) else changes
    change = jax.tree.map(lambda _: None, points)._replace(values=values, rapidities=rapidities)
    if options.charges:
        arguments = {"z": problem.z, "g": g, "counts": counts, "lambdas": points.values.lambdas}
        moving = {"z": dz, "g": dg, "lambdas": values.lambdas}
        static = {"model": options.model}
        change = change._replace(
            charges=call(_charges, static, arguments, fixed.charges, work(levels), tangents=moving)
        )
    return change if options.nodes else change._replace(nodes=None, roots=None, tilt=None)
