"""The two engines as stages of one solve, and the traced program that runs both.

The Λ engine tries first. The rapidity engine then takes the points that are still open.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._limits import MAX_PAIRS
from rgjax._models.problem import Problem
from rgjax._pairing import lambdas, rapidities
from rgjax._pairing.points import Options, Points, is_open, unsolved, with_blank_nodes
from rgjax._polynomial.baxter import MOST_PAIRS
from rgjax._polynomial.trajectories import outward_order

METHODS = ("auto", "lambda", "rapidity")


def of(options: Options) -> list[Options]:
    """The stages that may be of use, each without the options that it ignores, so that more calls
    share its program."""
    finder = options.root_finder if options.rapidities else None
    options = options._replace(devices=None, inverses=None, root_finder=finder)
    first = options._replace(method="lambda", nodes=False)
    second = options._replace(method="rapidity")
    if options.capacity == 0:
        return [first]
    if not options.rapidities:
        first = first._replace(capacity=MAX_PAIRS)
    if options.method == "lambda":
        return [first]
    # With more pairs the rapidity engine does as well, but a chosen finder is there to be used.
    is_worth_it = options.capacity <= MOST_PAIRS or finder is not None
    lacks_roots = options.rapidities and not (options.model.uniform and is_worth_it)
    return [second] if options.method == "rapidity" or lacks_roots else [first, second]


def unknowns(stage: Options, levels: int) -> int:
    """The real unknowns of one problem in that stage: Λ, or both parts of each root."""
    return levels if stage.method == "lambda" else 2 * stage.capacity


def rows_at_a_time(stage: Options, levels: int, couplings: int) -> int:
    """The most problems that one device takes in a call."""
    layout = stage.layout
    if stage.method != "lambda":
        return layout.group(levels, stage.capacity, couplings, stage.rapidities)
    if stage.rapidities and stage.capacity:
        return layout.lanes_with_roots(levels, stage.capacity, couplings)
    return layout.block(layout.lanes(levels, couplings), levels, couplings)


def _reordered(points: Points, order: Array) -> Points:
    rows = slice(None) if len(order) == 1 else jnp.arange(len(order))[:, None]
    return jax.tree.map(lambda x: x[rows, order[0] if len(order) == 1 else order], points)


def run(stage: Options, problem: Problem, g: Array, earlier: Points | None) -> Points:
    """Solve problems [B, L] at the couplings [B or 1, G] that an `earlier` stage has left open."""
    outward, order = g, None
    if not stage.outward:
        order = jax.vmap(outward_order)(g)
        outward = jnp.take_along_axis(g, order, axis=1)
        earlier = earlier and _reordered(earlier, order)
    outward = jnp.broadcast_to(outward, (len(problem.z), g.shape[1]))
    if stage.method == "lambda":
        points = lambdas.solve(stage, problem, outward)
    else:
        earlier = earlier._replace(charges=None) if earlier else unsolved(stage, problem, outward)
        points = rapidities.solve(stage, problem, outward, earlier)
    if stage.charges:
        charges = jax.vmap(stage.model.charges)(problem, outward, points.values.lambdas)
        points = points._replace(charges=charges)
    return points if order is None else _reordered(points, jnp.argsort(order))


def traced(options: Options, problem: Problem, g: Array) -> Points:
    """All stages within one program. Any argument may have one row that all problems share."""
    count = max(len(x) for x in (*problem, g))
    problem = Problem(*(jnp.broadcast_to(x, (count, x.shape[1])) for x in problem))
    first, *later = of(options)
    points = with_blank_nodes(options, problem, run(first, problem, g, None))
    if not later:
        return points
    hand_over = functools.partial(run, later[0], problem, g)
    return lax.cond(jnp.any(is_open(points.status)), hand_over, lambda points: points, points)
