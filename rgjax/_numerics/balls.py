"""FLINT's ball arithmetic, for the few points that double precision cannot vouch for."""

import contextlib
import threading
from collections.abc import Iterator

import flint

_lock = threading.RLock()


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT's precision belongs to the process, so one thread at a time may set it."""
    with _lock, flint.ctx.workprec(bits):
        yield


def as_float(fraction: flint.fmpq) -> float:
    """Before python-flint 0.9, `float` does not take a fraction."""
    return int(fraction.p) / int(fraction.q)
