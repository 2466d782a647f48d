"""The robust engine: Newton on the Richardson equations along a complex detour, confirmed.

A detour that passes beyond a branch point lands on another eigenstate, with a perfect residual.
So no result stands until it agrees with the Λ engine, or with a detour four times as wide.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._core import detour
from rgjax._equations import bethe
from rgjax._equations.observables import Errors, Observables
from rgjax._limits import ENERGY_TOLERANCE, OCCUPATION_TOLERANCE, RAPIDITY_SUM_TOLERANCE
from rgjax._models.laguerre import starting_roots
from rgjax._models.problem import Problem, accuracy_scale
from rgjax._polynomial import trajectories
from rgjax._status import Status

_PASSES = 4
_NARROWING = 4.0
_WIDEST_ANGLE = 0.08
# Branch points close in on the real axis as the system grows. The closest seen, in excited states
# of two shells, lie between 2/M and 4/M.
_ANGLE_TIMES_PAIRS = 2.0
_SAME_LAMBDAS = 1e-4
_TELLS_STATES_APART = 1e-4  # occupation error up to which a pass can serve as a witness


class Witness(NamedTuple):
    """An independent solution at each coupling; there is none where its errors are infinite."""

    values: Observables
    errors: Errors


class Outcome(NamedTuple):
    visits: detour.Visit
    rapidities: Array | None
    status: Array


def is_accurate(energy_error: Array, occupation_error: Array, scale: Array) -> Array:
    """Whether error bounds meet the promise of `ok`. A gradient doubles an occupation's error."""
    return (energy_error <= ENERGY_TOLERANCE * scale) & (
        occupation_error <= OCCUPATION_TOLERANCE / 2
    )


def sums_to(rapidities: Array, energy: Array, scale: Array) -> Array:
    return bethe.magnitude(jnp.sum(rapidities, axis=-1) - energy) <= RAPIDITY_SUM_TOLERANCE * scale


def _agrees(visits: detour.Visit, witness: Witness, scale: Array) -> Array:
    ours, theirs = visits.values, witness.values
    energy_slack = visits.errors.energy + witness.errors.energy + ENERGY_TOLERANCE / 10 * scale
    occupation_slack = witness.errors.occupations + OCCUPATION_TOLERANCE / 2
    lambda_slack = _SAME_LAMBDAS * (1 + jnp.max(jnp.abs(ours.lambdas), axis=-1, keepdims=True))
    return (
        (witness.errors.occupations < _TELLS_STATES_APART)
        & (jnp.abs(ours.energy - theirs.energy) <= energy_slack)
        & jnp.all(jnp.abs(ours.occupations - theirs.occupations) <= occupation_slack[:, None], -1)
        & jnp.all(jnp.abs(ours.lambdas - theirs.lambdas) <= lambda_slack, axis=-1)
    )


def _positions(problem: Problem, g: Array, roots: bethe.Roots) -> Array:
    return jnp.where(roots.present, problem.z[roots.anchor] + g[:, None] * roots.offset, 0)


def solve(
    problem: Problem,
    g: Array,
    wanted: Array,
    trusted: Witness,
    capacity: int,
    rapidities: bool,
) -> Outcome:
    """Solve at the `wanted` couplings among g, which is in outward order.

    The state may hold fewer pairs than `capacity`. `trusted` holds the Λ engine's results.
    """
    start, started = starting_roots(problem, capacity)
    widest = jnp.minimum(_WIDEST_ANGLE, _ANGLE_TIMES_PAIRS / jnp.sum(problem.state))
    has_trusted = jnp.isfinite(trusted.errors.occupations)

    def pending(number: Array, status: Array) -> Array:
        return wanted & started & (status != Status.OK) & (has_trusted | (number >= 0))

    def witness_from(visits: detour.Visit) -> Witness:
        def pick(theirs: Array, ours: Array) -> Array:
            return jnp.where(has_trusted.reshape(-1, *[1] * (ours.ndim - 1)), theirs, ours)

        return Witness(
            Observables(*map(pick, trusted.values, visits.values)),
            Errors(*map(pick, trusted.errors, visits.errors)),
        )

    def attempt(carry: tuple[Array, detour.Visit, Array]) -> tuple[Array, detour.Visit, Array]:
        number, earlier, status = carry
        angle = jnp.where(number < 0, _WIDEST_ANGLE, widest / _NARROWING**number)
        tried = pending(number, status)
        visits = detour.run_pass(problem, start, g, tried, angle, earlier, rapidities)
        scale = accuracy_scale(problem, g, visits.values.energy)
        summed = sums_to(_positions(problem, g, visits.roots), visits.values.energy, scale)
        verdict = jnp.select(
            [
                ~jnp.isfinite(visits.errors.energy),
                ~is_accurate(visits.errors.energy, visits.errors.occupations, scale),
                ~_agrees(visits, witness_from(earlier), scale),
                rapidities & ~(visits.has_roots & summed),
            ],
            [
                Status.PATH_LOST,
                Status.PRECISION_LOST,
                Status.STATE_UNCONFIRMED,
                Status.RAPIDITIES_FAILED,
            ],
            Status.OK,
        )
        return number + 1, visits, jnp.where(tried, verdict.astype(status.dtype), status)

    _, visits, status = lax.while_loop(
        lambda carry: (carry[0] < _PASSES) & jnp.any(pending(jnp.zeros(()), carry[2])),
        attempt,
        (
            # A wide detour is quick, and worth a try first where the Λ engine can confirm it.
            jnp.where(jnp.any(has_trusted) & (widest < _WIDEST_ANGLE), -1.0, 0.0),
            detour.unvisited(problem, start, len(g)),
            jnp.full(len(g), Status.PATH_LOST, jnp.int8),
        ),
    )
    return Outcome(visits, _positions(problem, g, visits.roots) if rapidities else None, status)


def no_witness(problem: Problem, g: Array) -> Witness:
    unknown, per_level = jnp.full(len(g), jnp.inf), jnp.zeros((len(g), len(problem.z)))
    return Witness(Observables(g, g, per_level, per_level), Errors(unknown, unknown, unknown))


def newton_iterations(problem: Problem, g: Array, pairs: int) -> Array:
    """What the rapidities at the couplings g cost this engine, over all its passes."""
    outcome = solve(problem, g, jnp.ones(len(g), bool), no_witness(problem, g), pairs, True)
    return jnp.sum(outcome.visits.iterations)


def connected(problem: Problem, g: Array, rapidities: Array) -> Array:
    """Reorder rapidities [G, M] so that column ν starts from the ν-th lowest pair at g = 0."""
    order = jnp.argsort(problem.z)
    below = jnp.cumsum(problem.state[order]) <= jnp.arange(rapidities.shape[1])[:, None]
    origin = problem.z[order[jnp.sum(below, axis=1)]].astype(complex)
    return trajectories.connect(origin, g, rapidities)
