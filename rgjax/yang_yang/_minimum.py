"""One coupling, from the descent to a result that is vouched for and differentiable."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from rgjax._continuation.descent import Method
from rgjax._continuation.history import History, new_recorder
from rgjax._models.problem import Problem, is_valid
from rgjax._runtime.programs import program
from rgjax._solvers.minimiser import read_off, search
from rgjax._status import Status
from rgjax._summary import Summarised

OPTIMIZERS = {
    "lbfgs": optax.lbfgs(memory_size=20),
    "adam": optax.adam(optax.exponential_decay(0.2, 600, 0.3), b1=0.93, b2=0.9999),
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Minimum(Summarised):
    """The result of `minimise`; a pytree. An array of couplings adds a leading axis.

    Attributes:
        energy: The eigenvalue of H; NaN unless `ok`.
        rapidities: The complex pair energies; NaN unless `ok`.
        ok: Whether the descent reached the requested state, to the stated accuracy.
        status: A `Status` code.
        error: Bound on the error of `energy`.
        iterations: Optimiser steps in all.
        history: The loss along the descent, kept when it fails too.
    """

    energy: Array
    rapidities: Array
    ok: Array
    status: Array
    error: Array
    iterations: Array
    history: History


@program("pairs", "optimizer")
def minima(
    problem: Problem,
    g: Array,
    start: Array | None,
    core: Array,
    max_iterations: Array,
    *,
    pairs: int,
    optimizer: str | optax.GradientTransformation,
) -> Minimum:
    """Solve each coupling of the 1-D array `g` on its own."""
    valid = is_valid(problem, pairs) & (jnp.sum(problem.state) == pairs) & jnp.isfinite(g)
    valid &= core >= 0
    optimizer = OPTIMIZERS[optimizer] if isinstance(optimizer, str) else optimizer
    method = Method(optimizer, lax.stop_gradient(core), max_iterations)
    fixed, fixed_g, start = lax.stop_gradient((problem, g, start))
    if pairs:
        landings, status, log = lax.map(
            lambda point: search(method, fixed, pairs, start, *point), (fixed_g, valid)
        )
        energy, rapidities, found = jax.vmap(functools.partial(read_off, problem))(g, landings)
        status = jnp.where((status == Status.OK) & ~found, Status.RAPIDITIES_FAILED, status)
        error = landings.error
    else:
        status, log = jax.vmap(lambda _: (Status.OK.value, new_recorder()))(g)
        energy = error = jnp.zeros_like(g)
        rapidities = jnp.zeros((len(g), 0), complex)
    status = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    ok = status == Status.OK
    # A product, so that the derivatives of a failed point are NaN as well.
    mask = jnp.where(ok, 1.0, jnp.nan)
    energy, rapidities, error = energy * mask, rapidities * mask[:, None], error * mask
    return Minimum(energy, rapidities, ok, status, error, log.iterations, log.history)
