"""Horner's rule, and what every root finder returns.

Coefficients are [degree + 1, ...], real or complex, highest power first. Trailing axes are lanes
of independent polynomials.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import EPS


class Found(NamedTuple):
    """Roots [M, ...] in no particular order, and the iterations that each lane took."""

    roots: Array
    iterations: Array


def _extend(terms: tuple, x: Any, coefficient: Any) -> tuple:
    """P, P′, P″/2, … at x, after one more coefficient."""
    return tuple(a * x + b for a, b in zip(terms, (coefficient, *terms), strict=False))


def evaluate(coefficients: Array, x: Array, count: int = 2) -> tuple[tuple, Array]:
    """The first `count` of P, P′, P″/2, …, and a running bound on the rounding error of P."""
    zero, modulus = jnp.zeros_like(x), jnp.abs(x)

    def step(carry: tuple, coefficient: Array) -> tuple[tuple, None]:
        terms = _extend(carry[0], x, coefficient)
        return (terms, carry[1] * modulus + jnp.abs(terms[0])), None

    terms, size = lax.scan(step, ((zero,) * count, zero.real), coefficients)[0]
    return terms, 2 * EPS * size


def value_and_slope(coefficients: Array, x: Planar) -> tuple[Planar, Planar]:
    """P and P′ of a monic polynomial, written out so that XLA makes one vectorised loop of it."""
    rest = [Planar.of(c) if jnp.iscomplexobj(c) else c for c in coefficients[1:]]
    terms: tuple = x + rest[0], Planar(jnp.ones_like(x.re), jnp.zeros_like(x.im))
    for coefficient in rest[1:]:
        terms = _extend(terms, x, coefficient)
    return terms


def deflate(coefficients: Array, root: Array) -> Array:
    """Divide by (x − root), keeping the length with a leading zero."""

    def divide(quotient: Array, coefficient: Array) -> tuple[Array, Array]:
        return quotient * root + coefficient, quotient

    return lax.scan(divide, jnp.zeros_like(root), coefficients)[1]
