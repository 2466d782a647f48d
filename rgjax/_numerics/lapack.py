"""The only module that calls LAPACK, and it never hands a CPU more than one matrix at a time.

jaxlib spreads a batched call over XLA's thread pool and blocks until that is done. When as many
such calls are free to run as there are cores, every thread waits for ever. So on a CPU, `vmap`
turns these functions into loops. None is differentiable: derivatives come from `implicit`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from rgjax._numerics.promotion import standard_rules


def _one_at_a_time(function: Callable[..., Array]) -> Callable[..., Array]:
    single = jax.custom_batching.custom_vmap(function)

    @single.def_vmap
    @standard_rules
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        def loop(*stacks: Array) -> Array:
            return lax.map(lambda one: single(*one), stacks)

        stacks = (
            x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            for x, is_batched in zip(arrays, batched, strict=True)
        )
        return lax.platform_dependent(*stacks, cpu=loop, default=jax.vmap(function)), True

    @functools.wraps(function)
    def frozen(*arrays: Any) -> Array:
        return single(*lax.stop_gradient(arrays))

    return frozen


@_one_at_a_time
def solve(matrix: Array, sources: Array) -> Array:
    if sources.ndim == 1:
        return solve(matrix, sources[:, None])[:, 0]

    def augmented() -> Array:
        # The factorisation then permutes and eliminates the sources too, which XLA would loop over.
        factors = lax.linalg.lu(jnp.concatenate([matrix, sources.astype(matrix.dtype)], axis=1))[0]
        return solve_triangular(factors[:, : len(matrix)], factors[:, len(matrix) :])

    # CUDA batches only square factorisations.
    return lax.platform_dependent(cpu=augmented, default=lambda: jnp.linalg.solve(matrix, sources))


def inverse(matrix: Array) -> Array:
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def _through_q(tall: Array) -> Array:
    q, r = jnp.linalg.qr(tall)
    return solve_triangular(r, jnp.conj(q).T)


def _without_q(tall: Array) -> Array:
    """The reflections that turn A into R turn [A, 1] into [R, Q†]."""
    rows, columns = tall.shape
    augmented = jnp.concatenate([tall, jnp.eye(rows, dtype=tall.dtype)], axis=1)
    factors = jnp.linalg.qr(augmented, mode="raw")[0].T[:columns]
    return solve_triangular(factors[:, :columns], factors[:, columns:])


@_one_at_a_time
def pseudoinverse(tall: Array) -> Array:
    # CUDA batches the reflections, but forms Q for one matrix at a time.
    return lax.platform_dependent(tall, cpu=_through_q, default=_without_q)


@_one_at_a_time
def eigenvalues(matrix: Array) -> Array:
    # LAPACK must never see NaN.
    return jnp.linalg.eigvals(jnp.where(jnp.isfinite(matrix), matrix, 0))
