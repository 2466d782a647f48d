"""Run a compiled function over equal blocks of host arrays, on all cores and devices."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from threadpoolctl import threadpool_limits

from rgjax._errors import InputError

_ALIGNMENT = 64  # JAX adopts a host array without a copy only if it is aligned so


def checked_devices(devices: Sequence[Any] | None) -> tuple:
    if devices is None:
        return tuple(jax.local_devices())
    local = [] if not isinstance(devices, Sequence) else devices
    if not local or not all(isinstance(device, jax.Device) for device in local):
        raise InputError(f"devices must be a non-empty sequence of JAX devices, not {devices!r}")
    if len(set(local)) < len(local) or {d.process_index for d in local} != {jax.process_index()}:
        raise InputError("devices must be distinct and belong to this process")
    return tuple(local)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def sharded(function: Callable[..., Any], static: tuple, devices: tuple) -> Callable[..., Any]:
    """Compile `function(*static, rows, shared)`, with the rows divided between the devices."""
    rows, shared = PartitionSpec("rows"), PartitionSpec()
    return jax.jit(
        jax.shard_map(
            functools.partial(function, *static),
            mesh=Mesh(np.array(devices), ("rows",)),
            in_specs=(rows, shared),
            out_specs=rows,
            check_vma=False,
        )
    )


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def fill(
    results: Any,
    function: Callable[..., Any],
    inputs: Any,
    shared: Any,
    rows: np.ndarray,
    block: int,
    devices: tuple,
) -> Any:
    """Write `function(inputs[rows], shared)` into those rows of `results`; None allocates them.

    Each device gets `block` rows a call. A short last block is padded, so nothing recompiles.
    """
    width = block * len(devices)

    def gather(chosen: np.ndarray) -> Any:
        padded = np.pad(chosen, (0, width - len(chosen)), mode="edge")
        return jax.tree.map(lambda x: x[padded], inputs)

    # Compiled before the threads start, or each would compile it.
    compiled = function.lower(gather(rows[:width]), shared).compile()  # type: ignore[attr-defined]
    if results is None:
        count = len(jax.tree.leaves(inputs)[0])
        results = jax.tree.map(
            lambda x: _aligned_empty((count, *x.shape[1:]), x.dtype), compiled.out_info
        )
    columns = jax.tree.leaves(results)
    starts, stop = iter(range(0, len(rows), width)), threading.Event()

    def work() -> None:
        for start in starts:
            if stop.is_set():
                return
            chosen = rows[start : start + width]
            found = jax.tree.leaves(compiled(gather(chosen), shared))
            for column, values in zip(columns, found, strict=True):
                column[chosen] = np.asarray(values)[: len(chosen)]

    # One program keeps one core busy. On an accelerator a second thread hides the transfers.
    on_cpu = devices[0].platform == "cpu"
    threads = min(max(1, usable_cores() // len(devices)) if on_cpu else 2, -(-len(rows) // width))
    # LAPACK's own threads would fight these for the cores, and take several times as long.
    crowded = on_cpu and threads * len(devices) > 1
    with threadpool_limits(1 if crowded else None, "blas"), ThreadPoolExecutor(threads) as pool:
        try:
            for worker in [pool.submit(work) for _ in range(threads)]:
                worker.result()
        finally:
            stop.set()
    return results


def as_jax_arrays(tree: Any) -> Any:
    """Host results as JAX arrays: without a copy on a CPU, and never filling an accelerator."""
    if jax.default_backend() == "cpu":
        return jax.device_put(tree, may_alias=True)
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        return jax.device_put(tree, may_alias=True)
