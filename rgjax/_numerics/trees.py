"""Small operations on pytrees of arrays."""

import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Tree = TypeVar("Tree")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def known_value(x: Any) -> Any:
    """As a NumPy array, even under a derivative; None under `jit` or `vmap`."""
    value = x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x
    return None if value is None else np.asarray(value)


def is_eager(*trees: Any) -> bool:
    """Whether these are concrete, and no caller's `jit` or mesh would take over work on them."""
    return not is_traced(trees) and jax.sharding.get_abstract_mesh().empty and not _staging()


def _staging() -> bool:
    # Inside a `jit`, even constants come back traced.
    return is_traced(jax.device_put(0.0))


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees, with the condition on the trailing axes."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def where_rows(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """The same, with the condition on the leading axes."""

    def pick(a: Array, b: Array) -> Array:
        padding = (1,) * (a.ndim - condition.ndim)
        return jnp.where(condition.reshape(condition.shape + padding), a, b)

    return jax.tree.map(pick, if_true, if_false)


def nan_unless(ok: Array, tree: Any) -> Any:
    """NaN in both parts of a complex number, so that neither reads as a result."""

    def blank(x: Array) -> Array:
        return jnp.full_like(x, complex(math.nan, math.nan) if jnp.iscomplexobj(x) else math.nan)

    return where_rows(ok, tree, jax.tree.map(blank, tree))


def take(tree: Tree, index: Any) -> Tree:
    """Index every leaf alike."""
    return jax.tree.map(lambda x: x[index], tree)


def put(tree: Tree, index: Any, values: Tree) -> Tree:
    return jax.tree.map(lambda x, new: x.at[index].set(new), tree, values)


def repeated(tree: Tree, count: int) -> Tree:
    """Copies along a new first axis."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *jnp.shape(x))), tree)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Array) -> Array:
    """One flag for a whole `vmap`, so that `lax.cond` on it skips work rather than mask it."""
    return jnp.any(flag)


@any_in_batch.def_vmap
def _any_in_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags), False
