"""Eigenvalues of the secular (companion) matrix, refined by Newton and Laguerre with deflation.

This is the finder that the abstract of Biskowski, Ferrari and Piątek describes. It needs a
non-symmetric eigensolver, which on a GPU takes one matrix at a time.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import lapack
from rgjax._polynomial.horner import Found, deflate, evaluate
from rgjax._polynomial.laguerre import refine


def _eigenvalues(coefficients: Array) -> Array:
    degree = len(coefficients) - 1
    top_row = -jnp.moveaxis(coefficients[1:], 0, -1)
    is_top = jnp.arange(degree)[:, None] == 0
    companion = jnp.where(is_top, top_row[..., None, :], jnp.eye(degree, k=-1))
    return jax.vmap(lapack.eigenvalues, out_axes=-1)(companion)


def _newton_step(coefficients: Array, x: Array) -> Array:
    """One step, unless it would raise |P|, as it can beside a double root."""
    value, slope = evaluate(coefficients, x)[0]
    moved = x - value / slope
    return jnp.where(jnp.abs(evaluate(coefficients, moved)[0][0]) < jnp.abs(value), moved, x)


def find_roots(coefficients: Array, start: Array) -> Found:
    def peel(remaining: Array, turn: tuple[Array, Array]) -> tuple[Array, tuple]:
        degree, estimate = turn
        root, count = refine(remaining, degree, _newton_step(remaining, estimate))
        return deflate(remaining, root), (root, count + 1)

    estimates = _eigenvalues(coefficients)
    # Deflation is stable when the small roots go first.
    estimates = jnp.take_along_axis(estimates, jnp.argsort(jnp.abs(estimates), axis=0), axis=0)
    degrees = jnp.arange(len(start), 0, -1.0)
    _, peeled = lax.scan(peel, coefficients.astype(complex), (degrees, estimates))
    roots, counts = peeled
    roots = jnp.where(jnp.all(jnp.isfinite(coefficients), axis=0), roots, jnp.nan)
    return Found(roots, jnp.sum(counts, axis=0, dtype=jnp.int32))
