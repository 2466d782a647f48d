"""Solve a general Bethe system by Newton's method, on detours from the infinitely strong field."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from rgjax._continuation import detours, newton, steps
from rgjax._continuation.detours import Detours, Landing
from rgjax._models import field as fields
from rgjax._models import laguerre
from rgjax._models.field import Field
from rgjax._models.model import Roots, System
from rgjax._status import Status

_WIDEST_DETOUR = 0.1
# Branch points close in on the real axis as the system grows, so the detours must narrow too.
_DETOUR_TIMES_CHARGE = 4.0
_BUDGET, _SHORT_BUDGET = 40_000, 400
_UNCOUPLED = 1e-30


def _laguerre_zeros(seeds: fields.Seeds) -> tuple[Array, Array]:
    """The zeros for any real number of slots, and whether they were found.

    They are followed from a number of slots for which the WKB rule gives a good start.
    """
    leader, rank, count, slots = seeds.leader, seeds.rank, seeds.members, seeds.slots
    # The zeros collapse at this edge, so the distance from it changes geometrically.
    edge = jnp.where(slots > 0, count - 1, 0)
    safe = jnp.where(slots > 0, jnp.maximum(slots, count), jnp.minimum(slots, -4 * count))
    index = jnp.arange(len(leader))

    def path(t: Array) -> System:
        now = edge + (safe - edge) * jnp.exp(t * jnp.log((slots - edge) / (safe - edge)))
        return System(
            1.0 * index, jnp.where(leader == index, -now, 0), _UNCOUPLED + 0 * t, 0.0, -1.0
        )

    guess = Roots(leader, laguerre.zeros(rank, count, safe), index >= 0)
    start = steps.start(guess, jnp.zeros(()), jnp.zeros_like(guess.offset), jnp.array(0.1))
    found = steps.follow(newton.corrector(path), start, jnp.ones(1, complex), jnp.array(_BUDGET))
    return found.last.point.offset, found.arrived


def follow(
    field: Field, state: Array, count: int, active: Array, verdict: Callable[[Landing], Array]
) -> tuple[Landing, Array]:
    """Land on `fields.lifted(field, height)`, along ever narrower detours until one is OK."""
    field = fields.centred(field)
    charge = jnp.sum(jnp.abs(field.weights)) + 2 * count
    first_v = fields.strong_field(field, charge)
    seeds = fields.seeds(field, state, count)
    zeros, seeded = _laguerre_zeros(seeds)

    def start(angle: Array) -> steps.Position:
        roots = fields.place(fields.lifted(field, 1j * angle, first_v), seeds, zeros)
        return steps.start(roots, first_v, jnp.zeros_like(roots.offset), first_v)

    def leg(path: newton.Path, number: Array, _: Any) -> tuple[steps.Corrector, Array]:
        return newton.corrector(path), jnp.where(number == detours.RISE, _BUDGET, _SHORT_BUDGET)

    family = Detours(
        lambda v, height: fields.lifted(field, height, v),
        start,
        jnp.minimum(_WIDEST_DETOUR, _DETOUR_TIMES_CHARGE / charge),
        leg,
        verdict,
        Status.PATH_LOST,
    )
    return detours.follow(family, active & seeded)[:2]
