"""Follow a general Bethe system from an infinitely strong field b E + c down to the given one.

In the strong field, each root sits by a pole or by the field's zero, and those counts name the
solution. The field is divided by v² (1 + h) while v rises to 1. An imaginary height h keeps the
path off the real axis, where roots collide with poles; a result counts only when a detour and
one four times as wide agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._bethe.roots import same_roots
from rgjax._continuation.steps import track
from rgjax._equations import bethe
from rgjax._equations.bethe import Roots, System
from rgjax._models.laguerre import laguerre_zeros
from rgjax._numerics.trees import select
from rgjax._status import Status

_WIDEST_DETOUR = 0.1
_DETOUR_TIMES_CHARGE = 4.0  # branch points close in on the real axis as the system grows
_NARROWING = 4.0
_MAX_DETOURS = 5
_BUDGET = 40_000
_SHORT_BUDGET = 400
# A height also moves the field's zero. Without that, roots that sit on a pole at resonance
# would sit there along the whole path. The ratio is arbitrary, and irrational on purpose.
_ZERO_SHIFT = 0.5**0.5
# A zero exactly on a pole counts as this far above it, in units of 1/√b: below rounding.
_DETUNING = 1e-17
_HERMITE_DEPTH = 1e8  # the Laguerre zeros for so many slots are Hermite zeros, shifted


class Field(NamedTuple):
    """A Bethe system with real parameters."""

    poles: Array
    weights: Array
    b: Array
    c: Array


class Landings(NamedTuple):
    """Roots at the heights `angle` × `heights`, and which of them were reached."""

    roots: Roots
    arrived: Array
    angle: Array


def lifted(field: Field, height: Array | complex, v: Array | float = 1.0) -> System:
    """The system at a point of the path. At v = 1 and height 0 it is `field` itself."""
    unit = v**2 * (1 + jnp.asarray(height, complex))
    poles, _, b, c = lax.stop_gradient(field)
    shift = _ZERO_SHIFT * height * v * jnp.sign(b) * jnp.sqrt(jnp.abs(b))
    # With no field at all, one is borrowed for the way.
    borrowed = jnp.where((b == 0) & (c == 0), 1 / jnp.where(jnp.ptp(poles), jnp.ptp(poles), 1), 0)
    return System(
        field.poles, field.weights, unit, field.b, field.c - shift + borrowed * (1 - unit)
    )


def shell_totals(field: Field, values: Array) -> Array:
    """For each pole, the sum of `values` over the poles equal to it."""
    return jnp.sum(jnp.where(field.poles[:, None] == field.poles, values, 0), axis=1)


def fits(field: Field, state: Array) -> Array:
    """For each pole, whether its shell can hold its roots: m < 1 − w, unless w is positive."""
    weight, roots = shell_totals(field, field.weights), shell_totals(field, state)
    return (state == 0) | ((field.weights != 0) & ((weight > 0) | (roots < 1 - weight)))


def is_valid(field: Field, state: Array, count: int) -> Array:
    finite = jnp.all(jnp.isfinite(jnp.concatenate([jnp.ravel(part) for part in field])))
    whole = jnp.all((state >= 0) & (state == jnp.round(state)) & fits(field, state))
    adds_up = (jnp.sum(state) == count) | ((jnp.sum(state) < count) & (field.b != 0))
    return finite & whole & adds_up & jnp.any(field.weights != 0)


def follow(
    field: Field,
    state: Array,
    count: int,
    heights: Array,
    active: Array,
    verdict: Callable[[Landings], Array],
) -> tuple[Landings, Array]:
    """Land on `heights`, in units of the angle, along ever narrower detours until one is OK."""
    field = _centred(field)
    charge = jnp.sum(jnp.abs(field.weights)) + 2 * count
    widest = jnp.minimum(_WIDEST_DETOUR, _DETOUR_TIMES_CHARGE / charge)
    first_v = _strong_field(field, charge)
    seeds, seeded = _seeds(field, state, count)
    # First up to the corner; from there to the next detour's corner, and to each height.
    targets = jnp.concatenate([jnp.array([1j, 1j / _NARROWING]), heights])

    def detour(carry: tuple[Landings, Array, Roots, Array, Array]) -> tuple:
        _, _, witness, has_witness, number = carry
        angle = widest / _NARROWING**number

        def leg(corner: tuple[Roots, Array], turn: tuple[Array, Array]) -> tuple[tuple, tuple]:
            rising, target = turn
            v = jnp.where(rising, first_v, 1.0)

            def path(s: Array) -> System:
                return lifted(field, angle * ((1 - s) * 1j + s * target), v + s * (1 - v))

            homotopy = bethe.homotopy(path)._replace(longest_stride=lambda s: v + s * (1 - v))
            budget = jnp.where(rising, _BUDGET, _SHORT_BUDGET) * corner[1]
            end = track(homotopy, corner[0], jnp.zeros(count, complex), budget)
            reached = end.point, end.arrived
            return select(rising, reached, corner), reached

        origin = _place(lifted(field, 1j * angle, first_v), seeds)
        turns = jnp.arange(len(targets)) == 0, targets
        corner, ends = lax.scan(leg, (origin, seeded), turns)
        roots, arrived = ends
        landings = Landings(jax.tree.map(lambda x: x[2:], roots), arrived[2:], angle)
        agree = has_witness & same_roots(lifted(field, 1j * angle), corner[0], witness)
        status = jnp.select(
            [~corner[1], ~agree], [Status.PATH_LOST, Status.STATE_UNCONFIRMED], verdict(landings)
        )
        return landings, status, jax.tree.map(lambda x: x[1], roots), arrived[1], number + 1

    blank = Roots(*(jnp.zeros((len(heights), count), kind) for kind in (jnp.int32, complex, bool)))
    nothing = Landings(blank, jnp.zeros(len(heights), bool), widest)
    no_witness = jax.tree.map(lambda x: x[0], blank), jnp.array(False)
    return lax.while_loop(
        lambda carry: active & (carry[1] != Status.OK) & (carry[4] < _MAX_DETOURS),
        detour,
        (nothing, jnp.array(Status.PATH_LOST.value), *no_witness, jnp.array(0)),
    )[:2]


def _centred(field: Field) -> Field:
    """Measure from the pole nearest to the field's zero, so that b E + c does not cancel."""
    poles, weights, b, c = field
    nearest = jnp.argmin(jnp.where(weights != 0, jnp.abs(b * poles + c), jnp.inf))
    centre = jnp.where(b == 0, 0, poles[nearest])
    c = c + b * centre
    c = jnp.where(c == 0, -_DETUNING * jnp.sign(b) * jnp.sqrt(jnp.abs(b)), c)
    return Field(poles - centre, weights, b, c)


