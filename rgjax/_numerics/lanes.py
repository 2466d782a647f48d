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

from rgjax._numerics import lapack
from rgjax._numerics.planar import Planar
from rgjax._numerics.trees import take

_LARGEST_WRITTEN_OUT = 32
LARGEST_ELIMINATED = 16
FEWEST_LANES = 4  # with fewer, BLAS and LAPACK are faster


def apply(transposed: Array, vector: Array) -> Array:
    """out_j = Σ_i transposed[i, j] vector[i] in each lane."""
    if vector.shape[-1] == 1:
        return (vector[:, 0] @ transposed[..., 0])[:, None]
    return jnp.sum(transposed * vector[:, None], axis=0)


def total(terms: Array, weights: Array | None = None) -> Array:
    """Σ_i weights[i] terms[i, j], with or without lanes."""
    if terms.shape[2:] == (1,):
        return total(terms[..., 0], None if weights is None else weights[:, 0])[:, None]
    if terms.ndim == 2 and len(terms) > _LARGEST_WRITTEN_OUT:
        return (jnp.ones(len(terms)) if weights is None else weights) @ terms
    return jnp.sum(terms if weights is None else terms * weights[:, None], axis=0)


def least(values: Array) -> Array:
    """The index of the least along the first axis."""
    return jnp.argmin(values, axis=0).astype(jnp.int32)


def identity(vectors: Array) -> Array:
    """The mask of the diagonal, for matrices that act on these vectors."""
    size = len(vectors)
    return jnp.eye(size, dtype=bool).reshape(size, size, *[1] * (vectors.ndim - 1))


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
    return jax.vmap(lapack.pseudoinverse, -1)(matrix).transpose(2, 1, 0)


def solve_symmetric(matrix: Planar, scale: Array, sources: tuple[Array, ...]) -> tuple[Array, ...]:
    """For [M, M] matrices that `scale` [M] balances, with or without lanes."""
    if scale.shape[1:] == (1,):
        # A `vmap` over one lane would only add to the time to compile.
        alone = solve_symmetric(matrix[..., 0], scale[:, 0], take(sources, (..., 0)))
        return take(alone, (..., None))
    stacked = jnp.stack(sources, axis=1)
    if scale.ndim == 2 and len(scale) <= LARGEST_ELIMINATED and scale.shape[1] >= FEWEST_LANES:
        return tuple(eliminate(matrix, Planar.of(stacked)).joined().swapaxes(0, 1))
    solve = lapack.solve if scale.ndim == 1 else jax.vmap(lapack.solve, -1, -1)
    # LAPACK stores by columns, so it takes the transpose without a copy.
    balanced = (matrix * (scale[:, None] * scale)).joined().swapaxes(0, 1)
    return tuple(scale * solve(balanced, scale[:, None] * stacked).swapaxes(0, 1))


def eliminate(matrix: Planar, sources: Planar) -> Planar:
    """Gauss–Jordan without pivoting: a poor pivot only slows the Newton iteration it serves."""
    size = len(matrix.re)
    index = jnp.arange(size)[:, None]

    def clear_column(k: Array, system: Planar) -> Planar:
        def pick(values: Planar, axis: int = 0) -> Planar:
            return values.map(lambda part: row(part, k, axis))

        column = pick(system, axis=1)
        shares = (column * (index != k)) / pick(column)
        return system - shares[:, None] * pick(system)[None]

    system = jax.tree.map(lambda a, b: jnp.concatenate([a, b], axis=1), matrix, sources)
    system = lax.fori_loop(0, size, clear_column, system)
    return system[:, size:] / system[index[:, 0], index[:, 0]][:, None]


def fold(step: Callable[[Any, Any], Any], start: Any, rows: Any, compact: bool) -> Any:
    """`step(carry, row)` from the last row to the first. Unless `compact`, it is written out, so
    that XLA makes one vectorised loop over the rest."""
    if compact:
        return lax.scan(lambda carry, row: (step(carry, row), None), start, rows, reverse=True)[0]
    for index in reversed(range(len(jax.tree.leaves(rows)[0]))):
        start = step(start, take(rows, index))
    return start


def in_groups(function: Callable[..., Any], size: int, *arrays: Array) -> Any:
    """Map over groups of `size` lanes, where that divides them evenly."""
    count, rest = divmod(arrays[0].shape[-1], size)
    if count < 2 or rest:
        return function(*arrays)
    groups = [jnp.moveaxis(x.reshape(*x.shape[:-1], count, size), -2, 0) for x in arrays]
    found = lax.map(lambda group: function(*group), groups)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), found)


def row(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def with_row(array: Array, index: Array, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, values, index, 0, allow_negative_indices=False)


def rows(array: Array, index: Array) -> Array:
    """Each lane's own row."""
    if index.size == 1:
        return row(array, index.reshape(()))
    picked = array.at[index, ..., jnp.arange(len(index))].get(mode="promise_in_bounds")
    return jnp.moveaxis(picked, 0, -1)


def with_rows(array: Array, index: Array, values: Array) -> Array:
    if index.size == 1:
        return with_row(array, index.reshape(()), values)
    places = array.at[index, ..., jnp.arange(len(index))]
    return places.set(jnp.moveaxis(values, -1, 0), mode="promise_in_bounds", unique_indices=True)


def spread(values: Array, ndim: int) -> Array:
    """[G, lanes] with axes put between, to broadcast against [G, ..., lanes]."""
    return jnp.expand_dims(values, range(1, ndim - 1))


def fill(old: Any, new: Any, where: Array) -> Any:
    """Replace the leaves [G, ..., lanes] of `old` `where` [G, lanes]; None stays None."""

    def pick(old: Array | None, new: Array) -> Array | None:
        return None if old is None else jnp.where(spread(where, old.ndim), new, old)

    return jax.tree.map(pick, old, new, is_leaf=lambda x: x is None)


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
