"""Linear algebra on many small problems at once, with the batch ("lanes") as the last axis.

Batched LAPACK is a loop over matrices. For small ones, elimination written as whole-array
operations runs several times faster, because it vectorises across the lanes.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_LARGEST_WRITTEN_OUT = 32
FEWEST_LANES = 4  # with fewer, BLAS and LAPACK are faster


def apply(transposed: Array, vector: Array) -> Array:
    """out_j = Σ_i transposed[i, j] vector[i] in each lane."""
    if vector.shape[-1] == 1:
        return (vector[:, 0] @ transposed[..., 0])[:, None]
    return jnp.sum(transposed * vector[:, None], axis=0)


def product(left: Array, right: Array) -> Array:
    """out[a, b] = Σ_i left[i, a] right[i, b] in each lane."""
    if len(left) > _LARGEST_WRITTEN_OUT or left.shape[-1] < FEWEST_LANES:
        return jnp.einsum("ian,ibn->abn", left, right)
    return functools.reduce(jnp.add, (a[:, None] * b for a, b in zip(left, right, strict=True)))


def transposed_pseudoinverse(matrix: Array) -> Array:
    """Transpose of the least-squares inverse of tall [rows, columns, lanes] matrices."""
    _, columns, lanes = matrix.shape
    if columns <= _LARGEST_WRITTEN_OUT and lanes >= FEWEST_LANES:
        return _by_gram_schmidt(matrix)
    q, r = jnp.linalg.qr(jnp.moveaxis(matrix, -1, 0))
    return solve_triangular(r, jnp.conj(q).swapaxes(1, 2)).transpose(2, 1, 0)


def in_groups(function: Callable[..., Any], size: int, *arrays: Array) -> Any:
    """Map over groups of `size` lanes, where that divides them evenly."""
    count, rest = divmod(arrays[0].shape[-1], size)
    if count < 2 or rest:
        return function(*arrays)
    groups = [jnp.moveaxis(x.reshape(*x.shape[:-1], count, size), -2, 0) for x in arrays]
    found = lax.map(lambda group: function(*group), groups)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), found)


def row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, index: Array, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, values, index, 0, allow_negative_indices=False)


def _by_gram_schmidt(matrix: Array) -> Array:
    """Classical Gram–Schmidt, twice over: XLA runs its sums far faster than rank-one updates."""
    columns = matrix.swapaxes(0, 1)
    count, _, lanes = columns.shape

    def orthogonalise(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, recipes, recipe = carry  # basis[k] = Σ_j recipes[k, j] columns[j]
        # Stored a turn late: XLA does not vectorise a sum that ends in an update.
        recipes = with_row(recipes, jnp.maximum(k - 1, 0), recipe)
        vector, removed = row(columns, k), jnp.zeros((), matrix.dtype)
        for _ in range(2):
            overlaps = apply(jnp.conj(basis).swapaxes(0, 1), vector)
            vector, removed = vector - apply(basis, overlaps), removed + overlaps
        scale = lax.rsqrt(jnp.sum(jnp.conj(vector) * vector, axis=0))
        recipe = ((jnp.arange(count) == k)[:, None] - apply(recipes, removed)) * scale
        return with_row(basis, k, vector * scale), recipes, recipe

    recipes = jnp.zeros((count, count, lanes), matrix.dtype)
    basis, recipes, recipe = lax.fori_loop(
        0, count, orthogonalise, (jnp.zeros_like(columns), recipes, recipes[0])
    )
    return product(jnp.conj(basis), recipes.at[-1].set(recipe))
