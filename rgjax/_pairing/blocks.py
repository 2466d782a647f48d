"""Run a stage's program over equal blocks of rows, on all cores and devices."""

import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from rgjax._errors import is_out_of_memory
from rgjax._models.problem import Problem
from rgjax._numerics import placement
from rgjax._numerics.placement import Devices, usable_cores
from rgjax._pairing import stages
from rgjax._pairing.points import Options, Points
from rgjax._runtime.machine import usable_memory
from rgjax._runtime.programs import Effort, Program
from rgjax._runtime.threads import on_all_cores

Arguments = Callable[[np.ndarray], dict[str, object]]

# On an accelerator, one block is solved while the next is sent to it.
BLOCKS_IN_FLIGHT = 2
_USABLE_SHARE = 0.8  # of the memory, since free memory is rarely in one piece


class Schedule(NamedTuple):
    """A stage's program: the rows that each device gets in a call, and their padded shape."""

    stage: Options
    block: int
    levels: int
    couplings: int
    effort: Effort


@functools.lru_cache(maxsize=256)
def _fitting(schedule: Schedule, devices: Devices) -> list[int]:
    """The block that has fitted into the devices' memory; the list is for `run` to change."""
    return [schedule.block]


def _sharded(
    stage: Options, devices: Devices, problem: Problem, g: Array, earlier: Points | None
) -> Points:
    rows = PartitionSpec("rows")
    return jax.shard_map(
        functools.partial(stages.run, stage),
        mesh=Mesh(np.array(devices), ("rows",)),
        in_specs=(rows, PartitionSpec() if len(g) == 1 else rows, rows),
        out_specs=rows,
        check_vma=False,
    )(problem, g, earlier)


def write(whole: np.ndarray | tuple | None, rows: np.ndarray, found: Array | tuple | None) -> None:
    """Copy what was `found`, less its padding, into those rows. It may lack some fields."""
    if isinstance(whole, tuple) and isinstance(found, tuple):
        for field, part in zip(whole, found, strict=True):
            write(field, rows, part)
    elif isinstance(whole, np.ndarray) and found is not None:
        # NumPy copies a slice faster.
        place = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
        whole[place] = np.asarray(found)[tuple(map(slice, (len(rows), *whole.shape[1:])))]


def _room(devices: Devices) -> float:
    """The bytes that the blocks on one device may take together."""
    shared = usable_memory() / len(devices) if devices[0].platform == "cpu" else math.inf
    return _USABLE_SHARE * min(shared, *map(placement.free_memory_of, devices))


def run(
    schedule: Schedule,
    arguments: Arguments,
    rows: np.ndarray,
    devices: Devices,
    deliver: Callable[[np.ndarray, Points], None],
) -> None:
    """Solve those rows, and `deliver` each block's results. A block is halved if its program says
    that it needs more memory than there is, or turns out to."""
    fitting, done = _fitting(schedule, devices), np.zeros(rows[-1] + 1, bool)
    on_cpu = devices[0].platform == "cpu"
    # One program keeps one core busy. On an accelerator, further threads bring results home
    # meanwhile.
    running = max(1, usable_cores() // len(devices)) if on_cpu else BLOCKS_IN_FLIGHT
    threads, in_flight = running if on_cpu else 2 * running, threading.Semaphore(running)
    function: Callable[..., Points] = stages.run
    static: dict[str, object] = {"stage": schedule.stage}
    if len(devices) > 1:
        function, static = _sharded, {"stage": schedule.stage, "devices": devices}

    def padded(part: np.ndarray) -> dict[str, object]:
        """A short block repeats its last row, so that nothing recompiles."""
        return arguments(part.take(np.arange(block * len(devices)), mode="clip"))

    def solve(number: int) -> None:
        with in_flight:
            # To wait is also to learn whether the memory has run out.
            found = jax.block_until_ready(program(**(padded(parts[number]) if number else first)))
        deliver(parts[number], found)
        done[parts[number]] = True

    for _ in range(fitting[0].bit_length()):
        block, left = fitting[0], rows[~done[rows]]
        size = block * len(devices)
        parts = [left[start : start + size] for start in range(0, len(left), size)]
        first = padded(parts[0])
        try:
            program = Program(function, static, first, schedule.effort, devices)
            need = program.executable.memory * min(threads, len(parts)) if block > 1 else 0
            if need and need > (room := _room(devices)):
                fitting[0] = max(1, block >> max(1, math.ceil(math.log2(need / max(room, 1)))))
                continue
            on_all_cores(solve, range(len(parts)), threads)
            return
        except (RuntimeError, ValueError) as error:
            if not is_out_of_memory(error):
                raise
            if block == 1:
                break
            fitting[0] = block // 2
    raise MemoryError(
        f"{devices[0]} has too little free memory for even one spectrum; use fewer couplings at a "
        "time, keep fewer fields, or choose another device"
    )
