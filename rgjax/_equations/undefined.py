"""Derivatives that do not exist, or that rounding has spoilt, as NaN that spreads no further.

A factor of NaN would also turn a tangent or a cotangent of 0 into NaN, and so spoil results that do
not use the entry at all. Finite factors that overflow to ∞ − ∞ leave 0 as it is.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import PyTree, Tree


def overflowing(failed: Array, change: Array) -> Array:
    """Linear in `change`: NaN where it has `failed` and is not 0, and else 0."""
    huge = jnp.where(failed, 1e300, 0.0)
    return change * huge * huge * huge + change * huge * huge * -huge


def mixture(parameters: PyTree) -> Array:
    """One real number. The weights are incommensurate, so that no ordinary tangent sums to zero."""
    flat = jnp.concatenate([jnp.ravel(x).real for x in jax.tree.leaves(parameters)])
    return flat @ jnp.sqrt(jnp.arange(len(flat)) + jnp.pi)


def _batched_like(x: Array, values: Array | float) -> Array:
    """Under `vmap`, a derivative rule's value must be batched if its tangent is."""
    return jnp.where(x > 0, values, values)


@jax.custom_jvp
def _bare_one(x: Array) -> Array:
    return _batched_like(x, jnp.ones(()))


# This is 1, and so is each of its derivatives. As a factor, it hands NaN on to the higher orders.
# In `lax.scan`, JAX drops a bare derivative rule after the first order; a checkpoint keeps it.
_one = jax.checkpoint(_bare_one, prevent_cse=False)


@_bare_one.defjvp
@standard_rules
def _one_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    one = _one(*primals)
    return one, one * tangents[0]


def tangent(failed: Array, change: Array, x: Array, dx: Array, order: int = 1) -> Array:
    """The tangent `change`, such that derivatives in x from that order on are NaN where `failed`.

    The other arguments broadcast against it. Each real number overflows by itself, so that the
    cotangents of two cannot cancel.
    """
    moved = jnp.broadcast_to(dx * _one(x), change.shape)

    def term() -> Array:
        if order == 1:
            return overflowing(failed, moved)
        # Each derivative turns one vanishing factor into a large one, and the last one overflows.
        large = jnp.where(failed, 10 ** (360 / order), 0.0)
        first, second = ((large * (_one(x) - 1)) ** (order - 1) for _ in range(2))
        # A fused multiply–add does not overflow, so one more factor stands on either side.
        two = jnp.where(failed, 2.0, 0.0)
        return moved * two * large * first * two - moved * two * large * second * two

    return change + (lax.complex(term(), term()) if jnp.iscomplexobj(change) else term())


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bare_flagged(order: int, failed: Array, values: Array, x: Array) -> Array:
    return _batched_like(x + failed, values)


def _flagged(order: int, *arrays: Array) -> Array:
    return jax.checkpoint(functools.partial(_bare_flagged, order), prevent_cse=False)(*arrays)


@_bare_flagged.defjvp
@standard_rules
def _flagged_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (failed, _, x), (_, change, dx) = primals, tangents
    return _flagged(order, *primals), tangent(failed, change, x, dx, order)


def flagged(failed: Array, values: Array, x: Array, order: int = 1) -> Array:
    """The `values`, whose derivatives in the real x, from that order on, are NaN where `failed`.

    Both broadcast against them. For several parameters, x is their `mixture`.
    """
    return _flagged(order, failed, values, x)


def held_unless(free: Array, tree: Tree) -> Tree:
    """With no derivative unless `free`. On both sides of a function, it keeps that one's NaN in."""
    return jax.tree.map(lambda x: jnp.where(free, x, lax.stop_gradient(x)), tree)
