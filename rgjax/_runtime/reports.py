"""The progress of a long job: a bar on a terminal, and a line now and then in a log.

A job counts what it has done through a `Report`, and may `tell` what now takes the time, such as
compiling. The command line listens to that; a library call does not.
"""

import contextlib
import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import SupportsFloat

from rgjax._errors import InputError
from rgjax._runtime.estimates import spoken
from rgjax._runtime.terminal import Escaping

# It takes how many are done, and of how many.
Report = Callable[[int, int], object]
# It takes an activity, or None when that ends, and the share of it that is done, if known.
Listener = Callable[[str | None, float | None], object]

_LONG_JOB = 4  # chunks
_SECONDS_BETWEEN_LINES = 10

# All threads share these, since compiled programs report from XLA's own.
_listeners: list[Listener] = []


@contextlib.contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def tell(activity: str | None, share: SupportsFloat | None = None) -> None:
    for listener in _listeners:
        listener(activity, None if share is None else float(share))


def programs_can_tell() -> bool:
    """Whether anyone listens, and JAX has the CPU backend that its callbacks need."""
    from rgjax._numerics.placement import hosts

    return bool(_listeners and hosts())


def tell_from_program(activity: str, share: SupportsFloat) -> None:
    import jax

    jax.debug.callback(functools.partial(tell, activity), share)


@contextlib.contextmanager
def reporting(
    progress: Report | bool | None, total: int, chunk: int, unit: str = "states"
) -> Iterator[Report]:
    """The caller's callback, or else a bar: by default only for a long job on a terminal."""
    if callable(progress):
        progress(0, total)
        yield progress
    elif progress is not None and not isinstance(progress, bool):
        raise InputError(f"progress must be a function, True, False or None, not {progress!r}")
    elif progress or (progress is None and total > _LONG_JOB * chunk and sys.stderr.isatty()):
        with _bar(transient=False) as show:
            start = time.monotonic()
            yield lambda done, _: show(_count(done, total, unit, start), done / max(total, 1))
    else:
        yield lambda done, total: None


@contextlib.contextmanager
def progress_bar(unit: str = "", *, long: bool = False) -> Iterator[Report]:
    """Show a command's count and activities. A log names each activity of a `long` job at once."""
    counted: tuple[str, float | None] = "solving", None
    start, previous = time.monotonic(), None

    def report(done: int, total: int) -> None:
        nonlocal counted
        counted = _count(done, total, unit, start), done / max(total, 1)
        show(*counted)

    def hear(activity: str | None, share: float | None) -> None:
        nonlocal previous
        if activity is None:
            show(*counted)
            return
        share = None if share is None or math.isnan(share) else min(max(share, 0), 1)
        is_new, previous = activity != previous, activity
        show(activity if share is None else f"{activity}: {share:.0%}", share, long and is_new)

    with _bar(transient=True) if sys.stderr.isatty() else _lines() as show, heard_by(hear):
        yield report


def _count(done: int, total: int, unit: str, start: float) -> str:
    text, left = f"{done} of {total} {unit}", (time.monotonic() - start) * (total - done)
    # The first few include the compiling, and would overstate the time that is left.
    return f"{text}, {spoken(left / done)} to go" if done >= 5 and left > 120 * done else text


@contextlib.contextmanager
def _bar(transient: bool) -> Iterator[Callable[..., None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    def show(text: str, share: float | None, at_once: bool = False) -> None:
        # A bar without a total pulses. One that reached its total would stop its clock.
        bar.tasks[0].total = None if share is None else 1.001
        bar.update(task, description=text, completed=share or 0)

    # The bar needs its own control characters. What is printed above it must still have none.
    console = Console(file=sys.stderr.stream if isinstance(sys.stderr, Escaping) else sys.stderr)
    columns = "{task.description}", BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=transient, redirect_stdout=False)
    task = bar.add_task("solving", total=None)
    with bar, contextlib.redirect_stderr(Escaping(sys.stderr)):
        # A signal may end the process here, and must not leave the cursor hidden.
        console.show_cursor()
        yield show


@contextlib.contextmanager
def _lines() -> Iterator[Callable[..., None]]:
    start = last = time.monotonic()
    latest, finished = "solving", threading.Event()

    def write_if_due(at_once: bool = False) -> None:
        nonlocal last
        if at_once or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            sys.stderr.write(f"{latest} ({last - start:.0f} s)\n")

    def show(text: str, share: float | None, at_once: bool = False) -> None:
        nonlocal latest
        latest = text
        write_if_due(at_once)

    def keep_writing() -> None:
        while not finished.wait(1):
            write_if_due()

    (writer := threading.Thread(target=keep_writing, daemon=True)).start()
    try:
        yield show
    finally:
        finished.set()
        writer.join()
