"""Derivatives of one problem's points in z and g, from whichever engine found each.

Each way is a shared program of its own, which is compiled only if some point takes it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._equations import bethe, observables
from rgjax._equations.observables import Observables
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem, moving_as_one
from rgjax._numerics.layout import Layout, shared_count, shared_size
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import (
    any_in_batch,
    in_chunks,
    in_numpy,
    is_traced,
    select,
    without_derivatives,
)
from rgjax._pairing.points import Nodes, Options, Points, axes_of_points
from rgjax._pairing.stages import solver_for
from rgjax._runtime import shared
from rgjax._runtime.shared import UnderJit, Usage
from rgjax._status import Status

# Below this g, against the smallest gap, the limit of E − z at g = 0 is more accurate than the
# computed difference.
_WEAK = 1e-6
_ANCHORING_STEPS = 2


def over_nodes(
    function: Callable[[System, System, Roots], Any],
    model: Model,
    layout: Layout,
    problem: Problem,
    g: Array,
    nodes: Nodes,
    tilt: Array,
) -> Any:
    """Analytic `function(system, its derivative in g, roots)` at real g, differentiably."""
    # At g = 0 nothing holds equal levels in their symmetric state.
    problem = problem._replace(z=jnp.where(g == 0, moving_as_one(*problem[:2]), problem.z))

    def weighted(node: Nodes) -> Any:
        coupling = node.coupling + node.rate * (g - lax.stop_gradient(g))
        systems = observables.system_and_rate(model, problem, coupling, tilt, node.displacement)
        return jax.tree.map(lambda x: (node.weight * x).real, function(*systems, node.roots))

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
    function: Callable[..., Any], size: int, z: Array, g: Array, applies: Array, *rows: Any
) -> Any:
    """`function(z, g, *row)` at each coupling where it `applies`, and zero at the others."""

    is_one_chunk = len(g) <= size

    def at_one(row: tuple) -> Any:
        applies, g, *rest = row

        def value() -> Any:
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
    def at_one(z: Array, g: Array, rapidities: Array, handed_over: Array, own: Any) -> Array:
        problem = Problem(z, *counts)
        system = model.bethe(problem, g + 0j)
        roots = _anchored(*lax.stop_gradient((problem, system, rapidities)))
        roots = roots if own is None else select(handed_over, own, roots)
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
def _with_failures(changes: Any, failed: Array, dz: Array, dg: Array) -> Any:
    failure = nan_where_failed(failed, dz, dg)
    return jax.tree.map(lambda x: (x.T + failure).T, changes)


def _may_hold(flags: Any) -> bool:
    return is_traced(flags) or bool(flags.any())


def tangents(
    options: Options, problem: Problem, g: Array, points: Points, dz: Array, dg: Array
) -> tuple[Observables, Array | None]:
    """The tangents of the points' values and rapidities, from their occupations and nodes."""
    fixed = without_derivatives(points)
    status, handed_over = in_numpy(fixed.status), in_numpy(fixed.handed_over)
    ok, has_first = status == Status.OK.value, solver_for(options).first is not None
    axes = axes_of_points(options._replace(nodes=True, occupations=True), problem.z.dtype.name)
    letters = jax.tree.map(lambda x: x.letters, axes)
    padding = {"G": shared_count(len(g)), "L": shared_size(len(problem.z))}

    def tangent(function: Any, applies: Any, results: Any, usage: Usage, **own: tuple) -> Any:
        arguments = {"z": (problem.z, "L"), "g": (g, "G"), "applies": (applies, "G")}
        arguments["counts"] = without_derivatives(problem[1:]), "L"
        return shared.call(
            function,
            {"model": options.model, "layout": options.layout},
            arguments | own,
            results,
            usage,
            needed=applies.any(),
            tangents={"z": dz, "g": dg},
        )

    parts = []
    if points.nodes is not None and _may_hold(applies := ok & handed_over):
        under_jit = UnderJit.APART_IF_REACHED if has_first else UnderJit.APART
        usage = Usage("GKLM", padding | {"M": shared_size(options.capacity)}, under_jit)
        own: dict[str, tuple] = {"nodes": (fixed.nodes, letters.nodes), "tilt": (fixed.tilt, "GL")}
        parts.append(tangent(_from_nodes, applies, axes.values, usage, **own))
    if not parts or (has_first and _may_hold(ok & ~handed_over)):
        usage, lambdas = Usage("GLL", padding, UnderJit.INLINE), (fixed.values.lambdas, "GL")
        parts.append(tangent(_from_lambdas, ok & ~handed_over, axes.values, usage, lambdas=lambdas))
    values, rapidities = jax.tree.map(lambda *terms: sum(terms[1:], terms[0]), *parts), None
    if options.model.uniform:
        factors = {
            "occupations": (points.values.occupations, "GL"),
            "pairing": (points.values.pairing, "G"),
        }
        arguments = factors | {"ok": (ok, "G"), "dz": (dz, "L"), "dg": (dg, "G")}
        usage = Usage("GL", padding, UnderJit.INLINE)
        energy = shared.call(_hellmann_feynman, {}, arguments, axes.values.energy, usage)
        values = values._replace(energy=energy)
    if options.rapidities and options.capacity:
        own = {
            "rapidities": (fixed.rapidities, "GM"),
            "handed_over": (handed_over, "G"),
            "roots": (fixed.roots, "GM"),
        }
        usage = Usage("GLM", padding, UnderJit.APART)
        rapidities = tangent(_rapidities, ok, axes.rapidities, usage, **own)
    changes = values, rapidities
    return _with_failures(changes, ~ok, dz, dg) if _may_hold(~ok) else changes
