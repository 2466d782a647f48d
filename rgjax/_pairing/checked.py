"""From a checked problem to its `Solution`: through the driver on the host if the arrays are known,
and else as one operation of JAX, which any transformation can take."""

import functools

import jax
import numpy as np

from rgjax._models.problem import Problem
from rgjax._numerics import placement
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import (
    AnyArray,
    in_numpy,
    is_eager,
    is_traced,
    known_value,
    put,
    take,
    without_derivatives,
)
from rgjax._pairing import crossings, derivatives, driver, stages
from rgjax._pairing.points import Options, Points, is_open, types_of_points
from rgjax._pairing.solution import Solution
from rgjax._polynomial.trajectories import outward_order
from rgjax._runtime.primitives import Rowwise
from rgjax._status import Status


def _on_host(options: Options, problem: Problem, g: np.ndarray) -> Points:
    return crossings.recomputed(options, problem, g, driver.solve(options, problem, g))


def _on_device(options: Options, problem: Problem, g: np.ndarray) -> Points:
    """Only the rows that the first stage leaves open pass through the host."""
    points = driver.first_on_device(options, problem, g)
    if len(hard := np.flatnonzero(is_open(points.status).any(axis=1))):
        points = put(points, hard, _on_host(options, take(problem, hard), g))
    return points


def _with_tangents(options: Options, primals: tuple, tangents: tuple) -> tuple[Points, Points]:
    (problem, g), (dz, dg) = primals, (tangents[0].z, tangents[1])
    nodes = options.nodes or stages.of(options)[-1].method == "rapidity"
    points = solve_points(options._replace(nodes=nodes, lambdas=True, occupations=True), problem, g)
    change = derivatives.tangents(options, problem, g, points, dz, dg)
    if not options.nodes:
        points = points._replace(nodes=None, roots=None, tilt=None)
    return points._replace(values=options.kept(points.values)), change


_solve = Rowwise(_on_host, crossings.in_program, _with_tangents)


def solve_points(options: Options, problem: Problem, g: AnyArray) -> Points:
    """One problem at the couplings g [G]. Differentiable in z and g."""
    types = types_of_points(options, len(problem.z), len(g), problem.z.dtype)
    return _solve(_knowing_the_order(options, g), types, problem, g)


def _knowing_the_order(options: Options, g: AnyArray) -> Options:
    known = np.zeros(1) if len(g) == 1 else known_value(g)
    is_outward = known is not None and (np.diff(outward_order(known)) == 1).all()
    return options._replace(outward=options.outward or bool(is_outward))


def solve_checked(
    options: Options,
    problem: Problem,
    g: AnyArray,
    unpaired_energy: AnyArray,
    *,
    few: int | None = None,
    gather: bool = True,
) -> Solution:
    """Solve one problem [L] or a batch [B, L], at one coupling or at [G] of them in any order.

    Args:
        few: As in `driver.solve`.
        gather: Whether eager results go to the host's memory, or stay on their device.
    """
    batch, flat = problem.z.shape[:-1], in_numpy(g).reshape(-1)
    if not is_eager(problem, g):
        solve = functools.partial(solve_points, options, g=flat)
        points = jax.tree.map(in_numpy, (jax.vmap(solve) if batch else solve)(problem))
    else:
        options, rows = _knowing_the_order(options, flat), jax.tree.map(np.atleast_2d, problem)
        if gather:
            points = driver.solve(options, rows, flat[None], few)
            points = crossings.recomputed(options, rows, flat[None], points)
        else:
            points = _on_device(options, rows, flat[None])
    leading = points.status.ndim
    points = jax.tree.map(lambda x: x.reshape(batch + np.shape(g) + x.shape[leading:]), points)
    energy, error = points.values.energy, points.error
    if is_traced(unpaired_energy) or np.any(unpaired_energy):
        unpaired = in_numpy(unpaired_energy).reshape(batch + (1,) * np.ndim(g))
        energy, error = energy + unpaired, error + 2 * EPS * abs(without_derivatives(unpaired))
    solution = Solution(
        energy=energy,
        lambdas=points.values.lambdas,
        occupations=points.values.occupations,
        charges=points.charges,
        rapidities=points.rapidities,
        ok=points.status == Status.OK.value,
        error=error,
        status=points.status,
        handed_over=points.handed_over,
        g=in_numpy(g),
    )
    return placement.as_jax_arrays(solution)
