"""The strategies under comparison. Each takes (levels, g, pairs) to an `Answer`, under `jit`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks, roots
from rgjax._compare import paper_route
from rgjax._compare.reference import Reference
from rgjax._numerics.layout import layout_for
from rgjax._solvers.points import Options
from rgjax._solvers.rapidities import newton_steps
from rgjax._solvers.solve import solve
from rgjax._status import Status
from rgjax.yang_yang import minimise

# A tenth of the minimiser's default, so that a descent that crawls ends in seconds.
_MAX_OPTIMISER_STEPS = 100_000


class Answer(NamedTuple):
    """Rapidities, the strategy's own verdict on them, and its iterations if it counts them."""

    rapidities: Array
    status: Array
    iterations: Array | int = 0


class Strategy(NamedTuple):
    """How to run a strategy and, where its answer has no count, how to get one untimed."""

    label: str
    run: Callable[..., Answer]
    count_iterations: Callable[[np.ndarray, float, Reference], int] | None = None


def _paper(levels: Array, g: Array, pairs: int) -> Answer:
    route = paper_route.solve(2 * levels, jnp.arange(len(levels)) < pairs, g, pairs)
    status = jnp.where(route.stopped, Status.OK, Status.NOT_CONVERGED)
    return Answer(route.rapidities, status, route.iterations)


def _engine(levels: Array, g: Array, pairs: int, *, method: str, finder: str = "aberth") -> Answer:
    found = solve(levels, g, pairs, rapidities=True, method=method, root_finder=finder, throw=False)
    return Answer(found.rapidities, found.status)


def _descent(levels: Array, g: Array, pairs: int, *, optimizer: str) -> Answer:
    found = minimise(
        levels, g, pairs, optimizer=optimizer, max_iterations=_MAX_OPTIMISER_STEPS, throw=False
    )
    return Answer(found.rapidities, found.status, found.iterations)


def _baxter(label: str, finder: str) -> Strategy:
    def count(levels: np.ndarray, g: float, reference: Reference) -> int:
        polynomial = reference.polynomial.astype(float)
        return int(roots.find(polynomial, method=finder, throw=False).iterations)

    return Strategy(label, partial(_engine, method="lambda", finder=finder), count)


def _newton_steps(levels: np.ndarray, g: float, reference: Reference) -> int:
    problem, _, pairs, _ = _checks.problem(levels, len(levels) // 2, None, None, None)
    return int(newton_steps(Options(pairs, layout_for(), rapidities=True), problem, np.array([g])))


STRATEGIES = {
    "paper": Strategy("paper's route", _paper),
    "laguerre": _baxter("Laguerre", "laguerre"),
    "aberth": _baxter("Aberth", "aberth"),
    "secular": _baxter("secular matrix", "secular"),
    "rapidity": Strategy("rapidity engine", partial(_engine, method="rapidity"), _newton_steps),
    "adam": Strategy("Yang–Yang, Adam", partial(_descent, optimizer="adam")),
    "lbfgs": Strategy("Yang–Yang, L-BFGS", partial(_descent, optimizer="lbfgs")),
}
