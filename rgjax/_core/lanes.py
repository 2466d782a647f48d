"""Linear algebra on many small problems at once, with the batch ("lanes") as the last axis.

Batched LAPACK is a loop over matrices. For small ones, elimination written as whole-array
operations runs several times faster, because it vectorises across the lanes.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_LARGEST_WRITTEN_OUT = 24
_FEWEST_LANES = 8


def apply(transposed: Array, vector: Array) -> Array:
    """out_j = Σ_i transposed[i, j] vector[i] in each lane."""
    return jnp.sum(transposed * vector[:, None], axis=0)


def transposed_pseudoinverse(matrix: Array) -> Array:
    """Transpose of the least-squares inverse of tall [rows, columns, lanes] matrices."""
    _, columns, lanes = matrix.shape
    if columns <= _LARGEST_WRITTEN_OUT and lanes >= _FEWEST_LANES:
        return _by_gram_schmidt(matrix)
    q, r = jnp.linalg.qr(jnp.moveaxis(matrix, -1, 0))
    return solve_triangular(r, jnp.conj(q).swapaxes(1, 2)).transpose(2, 1, 0)


def _by_gram_schmidt(matrix: Array) -> Array:
    rows, columns, lanes = matrix.shape
    index = jnp.arange(columns)[:, None]

    def orthogonalise(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        q, r = carry
        column = lax.dynamic_index_in_dim(q, k, axis=1)
        overlaps = jnp.sum(jnp.conj(column) * q, axis=0)
        shares = jnp.where(index > k, overlaps / lax.dynamic_index_in_dim(overlaps, k), 0)
        return q - column * shares, r - lax.dynamic_index_in_dim(r, k, axis=1) * shares

    identity = jnp.broadcast_to(
        jnp.eye(columns, dtype=matrix.dtype)[..., None], matrix[:columns].shape
    )
    q, inverse_r = lax.fori_loop(0, columns - 1, orthogonalise, (matrix, identity))
    dual = jnp.conj(q) / jnp.sum(jnp.conj(q) * q, axis=0)
    return jnp.sum(dual.swapaxes(0, 1)[:, :, None] * inverse_r.swapaxes(0, 1)[:, None], axis=0)
