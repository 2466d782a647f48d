"""The matrix elements of `determinants` at one coupling, arranged for millions of pairs of states.

The formulas are that module's with g_a = g_b. Here the pairs are the last two axes, and a complex
array is two real ones, so that XLA vectorises over the pairs.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import factorisations
from rgjax._numerics.fusion import materialised
from rgjax._numerics.planar import Planar, split
from rgjax._numerics.trees import select, take
from rgjax._overlaps import determinants
from rgjax._overlaps.determinants import NEARLY_EQUAL, Prepared
from rgjax._overlaps.quantities import Quantity

_PAIRS_AT_A_TIME = 128  # so that their matrices stay in the cache
# Determinants are taken here without logarithms, and then divided by the two states' norms. While
# each norm's logarithm is within this limit, a determinant that underflows is negligible.
_LARGEST_LOGARITHM = 280.0


class _Side(NamedTuple):
    """What the formulas read of each state. Flags are floats, which XLA vectorises better.

    Attributes:
        home: The level that each root is measured from.
        normaliser: This state's share of the factor that normalises a determinant.
    """

    label: Array
    weighted: Any
    home: Array
    offset: Any
    present: Array
    diagonal: Any
    normaliser: Any


def _side(state: Prepared, logarithm: Array) -> _Side:
    is_usable = state.sound & (jnp.abs(logarithm.real) < _LARGEST_LOGARITHM)
    anchor, offset, present = state.roots
    roots = state.z[anchor], offset, 1.0 * present
    normaliser = jnp.where(is_usable, jnp.exp(-logarithm), jnp.nan)
    return _Side(state.label, state.weighted, *roots, state.diagonal, normaliser)


def _fold(operation: Callable[[Any, Any], Any], terms: Any) -> Any:
    """Along the first axis, written out, so that it joins the kernel around it."""
    return functools.reduce(operation, (terms[k] for k in range(len(jax.tree.leaves(terms)[0]))))


def _size(x: Planar) -> Array:
    return jnp.abs(x.re) + jnp.abs(x.im)


def _real(x: Array | float) -> Planar:
    return Planar(jnp.asarray(x, float), jnp.zeros(()))


def _joined(parts: list[Planar], axis: int) -> Planar:
    return jax.tree.map(lambda *x: jnp.concatenate(x, axis), *parts)


def _samples(quantity: Quantity, a: _Side, b: _Side, of_b: tuple) -> Planar:
    """[K, rows, columns], from sides that broadcast against each other."""
    per_g, gaudin, to_levels, monopole, clearance, per_clearance, inverse_gaps = of_b
    size, present = len(clearance), b.present > 0
    weighted = materialised(a.weighted - b.weighted)
    potential = _fold(Planar.__add__, weighted[:, None] * to_levels)
    potential = materialised(potential + monopole * (a.label.sum(axis=0) - b.label.sum(axis=0)))

    # [ν, μ] = (b_μ − a_ν)/g, whose products make the nearly null vector of the matrix.
    distances = b.offset + (b.home - a.home[:, None]) * per_g - a.offset[:, None]
    factors = select(a.present[:, None] * b.present > 0, distances * inverse_gaps, _real(1))
    vector = materialised(
        _fold(Planar.__mul__, materialised(factors)) * (b.present * per_clearance)
    )
    largest = materialised(_fold(jnp.maximum, _size(vector) * per_clearance))
    if quantity is Quantity.TRANSFER:
        singular, sign = largest * NEARLY_EQUAL > 1, 2.0
    else:
        singular, sign = materialised(_fold(jnp.add, jnp.abs(a.label - b.label))) > 0, -1.0
    row = Planar(vector.re, -vector.im) * per_clearance * (1 / largest)
    row = materialised(select(singular, row, _real(0)))

    own = jnp.eye(size, dtype=bool)[..., None, None]
    matrix = select(own, select(present, gaudin, _real(1)) - potential, gaudin)
    ones, corner = (
        Planar(*jnp.broadcast_arrays(x, jnp.zeros(largest.shape)))
        for x in (b.present * clearance, 1.0 * ~singular[None])
    )
    whole = _joined(
        [_joined([matrix, ones[:, None]], 1), _joined([row * -1.0, corner], 0)[None]], 0
    )
    quotient = select(singular, _fold(Planar.__add__, row * vector).reciprocal() * sign, _real(1))
    value = materialised(
        factorisations.determinants(whole) * a.normaliser * b.normaliser * quotient
    )
    if quantity is Quantity.TRANSFER:
        return weighted * value
    # (E_b − E_a)/g.
    own_distances = b.offset + (b.home - a.home) * per_g - a.offset
    energy = materialised(_fold(Planar.__add__, own_distances * b.present) * -1.0)
    # A factor of NaN marks a state whose noise does not measure its error.
    average = (a.diagonal + b.diagonal) * 0.5 + a.normaliser * b.normaliser * 0.0
    return select(singular, _joined([weighted, energy[None]], 0) * value, average)


def table(
    quantity: Quantity, first: int | None, left: Prepared, right: Prepared
) -> tuple[Array, Array]:
    """The `first` values [K, left, right], and a sample of the largest error among them."""
    scales = right.log_norm / 2 + 2 * jnp.sum(jnp.log(right.clearance), axis=1)
    clearances = right.clearance, 1 / right.clearance
    of_b = 1 / right.g, right.gaudin, right.to_levels, right.monopole, *clearances
    inverse_gaps = jax.vmap(determinants.inverse_gaps)(right)
    b, of_b, per_unit = jax.tree.map(
        lambda x: jnp.moveaxis(x, 0, -1)[..., None, :],
        split(
            (
                jax.vmap(_side)(right, scales),
                (*of_b, inverse_gaps),
                1 / determinants.units(quantity, right),
            )
        ),
    )
    count = math.gcd(len(left.g), max(1, _PAIRS_AT_A_TIME // len(right.g)))
    groups = jax.tree.map(
        lambda x: jnp.moveaxis(x.reshape(-1, count, *x.shape[1:]), 1, -1)[..., None],
        split(jax.vmap(_side)(left, left.log_norm / 2)),
    )

    def of_group(a: _Side) -> tuple[Array, Array]:
        samples = materialised(take(_samples(quantity, a, b, of_b), slice(first)))
        errors = jnp.abs(samples.im) * per_unit[:first] + 0.0 * samples.re
        return samples.re, materialised(
            _fold(jnp.maximum, jnp.where(errors < jnp.inf, errors, jnp.inf))
        )

    values, errors = lax.map(of_group, groups)
    shape = len(left.g), len(right.g)
    return jnp.moveaxis(values, 1, 0).reshape(-1, *shape), errors.reshape(shape)
