"""One stage of a solver as a program of its own, for eager calls, which choose what to run next."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._limits import MAX_PAIRS
from rgjax._models.model import Model
from rgjax._models.problem import Problem
from rgjax._numerics.scalars import EPS
from rgjax._solution import Solution
from rgjax._solvers.dispatch import SOLVERS
from rgjax._solvers.points import Options, Points, is_open, unsolved
from rgjax._status import Status


def first_options(options: Options) -> Options:
    """Without what makes no difference to the first stage, so that more calls share a program."""
    if options.rapidities or options.capacity == 0:
        return options._replace(method="lambda")
    return _any_finder(options)._replace(method="lambda", capacity=MAX_PAIRS)


def fallback_options(options: Options) -> Options:
    return _any_finder(options)._replace(method="rapidity")


def _any_finder(options: Options) -> Options:
    return options._replace(root_finder=Options._field_defaults["root_finder"])


def run(
    options: Options,
    problem: Problem,
    unpaired_energy: Array,
    g: Array,
    earlier: tuple[Array, Array | None] | None,
) -> Solution:
    """Problems [B, L] at the outward couplings g [G], after the `earlier` status and rapidities.

    Only the points that a fallback `handed_over` hold results, but all hold their rapidities.
    """
    couplings = jnp.broadcast_to(g, (len(unpaired_energy), len(g)))
    first, fallback = SOLVERS[options.method]
    points = (first or unsolved)(options, problem, couplings)
    if earlier is not None:
        status = jnp.where(is_open(points.status), earlier[0], points.status)
        points = points._replace(status=status, rapidities=earlier[1])
    if fallback:
        points = fallback(options, problem, couplings, points)
    dress = functools.partial(as_solution, options.model)
    return jax.vmap(dress, (0, None, 0, 0))(problem, g, unpaired_energy, points)


def as_solution(
    model: Model, problem: Problem, g: Array, unpaired_energy: Array, points: Points
) -> Solution:
    """Dress one problem's points at the couplings g [G]."""
    values = points.values
    return Solution(
        energy=values.energy + unpaired_energy,
        lambdas=values.lambdas,
        occupations=values.occupations,
        charges=jax.tree.map(lambda lambdas: model.charges(problem, g, lambdas), values.lambdas),
        rapidities=points.rapidities,
        ok=points.status == Status.OK,
        error=jax.lax.stop_gradient(points.error + 2 * EPS * jnp.abs(unpaired_energy)),
        status=points.status,
        handed_over=points.handed_over,
        g=g,
    )
