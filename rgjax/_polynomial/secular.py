"""Eigenvalues of the secular (companion) matrix, refined by Newton and Laguerre with deflation.

This is the finder that the abstract of Biskowski, Ferrari and Piątek describes. It needs a
non-symmetric eigensolver, which on a GPU takes one matrix at a time.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics import lapack
from rgjax._polynomial.laguerre import refine
from rgjax._polynomial.polynomial import Basis, Found


def _newton_step(polynomial: Basis, x: Array) -> Array:
    """One step, unless the next would be longer, as it can be beside a double root."""

    def step_at(x: Array) -> Array:
        value, slope, _ = polynomial.terms(x)[0]
        return value / slope

    step = step_at(x)
    return jnp.where(jnp.abs(step_at(x - step)) < jnp.abs(step), x - step, x)


def find_roots(polynomial: Basis, start: Array) -> Found:
    def peel(remaining: Basis, turn: tuple[Array, Array]) -> tuple[Basis, tuple]:
        degree, estimate = turn
        root, count = refine(remaining, degree, _newton_step(remaining, estimate))
        return remaining.deflated(root), (root, count + 1)

    matrix = polynomial.matrix()
    eigenvalues = (
        jax.vmap(lapack.eigenvalues, out_axes=-1) if start.ndim > 1 else lapack.eigenvalues
    )
    estimates = eigenvalues(matrix)
    # Deflation is stable in any basis when the small roots go first.
    estimates = jnp.take_along_axis(estimates, jnp.argsort(jnp.abs(estimates), axis=0), axis=0)
    degrees = jnp.arange(len(start), 0, -1.0)
    roots, counts = lax.scan(peel, polynomial.complexified(), (degrees, estimates))[1]
    roots = jnp.where(jnp.all(jnp.isfinite(matrix), axis=(-2, -1)), roots, jnp.nan)
    return Found(roots, jnp.sum(counts, axis=0, dtype=jnp.int32))