def _strong_field(field: Field, charge: Array) -> Array:
    """A v so small that no group of roots feels another."""
    system = lifted(field, 0j, 0.0)
    strength = jnp.abs(system.linear * field.poles + system.constant)
    gaps = jnp.abs(field.poles[:, None] - field.poles)
    crowding = 1 / jnp.min(jnp.where(gaps > 0, gaps, jnp.inf), axis=1) + jnp.abs(field.b) / strength
    pull = jnp.max(jnp.where(field.weights != 0, charge * crowding / strength, 0))
    return jnp.minimum(0.05 * lax.rsqrt(pull), 0.05)


class _Seeds(NamedTuple):
    """Each root's pole and Laguerre zero; or, if it is `free` of the poles, its Hermite zero."""

    anchor: Array
    zero: Array
    free: Array


def _seeds(field: Field, state: Array, count: int) -> tuple[_Seeds, Array]:
    index = jnp.arange(count)
    free = index >= jnp.sum(state)
    owner = jnp.minimum(jnp.sum(jnp.cumsum(state) <= index[:, None], axis=1), len(state) - 1)
    first_equal = jnp.argmax((field.poles[:, None] == field.poles) & (field.weights != 0), axis=1)
    shell = jnp.where(free, -1, first_equal[owner])
    together = shell[:, None] == shell
    members = jnp.sum(together, axis=1, dtype=float)
    rank = jnp.sum(together & (index < index[:, None]), axis=1, dtype=float)
    slots = jnp.where(free, _HERMITE_DEPTH, -shell_totals(field, field.weights)[owner])
    zeros, found = laguerre_zeros(shell, rank, members, slots.astype(complex))
    zeros = jnp.where(free, zeros.imag / _HERMITE_DEPTH**0.5, zeros)
    nearest_zero = jnp.argmin(jnp.where(field.weights != 0, jnp.abs(field.poles), jnp.inf))
    return _Seeds(jnp.where(free, nearest_zero, shell).astype(jnp.int32), zeros, free), found


def _place(system: System, seeds: _Seeds) -> Roots:
    strength = system.linear * system.poles[seeds.anchor] + system.constant
    spread = 1j * seeds.zero * jnp.sqrt(system.unit / system.linear)
    by_the_zero = (spread - strength / system.linear) / system.unit
    offset = jnp.where(seeds.free, by_the_zero, -seeds.zero / strength)
    return Roots(seeds.anchor, offset, jnp.ones_like(seeds.free))
