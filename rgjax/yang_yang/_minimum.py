"""One coupling, from the descent to a result that is vouched for and differentiable."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from rgjax._bethe.roots import same_roots
from rgjax._continuation.descent import Goal, Method, gauge, settle
from rgjax._continuation.history import History, Recorder, new_recorder
from rgjax._equations import bethe
from rgjax._equations.bethe import Roots, System
from rgjax._limits import ENERGY_TOLERANCE
from rgjax._models.laguerre import starting_roots
from rgjax._models.problem import Problem, accuracy_scale, is_valid
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import select
from rgjax._status import Status
from rgjax.yang_yang._annealing import anneal
from rgjax.yang_yang._landing import Landing, energy_error, on_axis, read_off

# So near a solution, in units of room, the Hessian measures the distance left faithfully.
_FINAL_DISTANCE = 1e-7
_FINAL_ROUNDS = 60


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Minimum:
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


@functools.partial(jax.jit, static_argnames=("pairs", "optimizer"))
def minima(
    problem: Problem,
    g: Array,
    start: Array | None,
    core: Array,
    max_iterations: Array,
    *,
    pairs: int,
    optimizer: optax.GradientTransformation,
) -> Minimum:
    """Solve each coupling of the 1-D array `g` on its own."""
    valid = is_valid(problem, pairs) & (jnp.sum(problem.state) == pairs) & jnp.isfinite(g)
    valid &= core >= 0
    method = Method(optimizer, lax.stop_gradient(core), max_iterations)
    fixed, fixed_g, start = lax.stop_gradient((problem, g, start))
    if pairs:
        landings, status, log = lax.map(
            lambda point: _search(method, fixed, pairs, start, *point), (fixed_g, valid)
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


def _search(
    method: Method, problem: Problem, pairs: int, start: Array | None, g: Array, valid: Array
) -> tuple[Landing, Array, Recorder]:
    origin, has_origin = starting_roots(problem, pairs)
    system = bethe.richardson(problem.z, problem.slots, g.astype(complex))
    # The energy is not known yet. Coupling moves it by at most M |g| Ω, which bounds |E| below.
    bare = jnp.abs(jnp.sum(problem.state * problem.z)) - pairs * jnp.abs(g) * problem.slots.sum()
    tolerance = ENERGY_TOLERANCE * accuracy_scale(problem, g[None], jnp.maximum(bare, 0)[None])[0]
    goal = Goal(_FINAL_DISTANCE, tolerance / 8, _FINAL_ROUNDS)
    active, log = valid & has_origin & (g != 0), new_recorder()

    settled = jnp.array(True)
    if start is not None:
        aim = goal._replace(rounds=jnp.where(active, goal.rounds, 0))
        own, settled, log = _from_start(method, system, start, aim, log)
    # Only the path from g = 0 can say which state some roots are, so it runs in either case.
    landing, status, log = anneal(
        method, problem, g, origin, goal, tolerance, active & settled, log
    )
    if start is not None:
        _, rapidities, _ = read_off(problem, g, landing)
        landing = on_axis(own, energy_error(system, own))
        same = same_roots(system, own, _anchored(system, rapidities))
        status = jnp.select(
            [~settled, (status != Status.OK) | ~same, ~(landing.error <= tolerance)],
            [Status.NOT_CONVERGED, Status.STATE_UNCONFIRMED, Status.PRECISION_LOST],
            Status.OK,
        )
    uncoupled = on_axis(origin, 2 * EPS * jnp.sum(problem.state * jnp.abs(problem.z)))
    return select(g == 0, uncoupled, landing), jnp.where(g == 0, Status.OK, status), log


def _anchored(system: System, positions: Array) -> Roots:
    distances = jnp.where(system.weights != 0, jnp.abs(positions[:, None] - system.poles), jnp.inf)
    anchor = jnp.argmin(distances, axis=1).astype(jnp.int32)
    offset = (positions - system.poles[anchor]) / system.unit
    return Roots(anchor, offset, jnp.ones(len(positions), bool))


def _from_start(
    method: Method, system: System, start: Array, goal: Goal, log: Recorder
) -> tuple[Roots, Array, Recorder]:
    roots = _anchored(system, start)
    # The loss is symmetric about the real axis, so real roots would never leave it unaided.
    here = gauge(system, roots)
    sides = 1 - 2 * (jnp.argsort(jnp.argsort(start.real)) % 2)
    nudge = 0.05j * sides * here.at.room * jnp.minimum(here.distance, 1)
    roots = roots._replace(offset=roots.offset + nudge)
    return settle(method, system, roots, gauge(system, roots), goal, log)
