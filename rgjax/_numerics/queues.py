"""Work that few entries of a batch need: they are gathered, and a loop runs over their queue."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.trees import Tree


class Group(NamedTuple):
    """Entries of a table, as one of so many `groups`. A short one repeats its last entry."""

    rows: Array
    columns: Array
    number: Array
    groups: Array


def where_needed(
    needed: Array, size: int, work: Callable[[Group, Tree], Tree], results: Tree
) -> Tree:
    """The `results` after the work on all the `needed` entries of a table, `size` at a time."""
    size, so_far = min(size, needed.size), jnp.cumsum(needed.ravel(), dtype=jnp.int32)
    count = so_far[-1]
    groups = -(-count // size)

    def on_group(number: Array, results: Tree) -> Tree:
        places = jnp.minimum(number * size + jnp.arange(size, dtype=jnp.int32), count - 1)
        entries = jnp.searchsorted(so_far, places + 1, method="scan_unrolled").astype(jnp.int32)
        return work(Group(*jnp.divmod(entries, needed.shape[1]), number, groups), results)

    return lax.fori_loop(0, groups, on_group, results)
