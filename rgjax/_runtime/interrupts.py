"""Ctrl-C and SIGTERM for the command line, which must stop at once and leave only whole files.

Python runs a signal's handler only between the bytecodes of the main thread, so one call of XLA or
LAPACK would hold it up. So a thread waits for the signal, tidies up and ends the process.
"""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

# Batch systems send SIGTERM when a job's time is up.
_WORDS: dict[int, bytes] = {signal.SIGINT: b"interrupted\n", signal.SIGTERM: b"terminated\n"}

_lock = threading.Lock()
_provisional: list[Path] = []


@contextlib.contextmanager
def provisional(create: Callable[[], Path]) -> Iterator[Path]:
    """Create a file or a folder. It is removed when the block ends or a signal comes, unless by
    then the file has been renamed or the folder holds something."""
    with _lock:
        _provisional.append(path := create())
    try:
        yield path
    finally:
        with _lock:
            _remove(path)
            _provisional.remove(path)


def uninterrupted() -> contextlib.AbstractContextManager[bool]:
    """A signal waits for the end of this block, in which nothing may be `provisional`."""
    return _lock


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        (os.rmdir if path.is_dir() else os.unlink)(path)


def exit_on_interrupt() -> None:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    for number in _WORDS:
        # A shell asks its background jobs to ignore Ctrl-C.
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    threading.Thread(target=_await_interrupt, args=(reader,), daemon=True).start()


def _await_interrupt(reader: socket.socket) -> None:
    number = next(x for x in iter(lambda: reader.recv(1)[0], None) if x in _WORDS)
    with _lock:
        for path in reversed(_provisional):
            _remove(path)
        with contextlib.suppress(OSError):
            os.write(2, _WORDS[number])
        os._exit(128 + number)
