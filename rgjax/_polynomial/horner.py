"""Polynomials in powers of x, by Horner's rule.

Coefficients are [degree + 1, ...], real or complex, highest power first. Trailing axes are lanes
of independent polynomials.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import EPS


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


class Monomial(NamedTuple):
    """With a leading coefficient of 1, or leading zeros once it is deflated."""

    coefficients: Array

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def deflates_in_any_order(self) -> bool:
        return False

    def terms(self, x: Array) -> tuple[Any, Array]:
        return evaluate(self.coefficients, jnp.asarray(x, complex), 3)

    def __call__(self, x: Array) -> Array:
        return evaluate(self.coefficients, jnp.asarray(x, complex), 1)[0][0]

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        value, slope, curve = self.terms(x)[0]
        return value, slope, 2 * curve

    def value_and_slope(self, x: Planar) -> tuple[Planar, Planar]:
        """Written out, so that XLA makes one vectorised loop of it."""
        rest = [Planar.of(c) if jnp.iscomplexobj(c) else c for c in self.coefficients[1:]]
        terms: tuple = x + rest[0], Planar(jnp.ones_like(x.re), jnp.zeros_like(x.im))
        for coefficient in rest[1:]:
            terms = _extend(terms, x, coefficient)
        return terms

    def matrix(self) -> Array:
        """With any lanes first."""
        top_row = -jnp.moveaxis(self.coefficients[1:], 0, -1)
        is_top = jnp.arange(self.degree)[:, None] == 0
        return jnp.where(is_top, top_row[..., None, :], jnp.eye(self.degree, k=-1))

    def complexified(self) -> "Monomial":
        return Monomial(self.coefficients.astype(complex))

    def deflated(self, root: Array) -> "Monomial":
        def divide(quotient: Array, coefficient: Array) -> tuple[Array, Array]:
            return quotient * root + coefficient, quotient

        return Monomial(lax.scan(divide, jnp.zeros_like(root), self.coefficients)[1])
