"""Threads, for work that spends its time in XLA and so does not hold Python's lock."""

import contextvars
import functools
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

from rgjax._numerics.placement import chosen_device, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def _submit(pool: ThreadPoolExecutor, function: Callable[[], Result]) -> Future[Result]:
    """Python's pools take no work once the main thread has ended, so a later one does it itself."""
    if threading.main_thread().is_alive():
        return pool.submit(function)
    done: Future[Result] = Future()
    done.set_result(function())
    return done


def in_background(function: Callable[[], Result]) -> Future[Result]:
    pool = ThreadPoolExecutor(1)
    future = _submit(pool, function)
    pool.shutdown(wait=False)
    return future


@functools.cache
def _blas_libraries(with_scipy: bool) -> ThreadpoolController:
    """To find them takes milliseconds. SciPy's, which JAX uses, loads later than NumPy's."""
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """The count belongs to the process, so the last of overlapping users restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                # threadpoolctl lets only the thread that set a limit lift it.
                self._keeper = ThreadPoolExecutor(1)
                blas = _blas_libraries("scipy.linalg" in sys.modules)
                self._limits = _submit(self._keeper, lambda: blas.limit(limits=1)).result()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._keeper:
                    _submit(self._keeper, self._limits.restore_original_limits).result()


one_blas_thread = _OneBlasThread()


def on_all_cores(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> list[Result]:
    """`map`, for a function that runs a compiled program. Each call keeps the caller's device."""
    items = list(items)
    threads = min(len(items), threads or usable_cores())
    if threads < 2:
        return [function(item) for item in items]
    pool, context, device = ThreadPoolExecutor(threads), contextvars.copy_context(), chosen_device()

    def start(item: Item) -> Future[Result]:
        def task() -> Result:
            with jax.default_device(device):
                return context.copy().run(function, item)

        return _submit(pool, task)

    # LAPACK's own threads would fight these for the cores, and take several times as long.
    with one_blas_thread:
        try:
            return [future.result() for future in [start(item) for item in items]]
        finally:
            pool.shutdown(cancel_futures=True)
