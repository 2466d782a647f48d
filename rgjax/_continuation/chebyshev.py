"""A real Chebyshev series from complex samples on half an ellipse.

A function that is analytic near [−1, 1] and real on it is known at the mirror image of each
sample. So K samples on the upper half of a Bernstein ellipse,

    x = −cos(φ + iη),    φ = π (k + ½)/K,

fix 2K terms. Along the ellipse the series is a Fourier series (Trefethen, Approximation Theory and
Approximation Practice, chapter 8), so the fit is well conditioned, and its last terms measure
truncation and rounding together. Samples and terms run along the first axis.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._numerics import lanes

NODES = 16
TERMS = 2 * NODES
_HEIGHT = 0.12  # η
ELLIPSE = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES + 1j * _HEIGHT)

# Where three windows of four terms begin; fewer terms could vanish by symmetry.
EARLY, LATE, LAST = TERMS // 3, TERMS - 12, TERMS - 4
_BOUND = 16.0  # error on the axis against the last terms, if one node holds all the noise

_BASIS = np.polynomial.chebyshev.chebvander(ELLIPSE, TERMS - 1)
_FROM_REAL, _FROM_IMAGINARY = np.hsplit(np.linalg.inv(np.vstack([_BASIS.real, _BASIS.imag])), 2)


def fit(samples: Array) -> Array:
    real, imaginary = samples.real, samples.imag
    return jnp.tensordot(_FROM_REAL, real, 1) + jnp.tensordot(_FROM_IMAGINARY, imaginary, 1)


def evaluate(terms: Array, x: Array, compact: bool = False) -> Array:
    """Clenshaw's recurrence."""

    def recur(sums: tuple[Array, Array], term: Array) -> tuple[Array, Array]:
        return sums[1], 2 * x * sums[1] + (term - sums[0])

    start = tuple(jnp.broadcast_arrays(0 * x, terms[-1]))
    later, last = lanes.fold(recur, start, terms[1:-1], compact)
    return x * last + (terms[0] - later)


def at_end(terms: Array, sign: float) -> Array:
    return jnp.tensordot(sign ** np.arange(TERMS), terms, 1)


def weights(x: Array) -> Array:
    """[K] for one x in [−1, 1]: the value there is the real part of their sum with the samples."""
    polynomials = jnp.cos(jnp.arange(TERMS) * jnp.arccos(jnp.clip(x, -1, 1)))
    return polynomials @ (_FROM_REAL - 1j * _FROM_IMAGINARY)


def nearest_node(x: Array) -> Array:
    return jnp.sum(x[..., None] > (ELLIPSE[1:] + ELLIPSE[:-1]).real / 2, axis=-1)


def window(terms: Array, first: int) -> Array:
    """The size of four terms on the ellipse."""
    orders = np.arange(first, first + 4)
    return jnp.tensordot(np.cosh(_HEIGHT * orders), jnp.abs(terms[first : first + 4]), 1)


def error_bound(terms: Array) -> Array:
    return _BOUND * window(terms, LAST)


def decay(size: Array | float, order: int) -> Array:
    """log ρ, for terms that fall as ρ^−k from 1 to that size."""
    return jnp.clip(-jnp.log(size) / order, 0.1, 2.5)


def singularity(terms: Array, rate: Array) -> Array:
    """Where the nearest one lies, for series [2K, rows, lanes] that decay at this rate.

    One at cos(φ − i rate) makes the terms swing as cos kφ, which neighbouring terms reveal.
    """
    swing = terms[4:14] * jnp.exp(rate * np.arange(10)[:, None, None])
    product, square = (jnp.sum(x, axis=(0, 1)) for x in (swing[1:] * swing[:-1], swing[1:] ** 2))
    cosine = jnp.clip(
        jnp.nan_to_num(product / jnp.sqrt(square * jnp.sum(swing[:-1] ** 2, (0, 1)))), -1, 1
    )
    return cosine * jnp.cosh(rate) + 1j * jnp.sqrt(1 - cosine**2) * jnp.sinh(rate)
