"""The general Bethe system, on the way down from an infinitely strong field b E + c.

In the strong field, each root sits by a pole or by the field's zero, and those counts name the
solution. The field is divided by v² (1 + h) while v rises to 1, at a complex height h.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._models.model import Roots, System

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


def centred(field: Field) -> Field:
    """Measure from the pole nearest to the field's zero, so that b E + c does not cancel."""
    poles, weights, b, c = field
    nearest = jnp.argmin(jnp.where(weights != 0, jnp.abs(b * poles + c), jnp.inf))
    centre = jnp.where(b == 0, 0, poles[nearest])
    c = c + b * centre
    c = jnp.where(c == 0, -_DETUNING * jnp.sign(b) * jnp.sqrt(jnp.abs(b)), c)
    return Field(poles - centre, weights, b, c)


def strong_field(field: Field, charge: Array) -> Array:
    """A v so small that no group of roots feels another."""
    system = lifted(field, 0j, 0.0)
    strength = jnp.abs(system.linear * field.poles + system.constant)
    gaps = jnp.abs(field.poles[:, None] - field.poles)
    crowding = 1 / jnp.min(jnp.where(gaps > 0, gaps, jnp.inf), axis=1) + jnp.abs(field.b) / strength
    pull = jnp.max(jnp.where(field.weights != 0, charge * crowding / strength, 0))
    return jnp.minimum(0.05 * lax.rsqrt(pull), 0.05)


class Seeds(NamedTuple):
    """Each root's pole, or whether it is `free` of the poles; and which Laguerre zero it starts at.

    The roots of one polynomial share a `leader`, the first of them.
    """

    anchor: Array
    free: Array
    leader: Array
    rank: Array
    members: Array
    slots: Array


def seeds(field: Field, state: Array, count: int) -> Seeds:
    index = jnp.arange(count)
    free = index >= jnp.sum(state)
    owner = jnp.minimum(jnp.sum(jnp.cumsum(state) <= index[:, None], axis=1), len(state) - 1)
    first_equal = jnp.argmax((field.poles[:, None] == field.poles) & (field.weights != 0), axis=1)
    shell = jnp.where(free, -1, first_equal[owner])
    together = shell[:, None] == shell
    nearest_zero = jnp.argmin(jnp.where(field.weights != 0, jnp.abs(field.poles), jnp.inf))
    return Seeds(
        jnp.where(free, nearest_zero, shell).astype(jnp.int32),
        free,
        jnp.argmax(together, axis=1).astype(jnp.int32),
        jnp.sum(together & (index < index[:, None]), axis=1, dtype=float),
        jnp.sum(together, axis=1, dtype=float),
        jnp.where(free, _HERMITE_DEPTH, -shell_totals(field, field.weights)[owner]),
    )


def place(system: System, seeds: Seeds, zeros: Array) -> Roots:
    """The roots in a strong field, from the seeds' Laguerre zeros."""
    strength = system.linear * system.poles[seeds.anchor] + system.constant
    spread = 1j * zeros.imag * jnp.sqrt(system.unit / system.linear / _HERMITE_DEPTH)
    by_the_zero = (spread - strength / system.linear) / system.unit
    offset = jnp.where(seeds.free, by_the_zero, -zeros / strength)
    return Roots(seeds.anchor, offset, jnp.ones_like(seeds.free))
