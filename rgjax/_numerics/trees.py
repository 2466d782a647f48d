"""Small operations on pytrees of arrays."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax._numerics.internals import Tracer, custom_vmap

Tree = TypeVar("Tree")
# Nested tuples of arrays, whose structure no type can state.
PyTree = Any
AnyArray = Array | np.ndarray
Values = TypeVar("Values", Array, np.ndarray)


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*trees: object) -> ModuleType:
    """JAX's NumPy if any array is traced, and else NumPy itself, which compiles nothing."""
    return jnp if is_traced(trees) else np


def known_value(x: Any) -> Any:
    """As a NumPy array, even under a derivative; None under `jit` or `vmap`."""
    value = x.to_concrete_value() if isinstance(x, Tracer) else x
    return None if value is None else np.asarray(value)


def known_values(tree: Any) -> Any:
    """The same for a pytree; None if any leaf is unknown."""
    leaves, structure = jax.tree.flatten(tree)
    values = [known_value(leaf) for leaf in leaves]
    return None if any(x is None for x in values) else jax.tree.unflatten(structure, values)


def in_numpy(x: Any) -> Any:
    """The array itself if it is traced. Else NumPy's, on which no operation has to be compiled."""
    return x if isinstance(x, Tracer) else np.asarray(x)


def without_derivatives(tree: Tree) -> Tree:
    """`lax.stop_gradient`, which leaves NumPy's arrays as they are."""
    return jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, tree)


def is_eager(*trees: Any) -> bool:
    """Whether these are concrete, and no caller's `jit` or mesh would take over work on them."""
    return not is_traced(trees) and jax.sharding.get_abstract_mesh().empty and not is_staging()


def runs_at_once(tree: Any) -> bool:
    """Like `is_eager`, but a derivative outside `jit` and `vmap` counts too."""
    traced = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, Tracer)]
    if not traced:
        return is_eager()
    return all(leaf.to_concrete_value() is not None for leaf in traced)


def is_staging() -> bool:
    """Whether a program is being traced, as in `jit`. There even constants come back traced."""
    return is_traced(lax.stop_gradient(np.zeros(())))


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees, with the condition on the trailing axes."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def where_rows(condition: AnyArray, if_true: Tree, if_false: Tree) -> Tree:
    """The same, with the condition on the leading axes."""

    def pick(a: Array, b: Array) -> Array:
        padding = (1,) * (a.ndim - condition.ndim)
        xp = array_module(condition, a, b)
        return xp.where(condition.reshape(condition.shape + padding), a, b)

    return jax.tree.map(pick, if_true, if_false)


def nan_unless(ok: AnyArray, tree: Any) -> Any:
    """NaN in both parts of a complex number, so that neither reads as a result."""

    def blank(x: Array) -> Array:
        return jnp.full_like(x, complex(math.nan, math.nan) if jnp.iscomplexobj(x) else math.nan)

    return where_rows(ok, tree, jax.tree.map(blank, tree))


def take(tree: Tree, index: Any) -> Tree:
    """Index every leaf alike."""
    return jax.tree.map(lambda x: x[index], tree)


def own_rows(array: Values, rows: ArrayLike) -> Values:
    """Those rows of an array, which may have only one that all share."""
    # NumPy's `take` could clip the index, but would first copy the whole of a broadcast array.
    return array[np.minimum(rows, len(array) - 1)]


def put(tree: Tree, index: Any, values: Tree) -> Tree:
    """With those entries of every leaf replaced."""

    def replaced(x: Array, new: Array) -> Array:
        if not jnp.iscomplexobj(x):
            return x.at[index].set(new)
        # On CUDA, XLA turns a scatter of complex numbers into a loop with kernels for each index.
        return lax.complex(replaced(x.real, jnp.real(new)), replaced(x.imag, jnp.imag(new)))

    return jax.tree.map(replaced, tree, values)


def repeated(tree: Tree, count: int) -> Tree:
    """Copies along a new first axis."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *jnp.shape(x))), tree)


def padded(array: AnyArray, shape: tuple[int, ...], filler: ArrayLike = 0) -> np.ndarray:
    """Lengthened to that shape, at the end of each axis."""
    if array.shape == shape:
        return np.asarray(array)
    whole = np.full(shape, filler, array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole


def tiles(count: int, size: int) -> np.ndarray:
    """The indices below `count` in rows of that size. The last index fills the last row."""
    return np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)


def mapped(function: Callable[[Any], Any], rows: Any, side_by_side: bool) -> Any:
    """Over the first axis: all at once, or one row after another, each at its own pace."""
    return jax.vmap(function)(rows) if side_by_side else lax.map(function, rows)


def in_chunks(function: Callable[[Any], Any], size: int, rows: Any) -> Any:
    """`vmap`, over `size` rows at a time. A gradient recomputes each chunk rather than store it."""
    total = len(jax.tree.leaves(rows)[0])
    count = -(-total // size)
    if count == 1:
        return jax.vmap(function)(rows)
    size = -(-total // count)
    chunks = take(rows, tiles(total, size))
    found = lax.map(jax.checkpoint(jax.vmap(function)), chunks)
    return jax.tree.map(lambda x: x.reshape(x.shape[0] * size, *x.shape[2:])[:total], found)


@custom_vmap
def any_in_batch(flag: Array) -> Array:
    """One flag for a whole `vmap`, so that `lax.cond` on it skips work rather than mask it."""
    return jnp.any(flag)


@any_in_batch.def_vmap
def _any_in_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags), False
