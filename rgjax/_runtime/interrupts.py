"""Ctrl-C and SIGTERM for the command line, which must work while XLA compiles or runs.

Python raises KeyboardInterrupt only between bytecodes, and a process that exits normally under a
running program can crash. So a thread waits for the signal, tidies up and ends the process there.
"""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

# Batch systems send SIGTERM when a job's time is up.
_WORDS = {signal.SIGINT: b"interrupted\n", signal.SIGTERM: b"terminated\n"}

# Whoever holds this is not interrupted, so it must be let go at once.
shield = threading.RLock()
_tidying: list[Callable[[], object]] = []


@contextlib.contextmanager
def tidied_by(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy` on leaving the block, or when a signal ends the process within it."""
    with shield:
        _tidying.append(tidy)
    try:
        yield
    finally:
        with shield:
            _tidying.remove(tidy)
            tidy()


def exit_on_interrupt() -> None:
    """From the main thread, once."""
    # A shell asks its background jobs to ignore Ctrl-C.
    heeded = [number for number in _WORDS if signal.getsignal(number) is not signal.SIG_IGN]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in heeded:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_await_interrupt, args=(reader,), daemon=True).start()


def _await_interrupt(reader: socket.socket) -> None:
    arriving = iter(lambda: reader.recv(1)[0], None)
    number = signal.Signals(next(x for x in arriving if x in _WORDS))
    with shield:
        for tidy in reversed(_tidying):
            with contextlib.suppress(Exception):
                tidy()
        with contextlib.suppress(OSError):
            os.write(2, _WORDS[number])
        os._exit(128 + number)
