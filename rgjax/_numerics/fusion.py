"""Where one of XLA's kernels ends and the next begins.

On a CPU, XLA copies a cheap formula into every kernel that uses its result, and works it out again
for each element that it is broadcast to. One complex number in such a kernel keeps it from being
vectorised. It never copies a division, so a division by one makes it store an array.

On a GPU, XLA weighs each case and mostly chooses well. Where it does not, a barrier overrules it.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.trees import Tree


def _divided_by_one(arrays: list[Array]) -> list[Array]:
    # The barrier hides the ones until the kernels are chosen, so the machine code has no division.
    # The arrays go through it too, or a loop would take the ones as an input.
    arrays, ones = lax.optimization_barrier((arrays, [jnp.ones_like(x) for x in arrays]))
    return [x / one for x, one in zip(arrays, ones, strict=True)]


def materialised(tree: Tree, *, on_cpu: bool = True, on_gpu: bool = False) -> Tree:
    """The same floating-point arrays, worked out once and then read from memory."""
    if not (on_cpu or on_gpu):
        return tree
    arrays, structure = jax.tree.flatten(tree)
    arrays = lax.platform_dependent(
        arrays,
        cpu=lambda x: _divided_by_one(x) if on_cpu else x,
        default=lambda x: lax.optimization_barrier(x) if on_gpu else x,
    )
    return jax.tree.unflatten(structure, arrays)
