"""Run a compiled function over equal blocks of host arrays, on all cores and devices."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from rgjax._errors import InputError, is_out_of_memory
from rgjax._numerics import placement
from rgjax._numerics.placement import Devices, usable_cores
from rgjax._numerics.trees import take
from rgjax._runtime import programs
from rgjax._runtime.machine import Pool, aligned, one_blas_thread, usable_memory
from rgjax._runtime.programs import Effort

# On an accelerator, one block is solved while another goes to or from the host.
BLOCKS_IN_FLIGHT = 2
_USABLE_SHARE = 0.8  # of the memory, since free memory is rarely in one piece
_MOST_KINDS = 256


def checked_devices(devices: Sequence[Any] | None) -> Devices | None:
    if devices is None:
        return None
    local = [] if not isinstance(devices, Sequence) else devices
    if not local or not all(isinstance(device, jax.Device) for device in local):
        raise InputError(f"devices must be a non-empty sequence of JAX devices, not {devices!r}")
    if len(set(local)) < len(local) or {d.process_index for d in local} != {jax.process_index()}:
        raise InputError("devices must be distinct and belong to this process")
    return tuple(local)


class Work(NamedTuple):
    """`function(static, (rows of inputs, their earlier results or None), shared)` -> results.

    Attributes:
        columns: How many the results have on the host, and how many within the program.
    """

    function: Callable[..., Any]
    static: Any
    inputs: Any
    shared: Any
    columns: tuple[int, int]


class _Sizes:
    """What this process has learnt of the blocks for one kind of work."""

    def __init__(self) -> None:
        self.compiled: set[int] = set()
        self.limit = math.inf

    def chosen(self, wanted: int) -> int:
        """A larger block that is compiled takes far less time than compiling the one wanted."""
        size = int(min(wanted, self.limit))
        return min((x for x in self.compiled if size <= x <= self.limit), default=size)


@functools.lru_cache(maxsize=_MOST_KINDS)
def _sizes(*kind: Any) -> _Sizes:
    return _Sizes()


def _sharded(task: tuple[Callable[..., Any], Any], devices: Devices, rows: Any, shared: Any) -> Any:
    """Run the task with the rows divided between the devices."""
    divided, whole = PartitionSpec("rows"), PartitionSpec()
    return jax.shard_map(
        functools.partial(task[0], task[1]),
        mesh=Mesh(np.array(devices), ("rows",)),
        in_specs=(divided, whole),
        out_specs=divided,
        check_vma=False,
    )(rows, shared)


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Rising rows as a slice, if they have no gap. NumPy copies a slice faster."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


class _Filling:
    """Results that grow block by block, and which rows are done."""

    def __init__(self, earlier: Any, work: Work, devices: Devices) -> None:
        self.earlier, self.results, self.work, self.devices = earlier, earlier, work, devices
        self.done = np.zeros(len(jax.tree.leaves(work.inputs)[0]), bool)
        self._lock = threading.Lock()

    def _places(self, count: int, block: int) -> Any:
        """Rows are dealt evenly, or the padding of a short block would idle whole devices."""
        if len(self.devices) == 1:
            return slice(count)
        turn, device = np.divmod(np.arange(count), len(self.devices))
        return device * block + turn

    def arguments(self, rows: np.ndarray, block: int) -> dict[str, Any]:
        """A short block is padded, so that nothing recompiles."""
        whole, (kept, padded) = np.full(block * len(self.devices), rows[-1]), self.work.columns
        whole[self._places(len(rows), block)] = rows
        known = take(self.earlier, whole)
        if padded > kept:
            known = jax.tree.map(lambda x: x.take(range(padded), axis=1, mode="clip"), known)
        return {"rows": (take(self.work.inputs, whole), known), "shared": self.work.shared}

    def solve(self, program: programs.Compiled, rows: np.ndarray, block: int) -> None:
        # Fetched before anything is written, since this is where running out of memory shows.
        found, kept = jax.device_get(program(**self.arguments(rows, block))), self.work.columns[0]
        with self._lock:
            if self.results is None:
                self.results = jax.tree.map(
                    lambda x: aligned((len(self.done), kept, *x.shape[2:]), x.dtype, np.empty),
                    found,
                )
        for whole, part in zip(*map(jax.tree.leaves, (self.results, found)), strict=True):
            whole[_as_slice(rows)] = part[self._places(len(rows), block), :kept]
        self.done[rows] = True


def _threads(devices: Devices, calls: int) -> int:
    """How many blocks to run at once. One program keeps one core busy."""
    on_cpu = devices[0].platform == "cpu"
    return min(calls, max(1, usable_cores() // len(devices)) if on_cpu else BLOCKS_IN_FLIGHT)


def _in_threads(
    solve: Callable[[np.ndarray], None], parts: list[np.ndarray], devices: Devices
) -> None:
    waiting, stop, threads = iter(parts), threading.Event(), _threads(devices, len(parts))

    def solve_blocks() -> None:
        try:
            for part in waiting:
                if stop.is_set():
                    return
                solve(part)
        except BaseException:
            stop.set()
            raise

    # LAPACK's own threads would fight these for the cores, and take several times as long.
    crowded = devices[0].platform == "cpu" and threads * len(devices) > 1
    with one_blas_thread if crowded else nullcontext(), Pool(threads) as pool:
        try:
            for worker in [pool.submit(solve_blocks) for _ in range(threads)]:
                worker.result()
        finally:
            stop.set()


def _room(devices: Devices) -> float:
    """The bytes that the blocks on one device may take together."""
    is_host = devices[0].platform == "cpu"
    shared = usable_memory() / len(devices) if is_host else math.inf
    return _USABLE_SHARE * min(shared, *map(placement.free_memory_of, devices))


def fill(earlier: Any, work: Work, rows: np.ndarray, block: int, devices: Devices) -> Any:
    """Write the work's results into those rows of the `earlier` ones, or else of new arrays.

    Each device gets about `block` rows a call; fewer if the compiled program says that it needs
    more memory than there is, or turns out to.
    """
    filling, static = _Filling(earlier, work, devices), {"task": work[:2], "devices": devices}
    shapes = tuple(x.shape[1:] for x in jax.tree.leaves((work.inputs, earlier)))
    sizes = _sizes(*static.values(), shapes, work.columns[1], jax.tree.structure(work.shared))
    # Each turn that does not finish at least halves the block.
    for _ in range(sizes.chosen(block).bit_length()):
        size, left = sizes.chosen(block), rows[~filling.done[rows]]
        parts = np.split(left, range(size * len(devices), len(left), size * len(devices)))
        try:
            # Compiled before the threads start, or each would compile it.
            example = filling.arguments(parts[0], size)
            program = programs.compiled([(_sharded, static)], example, Effort.FULL, devices)
            need = program.memory * _threads(devices, len(parts))
            if size > 1 and need > (room := _room(devices)):
                sizes.limit = max(1, size >> max(1, math.ceil(math.log2(need / max(room, 1)))))
                continue
            sizes.compiled.add(size)
            _in_threads(functools.partial(filling.solve, program, block=size), parts, devices)
            return filling.results
        except RuntimeError as error:
            if not is_out_of_memory(error):
                raise
            # One row a block stays allowed: the memory may be free again by the next call.
            sizes.limit = max(1, size // 2)
            if size == 1:
                break
    raise MemoryError(
        f"{devices[0]} has too little free memory for even one spectrum; use fewer couplings at a "
        "time, keep fewer fields, or choose another device"
    )


def as_jax_arrays(tree: Any) -> Any:
    """Host results as JAX arrays, without a copy on a CPU.

    They might not fit on an accelerator, so they go there only if JAX has no CPU backend.
    """
    hosts = () if placement.default_device().platform == "cpu" else placement.hosts()
    with jax.default_device(hosts[0]) if hosts else nullcontext():
        return jax.device_put(tree, may_alias=True)
