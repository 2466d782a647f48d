"""The strategies under comparison. Each runs under `jit`, on one problem at one coupling."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rgjax._compare import paper_route
from rgjax._errors import InputError
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for
from rgjax._pairing.points import Options
from rgjax._pairing.rapidities import with_newton_steps
from rgjax._polynomial import collocation
from rgjax._polynomial.finders import FINDERS
from rgjax._polynomial.polynomial import Finder
from rgjax._polynomial.trajectories import outward_order
from rgjax._solvers.solve import solve
from rgjax._status import Status
from rgjax.yang_yang import minimise

# A tenth of the minimiser's default, so that a descent that crawls ends in good time.
_MAX_OPTIMISER_STEPS = 100_000
_SOUND = 1e-7  # how far two polynomials' roots may differ, against the width


class Answer(NamedTuple):
    """Rapidities, the strategy's own verdict on them, and its iterations if it counts them."""

    rapidities: Array
    status: Array
    iterations: Array | int = 0


class Strategy(NamedTuple):
    """`run(problem, g, pairs)`; with `needs_lambdas`, g is what `lambdas_on_path` returns."""

    run: Callable[..., Answer]
    needs_lambdas: bool = False


def _counts(problem: Problem) -> dict[str, Any]:
    return {"degeneracy": problem.slots, "state": problem.state, "throw": False}


def lambdas_on_path(problem: Problem, g: Array, pairs: int) -> tuple[Array, Array, Array]:
    """Couplings in outward order, Λ there, and which of them is g."""
    path = jnp.append(g, collocation.stepping_stones(problem, g[None], pairs))
    order = outward_order(path)
    return (
        path[order],
        solve(problem.z / 2, path[order], pairs, **_counts(problem)).lambdas,
        order == 0,
    )


def _paper(problem: Problem, g: Array, pairs: int) -> Answer:
    if pairs > len(problem.z):
        return Answer(jnp.full(pairs, jnp.nan + 0j), jnp.array(Status.DEGENERATE_LEVELS))
    found = paper_route.solve(problem.z, problem.state, g, pairs)
    status = jnp.where(found.stopped, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(jnp.any(problem.slots > 1), Status.DEGENERATE_LEVELS, status)
    return Answer(found.rapidities, status, found.iterations)


def _engine(problem: Problem, g: Array, pairs: int) -> Answer:
    points, steps = with_newton_steps(
        Options(pairs, layout_for(), rapidities=True), problem, g[None]
    )
    return Answer(points.rapidities[0], points.status[0], steps)


def by_polynomial(finder: Finder) -> Strategy:
    def run(problem: Problem, path: tuple[Array, Array, Array], pairs: int) -> Answer:
        traced, place = collocation.trace(problem, *path, pairs, finder), jnp.argmax(path[2])
        status = jnp.where(traced.error[place] <= _SOUND, Status.OK, Status.RAPIDITIES_FAILED)
        return Answer(traced.roots[place], status, jnp.sum(traced.iterations))

    return Strategy(run, needs_lambdas=True)


def _descent(problem: Problem, g: Array, pairs: int, *, optimizer: Any) -> Answer:
    options = {"optimizer": optimizer, "max_iterations": _MAX_OPTIMISER_STEPS}
    found = minimise(problem.z / 2, g, pairs, **options, **_counts(problem))
    return Answer(found.rapidities, found.status, found.iterations)


def by_descent(optimizer: Any) -> Strategy:
    return Strategy(partial(_descent, optimizer=optimizer))


def by_solver(label: str, solver: Callable[..., Any]) -> Strategy:
    def run(problem: Problem, g: Array, pairs: int) -> Answer:
        found = solver(problem.z / 2, g, pairs, degeneracy=problem.slots, state=problem.state)
        roots, iterations = found if isinstance(found, tuple) and len(found) == 2 else (found, 0)
        if getattr(roots, "shape", None) != (pairs,):
            raise InputError(
                f"the solver {label} must return {pairs} rapidities, not {found!r:.80}"
            )
        status = jnp.where(jnp.isfinite(roots).all(), Status.OK, Status.NOT_CONVERGED)
        return Answer(roots.astype(complex), status, iterations)

    return Strategy(run)


STRATEGIES = {
    "paper": Strategy(_paper),
    "laguerre": by_polynomial(FINDERS["laguerre"]),
    "aberth": by_polynomial(FINDERS["aberth"]),
    "secular": by_polynomial(FINDERS["secular"]),
    "rapidity": Strategy(_engine),
    "adam": by_descent("adam"),
    "lbfgs": by_descent("lbfgs"),
}
