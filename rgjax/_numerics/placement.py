"""Which devices an eager call runs on.

A step of a solver is a hundred short kernels, which a GPU takes no less time to launch for one
problem than for thousands. So work runs on the CPU unless it is large enough to gain, or the caller
has chosen a device, or JAX has no CPU backend.
"""

import contextlib
import contextvars
import math
import os
from collections.abc import Iterator
from typing import Any

import jax

Devices = tuple[Any, ...]

# Problems times the square of their unknowns, for each core, from which a GPU is modelled to win.
_GAINS_PER_CORE = 2**15
_FEWEST_PROBLEMS = 16
_LARGE_MATRIX = 1024  # unknowns, from which one problem's factorisations keep a GPU busy

_ours = contextvars.ContextVar("whether rgjax has set the default device", default=False)
_whole_job = contextvars.ContextVar("problems in the job that a batch is part of", default=0)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hosts() -> Devices:
    """The CPU's devices; none if JAX was told to leave that backend out."""
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return ()


def accelerators() -> Devices:
    return () if jax.default_backend() == "cpu" else tuple(jax.local_devices())


def memory_of(device: Any) -> float:
    """The bytes that JAX may use on it; infinite if it does not say, as a CPU does not."""
    return (device.memory_stats() or {}).get("bytes_limit", math.inf)


def free_memory_of(device: Any) -> float:
    return memory_of(device) - (device.memory_stats() or {}).get("bytes_in_use", 0)


def _default() -> Devices:
    """What `jax.default_device` is set to: one device, all those of a platform, or none."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return ()
    return (chosen,) if isinstance(chosen, jax.Device) else tuple(jax.local_devices(backend=chosen))


def default_device() -> Any:
    return (_default() or accelerators() or hosts())[0]


def gains(problems: int, unknowns: int) -> bool:
    """Whether an accelerator beats the CPU at so many problems, each of so many real unknowns."""
    is_batch = problems >= _FEWEST_PROBLEMS
    is_large = problems * unknowns**2 >= _GAINS_PER_CORE * usable_cores()
    return unknowns >= _LARGE_MATRIX or (is_batch and is_large)


def devices_for(problems: int, unknowns: int, batch: int | None = None) -> Devices:
    """For that many of the problems of a `batch`, which may be `part_of` a larger job."""
    if not _ours.get() and (chosen := _default()):
        return chosen
    problems = max(problems, problems * _whole_job.get() // (batch or problems))
    preferred = accelerators() if gains(problems, unknowns) else hosts()
    return preferred or hosts() or accelerators()


@contextlib.contextmanager
def _set(variable: contextvars.ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def whole_job(problems: int) -> int:
    """The problems in the job that a batch of so many is `part_of`."""
    return max(problems, _whole_job.get())


def part_of(problems: int) -> contextlib.AbstractContextManager[None]:
    """Place each batch as one of this size, so that a short last one needs no other program."""
    return _set(_whole_job, problems)


@contextlib.contextmanager
def suited_to(problems: int, unknowns: int) -> Iterator[None]:
    """Make the default device the one for this much work, unless the caller has set it."""
    if not accelerators() or (_default() and not _ours.get()):
        yield
        return
    with jax.default_device(devices_for(problems, unknowns)[0]), _set(_ours, True):
        yield


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Keep even large batches on the CPU, unless the caller has chosen a device."""
    with suited_to(problems=1, unknowns=1), _set(_ours, False):
        yield
