"""The solvers by name: which runs first on a batch, and which takes what that leaves open."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._models.problem import Problem
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax._polynomial.baxter import MOST_PAIRS
from rgjax._polynomial.finders import UsersFinder
from rgjax._runtime.programs import program
from rgjax._solvers import lambdas, rapidities
from rgjax._solvers.points import Options, Points, is_open, unsolved


class Solver(NamedTuple):
    """Either stage may be None."""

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


_unsolved = program("options")(unsolved)


def _both_stages(options: Options, problem: Problem, g: Array) -> Points:
    """Called eagerly, this compiles the fallback only if it is needed."""
    first, fallback = solver_for(options)
    points = (first or _unsolved)(options._replace(nodes=False), problem, g)
    if fallback and (is_traced(points) or is_open(jax.device_get(points.status)).any()):
        return fallback(options, problem, g, points)
    return points


@functools.cache
def _fused(options: Options) -> Callable[[Problem, Array], Points]:
    """Both stages as one program. `vmap` widens its batch, so the fallback still gathers."""
    both = jax.custom_batching.custom_vmap(functools.partial(_both_stages, options))

    @both.def_vmap
    @standard_rules
    def widen(size: int, batched: list, *arguments: Any) -> tuple[Points, Any]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        inner = arguments[1].shape[-2]
        points = both(*jax.tree.map(merge, list(arguments), batched))
        points = jax.tree.map(lambda x: x.reshape(size, inner, *x.shape[1:]), points)
        return points, jax.tree.map(lambda _: True, points)

    return jax.jit(both)


def solve_batch(options: Options, problem: Problem, g: Array) -> Points:
    if is_traced(problem, g):
        return _fused(options)(problem, g)
    return _both_stages(options, problem, g)
