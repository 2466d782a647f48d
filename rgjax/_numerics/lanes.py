"""Sums, indexing and control flow for many small problems at once.

The batch ("lanes") is the last axis of every array, so that XLA vectorises across the problems.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._numerics.fusion import materialised
from rgjax._numerics.planar import joined, split
from rgjax._numerics.trees import Tree, take

LARGEST_WRITTEN_OUT = 32
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
FEWEST_LANES = 4  # with fewer, BLAS and LAPACK are faster
MANY_LANES = 128  # only an accelerator gets as many; it pays more for a kernel than for arithmetic


def are_enough(lane_values: Array) -> bool:
    """Whether the lanes, each with one of these values, repay kernels that vectorise over them."""
    return jnp.size(lane_values) >= FEWEST_LANES


def are_many(array: Array) -> bool:
    """Whether the array has as many lanes as only an accelerator gets."""
    return array.ndim > 1 and array.shape[-1] >= MANY_LANES


def _is_written_out(terms: Array) -> bool:
    """On a GPU a reduction takes a kernel of its own, while a formula joins its neighbours."""
    return are_many(terms) and 0 < len(terms) <= LARGEST_WRITTEN_OUT


def apply(transposed: Array, vector: Array) -> Array:
    """out_j = Σ_i transposed[i, j] vector[i] in each lane."""
    if vector.shape[-1] == 1:
        return (vector[:, 0] @ transposed[..., 0])[:, None]
    return jnp.sum(transposed * vector[:, None], axis=0)


def total(terms: Array, weights: Array | None = None) -> Array:
    """Σ_i weights[i] terms[i, j], with or without lanes."""
    if terms.shape[2:] == (1,):
        return total(terms[..., 0], None if weights is None else weights[:, 0])[:, None]
    if terms.ndim == 2 and len(terms) > LARGEST_WRITTEN_OUT:
        return (jnp.ones(len(terms)) if weights is None else weights) @ terms
    terms = terms if weights is None else terms * weights[:, None]
    return functools.reduce(jnp.add, terms) if _is_written_out(terms) else jnp.sum(terms, axis=0)


def largest(values: Array) -> Array:
    """Along the first axis."""
    if _is_written_out(values):
        return functools.reduce(jnp.maximum, values)
    return jnp.max(values, axis=0)


def least(values: Array) -> Array:
    """The index of the least along the first axis."""
    # Unlike a sum, it is written out for a CPU's few lanes too: XLA does not vectorise its argmin.
    if values.ndim == 1 or values.shape[-1] < FEWEST_LANES or len(values) > LARGEST_WRITTEN_OUT:
        return jnp.argmin(values, axis=0).astype(jnp.int32)
    best, place = values[0], jnp.zeros(values.shape[1:], jnp.int32)
    for index in range(1, len(values)):
        is_less = values[index] < best
        best, place = jnp.where(is_less, values[index], best), jnp.where(is_less, index, place)
    return place


def identity(vectors: Array) -> Array:
    """The mask of the diagonal, for matrices that act on these vectors."""
    size = len(vectors)
    return jnp.eye(size, dtype=bool).reshape(size, size, *[1] * (vectors.ndim - 1))


def product(left: Array, right: Array) -> Array:
    """out[a, b] = Σ_i left[i, a] right[i, b] in each lane."""
    if len(left) > LARGEST_WRITTEN_OUT or left.shape[-1] < FEWEST_LANES:
        return jnp.einsum("ian,ibn->abn", left, right)
    return functools.reduce(jnp.add, (a[:, None] * b for a, b in zip(left, right, strict=True)))


def for_lanes(tree: Any, lane_values: Array) -> Any:
    """With its complex arrays split if the lanes `are_enough`, and else joined."""
    return split(tree) if are_enough(lane_values) else joined(tree)


def reused(tree: Tree, lane_values: Array) -> Tree:
    """`materialised`, if the lanes `are_enough`."""
    return materialised(tree, on_cpu=are_enough(lane_values))


def reused_flags(flags: tuple[Array, ...]) -> tuple[Array, ...]:
    """`reused`, for a flag in each lane."""
    if not are_enough(flags[0]):
        return flags
    return tuple(x > 0 for x in materialised([x.astype(float) for x in flags]))


def fold(step: Callable[[Any, Any], Any], start: Any, rows: Any, compact: bool) -> Any:
    """`step(carry, row)` from the last row to the first. Unless `compact`, it is written out, so
    that XLA makes one vectorised loop over the rest."""
    if compact:
        return lax.scan(lambda carry, row: (step(carry, row), None), start, rows, reverse=True)[0]
    for index in reversed(range(len(jax.tree.leaves(rows)[0]))):
        start = step(start, take(rows, index))
    return start


def in_groups(function: Callable[..., Any], size: int, *arguments: Any) -> Any:
    """Map over groups of `size` lanes, where that divides them evenly."""
    count, rest = divmod(jax.tree.leaves(arguments)[0].shape[-1], size)
    if count < 2 or rest:
        return function(*arguments)
    groups = jax.tree.map(
        lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], count, size), -2, 0), arguments
    )
    found = lax.map(lambda group: function(*group), groups)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), found)


def row(array: Array, index: Array | int, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def with_row(array: Array, index: Array, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, values, index, 0, allow_negative_indices=False)


def _places(array: Array, index: Array) -> Array:
    """Where each lane's own row lies in the flattened array. XLA is fastest at flat indices."""
    one_row = np.arange(math.prod(array.shape[1:]), dtype=index.dtype).reshape(array.shape[1:])
    return index * one_row.size + one_row


def rows(array: Array, index: Array) -> Array:
    """Each lane's own row. For an array [K, lanes], the index may have further leading axes."""
    if index.size == 1 and index.ndim < 2:
        return row(array, index.reshape(()))
    return array.ravel().at[_places(array, index)].get(**_IN_BOUNDS)


def with_rows(array: Array, index: Array, values: Array) -> Array:
    """With each lane's own row replaced. A complex array would take a loop on CUDA: split it."""
    if index.size == 1:
        return with_row(array, index.reshape(()), values)
    if are_many(array):
        # One kernel serves all the arrays that are written so, where each scatter needs its own.
        own = spread(jnp.arange(len(array))[:, None] == index, array.ndim)
        return jnp.where(own, values, array)
    places = array.ravel().at[_places(array, index).ravel()]
    return places.set(values.ravel(), unique_indices=True, **_IN_BOUNDS).reshape(array.shape)


def if_any(needed: Array, work: Callable[[], Any], otherwise: Any) -> Any:
    """`work()`, which must give `otherwise` in the lanes [..., lanes] where it is not `needed`.

    Among many lanes some nearly always need it, and to ask would stall a GPU.
    """
    if are_many(needed):
        return work()
    return lax.cond(jnp.any(needed), work, lambda: otherwise)


def spread(values: Array, ndim: int) -> Array:
    """[G, lanes] with axes put between, to broadcast against [G, ..., lanes]."""
    return jnp.expand_dims(values, range(1, ndim - 1))


def fill(old: Any, new: Any, where: Array) -> Any:
    """Replace the leaves [G, ..., lanes] of `old` `where` [G, lanes]; None stays None."""

    def pick(old: Array | None, new: Array) -> Array | None:
        return None if old is None else jnp.where(spread(where, old.ndim), new, old)

    return jax.tree.map(pick, old, new, is_leaf=lambda x: x is None)
