"""The solvers by name, and each of their stages as a program of its own, for eager calls."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._limits import MAX_PAIRS
from rgjax._models.model import Model
from rgjax._models.problem import Problem
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_traced
from rgjax._pairing import lambdas, rapidities, routes
from rgjax._pairing.points import Options, Points, is_open, masked, unsolved
from rgjax._pairing.rapidities import FollowedPoints
from rgjax._pairing.routes import Setup
from rgjax._pairing.solution import Solution
from rgjax._polynomial.baxter import MOST_PAIRS
from rgjax._polynomial.finders import UsersFinder
from rgjax._runtime.programs import Step
from rgjax._status import Status


class Solver(NamedTuple):
    """The engine that tries first, and the one that takes what it leaves. Either may be None."""

    first: Callable[[Options, Problem, Array], Points] | None
    fallback: Callable[[Options, Problem, Array, Points], Points] | None


SOLVERS = {
    "auto": Solver(lambdas.solve, rapidities.solve),
    "lambda": Solver(lambdas.solve, None),
    "rapidity": Solver(None, rapidities.solve),
}


def solver_for(options: Options) -> Solver:
    """The named solver, without a stage that is sure to be of no use."""
    if options.capacity == 0:
        return SOLVERS["lambda"]
    # With more pairs the rapidity engine does as well, but a user's finder is there to be used.
    is_worth_it = options.capacity <= MOST_PAIRS or isinstance(options.root_finder, UsersFinder)
    has_roots = options.model.uniform and is_worth_it
    if options.method == "auto" and options.rapidities and not has_roots:
        return SOLVERS["rapidity"]
    return SOLVERS[options.method]


def first_options(options: Options) -> Options:
    """The options without those that the first stage ignores, so that more calls share it."""
    options = options._replace(method="lambda", nodes=False)
    if options.rapidities or options.capacity == 0:
        return options
    return _any_finder(options)._replace(capacity=MAX_PAIRS)


def fallback_options(options: Options) -> Options:
    return _any_finder(options)._replace(method="rapidity")


def in_turn(
    options: Options,
    run: Callable[[Options, np.ndarray], np.ndarray],
    count: int,
    status: np.ndarray | None = None,
) -> None:
    """The hand-over on the host: all `count` problems go to the first stage, and the hard ones on.

    `run(stage, rows)` solves those rows, and returns the status [count, G] of all points so far.
    Without a first stage, a `status` may rule rows out. `dispatch` does this inside a program.
    """
    (first, fallback), rows = solver_for(options), np.arange(count)
    if first:
        status = run(first_options(options), rows)
    if status is not None:
        rows = rows[status.any(axis=1)]
        rows = rows[is_open(status[rows]).any(axis=1)]
    if fallback and len(rows):
        run(fallback_options(options), rows)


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


def _any_finder(options: Options) -> Options:
    return options._replace(root_finder=Options._field_defaults["root_finder"])


class Task(NamedTuple):
    """Problems [B, L] at outward couplings [B, G], with an earlier stage's status and roots."""

    problem: Problem
    g: Any
    earlier: tuple[Any, Any] | None


def run(options: Options, task: Task, unpaired_energy: Array) -> Solution:
    """Solve a task by one stage. The fallback fills only the points that are `handed_over`."""
    first, fallback = SOLVERS[options.method]
    points = first(options, task.problem, task.g) if first else _left_open(options, task)
    if fallback:
        is_hard, fill = jnp.any(is_open(points.status)), functools.partial(fallback, options)
        given = task.problem, task.g, points
        # A batch has a queue, which skips the work by itself.
        points = (
            fill(*given) if len(task.g) > 1 else lax.cond(is_hard, fill, lambda *x: x[-1], *given)
        )
    return dressed(*_with_charges(options.model, task, points), task.g, unpaired_energy[:, None])


def steps(options: Options, with_charges: bool) -> list[Step]:
    """A stage in parts that compile side by side, and serve more calls each."""
    own, last = {"options": options}, [(_with_charges, {"model": options.model})] * with_charges
    if options.method == "rapidity":
        landing = [(_followed, own), (_landed, own)] if options.rapidities else [(_filled, own)]
        bare = Options(options.capacity, options.layout, nodes=options.nodes, model=options.model)
        return [(_prepared, {"options": bare}), *landing, *last]
    if not options.rapidities:
        return [(_with_lambdas, own), *last]
    bare = first_options(options._replace(rapidities=False, lambdas=True))
    return [(_with_lambdas, {"options": bare}), (_with_rapidities, own), *last]


def _left_open(options: Options, task: Task) -> Points:
    points = unsolved(options, task.problem, task.g)
    if task.earlier is None:
        return points
    status = jnp.where(is_open(points.status), task.earlier[0], points.status)
    return points._replace(status=status, rapidities=task.earlier[1])


def _with_lambdas(options: Options, task: Task) -> Points:
    return lambdas.solve(options, task.problem, task.g)


def _with_rapidities(options: Options, task: Task, carried: Points) -> Points:
    return masked(lambdas.with_rapidities(options, task.problem, task.g, carried))


def _prepared(options: Options, task: Task) -> Setup:
    return routes.prepare_batch(options, task.problem, task.g)


def _followed(options: Options, task: Task, carried: Setup) -> FollowedPoints:
    wanted = is_open(_left_open(options, task).status)
    return rapidities.followed(options, task.problem, task.g, wanted, carried)


def _landed(options: Options, task: Task, carried: FollowedPoints) -> Points:
    found = rapidities.landed(options, task.problem, task.g, carried)[0]
    return rapidities.merged(options, task.problem, task.g, _left_open(options, task), found)


def _filled(options: Options, task: Task, carried: Setup) -> Points:
    return _landed(options, task, _followed(options, task, carried))


def _with_charges(model: Model, task: Task, carried: Points) -> tuple[Points, Array | None]:
    charges = functools.partial(jax.vmap(model.charges), task.problem, task.g)
    return carried, jax.tree.map(charges, carried.values.lambdas)


def dressed(points: Points, charges: Any, g: Any, unpaired_energy: Any) -> Solution:
    """The points as the caller gets them. Takes JAX or NumPy arrays."""
    values, error = points.values, points.error + 2 * EPS * abs(unpaired_energy)
    return Solution(
        energy=values.energy + unpaired_energy,
        lambdas=values.lambdas,
        occupations=values.occupations,
        charges=charges,
        rapidities=points.rapidities,
        ok=points.status == Status.OK.value,
        error=lax.stop_gradient(error) if is_traced(error) else error,
        status=points.status,
        handed_over=points.handed_over,
        g=g,
    )
