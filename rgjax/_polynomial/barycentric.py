"""A polynomial on nodes near its roots: P(x) = Π (x − x_k) (1 + Σ_k w_k/(x − x_k)).

Each w_k is about the way from a root to its node, so the roots keep the digits of the w_k at any
degree. Bini and Robol, J. Comput. Appl. Math. 272, 276 (2014), call this the secular form.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rgjax._numerics.planar import Planar
from rgjax._numerics.scalars import EPS, magnitude


class Barycentric(NamedTuple):
    """One polynomial, without lanes. Deflation takes nodes out of `present`."""

    nodes: Array
    weights: Array
    present: Array

    @property
    def degree(self) -> int:
        return len(self.nodes)

    @property
    def deflates_in_any_order(self) -> bool:
        return True

    def _nearest(self, x: Array) -> tuple[Planar, Array, Array]:
        """x − x_k along a last axis, the nearest node, and the mask of the others."""
        apart = Planar.of(jnp.asarray(x, complex))[..., None] - Planar.of(self.nodes)
        nearest = jnp.argmin(jnp.where(self.present, apart.norm(), jnp.inf), axis=-1)
        return apart, nearest, self.present & (jnp.arange(self.degree) != nearest[..., None])

    def terms(self, x: Array) -> tuple[tuple[Array, Array, Array], Array]:
        """Over Π (x − x_k) without the nearest node, so that x may lie on one."""
        apart, nearest, others = self._nearest(x)
        inverse = apart.reciprocal(others)
        first = inverse * Planar.of(self.weights)
        second = first * inverse
        s1, s2, r0, r1, r2 = (
            terms.sum(-1).joined()
            for terms in (inverse, inverse * inverse, first, second, second * inverse)
        )
        own, weight = x - self.nodes[nearest], self.weights[nearest]
        value, slope, curve = own * (1 + r0) + weight, 1 + r0 - own * r1, own * r2 - r1
        size = magnitude(own) * (1 + jnp.sum(abs(first.re) + abs(first.im), -1)) + magnitude(weight)
        terms = value, slope + s1 * value, curve + s1 * slope + (s1 * s1 - s2) / 2 * value
        return terms, 4 * EPS * size

    def __call__(self, x: Array) -> Array:
        apart, _, others = self._nearest(x)
        return self.terms(x)[0][0] * jnp.prod(jnp.where(others, apart.joined(), 1), axis=-1)

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        value, slope, curve = self.terms(x)[0]
        return value, slope, 2 * curve

    def value_and_slope(self, x: Planar) -> tuple[Planar, Planar]:
        value, slope, _ = self.terms(x.joined())[0]
        return Planar.of(value), Planar.of(slope)

    def matrix(self) -> Array:
        return jnp.diag(self.nodes) - self.weights[:, None]

    def complexified(self) -> "Barycentric":
        return self

    def deflated(self, root: Array) -> "Barycentric":
        """The node nearest to the root goes with it."""
        apart, nearest, others = self._nearest(root)
        shares = (self.nodes[nearest] - self.nodes) * apart.reciprocal(others).joined()
        return Barycentric(self.nodes, self.weights * shares, others)
