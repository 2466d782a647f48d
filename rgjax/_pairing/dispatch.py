"""The solve of one problem under any of JAX's transformations: the Λ engine, and the rapidity
engine for what that leaves open."""

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._models.problem import Problem
from rgjax._numerics import loops
from rgjax._pairing import derivatives, eager, stages
from rgjax._pairing.points import (
    Options,
    Points,
    axes_of_points,
    is_open,
    lengths_of_points,
    types_of_points,
    unsolved,
    with_blank_nodes,
)
from rgjax._runtime import shared
from rgjax._runtime.operations import Axes
from rgjax._runtime.rowwise import Rowwise
from rgjax._runtime.shared import UnderJit, Usage


def _in_program(options: Options, problem: Problem, g: Array) -> Points:
    """For problems [B, L] and couplings [B, G]."""
    first, fallback = stages.solver_for(options)
    points = (first or unsolved)(options._replace(nodes=False), problem, g)
    blank = with_blank_nodes(options, problem, points)
    if not fallback:
        return blank
    axes = jax.tree.map(lambda x: Axes("B" + x.letters, x.dtype), axes_of_points(options))
    letters = jax.tree.map(lambda x: x.letters, axes._replace(nodes=None, roots=None, tilt=None))
    usage = Usage("BGMM", {}, UnderJit.APART_IF_REACHED if first else UnderJit.APART)

    def hand_over(_: Array | int, carry: tuple[Array, Points]) -> tuple[Array, Points]:
        earlier = carry[1]._replace(nodes=None, roots=None, tilt=None)
        arguments = {"problem": (problem, "BL"), "g": (g, "BG"), "points": (earlier, letters)}
        # For one point, short loops cost less to run than to write out.
        static = {"options": stages.fallback_options(options)._replace(compact=g.size == 1)}
        lengths = lengths_of_points(options)
        return jnp.array(False), shared.call(
            fallback, static, arguments, axes, usage, lengths=lengths
        )

    if not first:
        return hand_over(0, (jnp.array(True), blank))[1]
    # A loop of one turn or none. A branch would copy the results even to leave them as they are.
    is_hard = jnp.any(is_open(points.status))
    return loops.bounded(lambda carry: carry[0], hand_over, (is_hard, blank), 1)[1][1]


def _with_tangents(options: Options, primals: tuple, tangents: tuple) -> tuple[Points, Points]:
    (problem, g), (dz, dg) = primals, (tangents[0].z, tangents[1])
    can_hand_over = stages.solver_for(options).fallback is not None
    nodes = options.nodes or can_hand_over
    points = solve_problem(options._replace(nodes=nodes, occupations=True), problem, g)
    values, roots = derivatives.tangents(options, problem, g, points, dz, dg)
    if not options.nodes:
        points = points._replace(nodes=None, roots=None, tilt=None)
    change = jax.tree.map(lambda _: None, points)
    return (
        points._replace(values=options.kept(points.values)),
        change._replace(values=options.kept(values), rapidities=roots),
    )


_solve = Rowwise(eager.points, _in_program, _with_tangents)


def solve_problem(options: Options, problem: Problem, g: Array) -> Points:
    """At the couplings g [G], which are in outward order. Differentiable in z and g."""
    types = types_of_points(options, len(problem.z), len(g), problem.z.dtype)
    return _solve(options, types, problem, g)
