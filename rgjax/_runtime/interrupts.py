"""Ctrl-C for the command line, which must work while XLA compiles or runs.

Python raises KeyboardInterrupt only between bytecodes, and a process that exits normally under a
running program can crash. So a thread waits for the signal, tidies up and ends the process there.
"""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

INTERRUPTED = 130

# Whoever holds this is not interrupted, so it must be let go at once.
shield = threading.RLock()
_tidying: list[Callable[[], object]] = []


@contextlib.contextmanager
def tidied_by(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy` on leaving the block, or when Ctrl-C ends the process within it."""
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
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return  # as a shell asks of its background jobs
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_await_interrupt, args=(reader,), daemon=True).start()


def _await_interrupt(reader: socket.socket) -> None:
    while signal.SIGINT not in reader.recv(64):
        pass
    with shield:
        for tidy in reversed(_tidying):
            with contextlib.suppress(Exception):
                tidy()
        with contextlib.suppress(OSError):
            os.write(2, b"interrupted\n")
        os._exit(INTERRUPTED)
