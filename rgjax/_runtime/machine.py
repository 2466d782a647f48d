"""The memory that this process may use, and its threads."""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rgjax._errors import InputError
from rgjax._numerics.placement import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_ALIGNMENT = 64  # JAX adopts a host array without a copy only if it is aligned so
_ALWAYS_FITS = 10**8
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def _group_limits() -> Iterator[int]:
    """What containers and batch systems grant, through either version of Linux's cgroups."""
    for line in _OWN_GROUPS.read_text(encoding="utf-8").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((_GROUPS / controllers / folder / name).read_bytes())


def usable_memory() -> float:
    """In bytes; infinite if the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        limits.extend(_group_limits())
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def share_of_mappings() -> float:
    """How much of Linux's limit on memory mappings this process has used; 0 on other systems."""
    with contextlib.suppress(OSError, ValueError):
        return _MAPPINGS.read_bytes().count(b"\n") / int(_MOST_MAPPINGS.read_bytes())
    return 0.0


def require_room(size: float, what: str, remedy: str) -> None:
    """Refuse a job that needs `size` bytes for its results, if they cannot fit."""
    if size > _ALWAYS_FITS and size > (memory := usable_memory()):
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, "
            f"but there are {memory / 1e9:,.1f} GB; {remedy}"
        )


def aligned(
    shape: tuple[int, ...], dtype: np.dtype, allocate: Callable[..., np.ndarray]
) -> np.ndarray:
    """An array that JAX can adopt, from `np.empty` or `np.zeros`."""
    size = math.prod(shape) * dtype.itemsize
    raw = allocate(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


class Pool(Executor):
    """Threads for as long as Python allows them. Once the main thread has ended, its pools can
    neither be imported nor take work, and a thread that outlives it does the work itself."""

    def __init__(self, threads: int) -> None:
        self._pool: Executor | None = None
        with contextlib.suppress(RuntimeError):
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(threads)

    def submit(self, function: Callable[..., Result], /, *given: Any, **named: Any) -> Future:
        try:
            if self._pool is not None:
                return self._pool.submit(function, *given, **named)
        except RuntimeError as error:
            if "interpreter shutdown" not in str(error):
                raise
        done: Future = Future()
        done.set_result(function(*given, **named))
        return done

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait, cancel_futures=cancel_futures)


class _OneBlasThread:
    """The count belongs to the process, so the last of overlapping users restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._users:
                # threadpoolctl lets only the thread that set a limit lift it.
                self._keeper = Pool(1)
                self._limits = self._keeper.submit(threadpool_limits, 1, "blas").result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._keeper:
                    self._keeper.submit(self._limits.__exit__, None, None, None).result()


one_blas_thread = _OneBlasThread()


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, for a function that runs a compiled program."""
    items = list(items)
    if len(items) < 2 or usable_cores() < 2:
        return [function(item) for item in items]
    pool = Pool(usable_cores())
    with one_blas_thread:
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
