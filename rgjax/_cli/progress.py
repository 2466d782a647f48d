"""A progress bar on a terminal, and a line now and then in a log or a pipe."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rgjax._runtime import interrupts, reports
from rgjax._runtime.estimates import spoken

_SECONDS_BETWEEN_LINES = 10
_TELLING_COUNT, _WORTH_TELLING_SECONDS = 5, 120


class _Tracker:
    """How many `unit` are done, and the activity, such as compiling, that now takes the time."""

    def __init__(self, unit: str, show: Callable[["_Tracker"], None]) -> None:
        self._unit, self._show = unit, show
        self._counted: tuple[int, int] | None = None
        self._start = self._last_count = time.monotonic()
        self.activity: str | None = None
        self._share: float | None = None

    def count(self, done: int, total: int) -> None:
        self._counted, self.activity = (done, total), None
        self._last_count = time.monotonic()
        self._show(self)

    def hear(self, activity: str | None, share: float | None) -> None:
        self.activity, self._share = activity, share
        self._show(self)

    @property
    def share(self) -> float | None:
        if self.activity:
            known = self._share is not None and self._share == self._share
            return min(max(self._share or 0.0, 0.0), 1.0) if known else None
        return self._counted[0] / max(self._counted[1], 1) if self._counted else None

    def __str__(self) -> str:
        if self.activity:
            return self.activity if self.share is None else f"{self.activity}: {self.share:.0%}"
        if self._counted:
            done, total = self._counted
            left = (self._last_count - self._start) * (total - done) / max(done, 1)
            # The first few include the compiling.
            tells = done >= _TELLING_COUNT and left > _WORTH_TELLING_SECONDS
            return f"{done} of {total} {self._unit}" + f", {spoken(left)} to go" * tells
        return "solving"


@contextlib.contextmanager
def progress_bar(unit: str = "", *, long: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with how many are done, and of how many.

    In a log, a job that is known to be `long` names each activity as it begins.
    """
    with (
        _bar(unit) if sys.stderr.isatty() else _lines(unit, long) as job,
        reports.heard_by(job.hear),
    ):
        yield job.count


@contextlib.contextmanager
def _bar(unit: str) -> Iterator[_Tracker]:
    from rich import console, progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("solving", total=None)

    def show(job: _Tracker) -> None:
        # A bar without a total pulses. One that reached its total would stop its clock.
        bar.tasks[0].total = None if job.share is None else 1.001
        bar.update(task, description=str(job), completed=job.share or 0)

    # Stopping gives the cursor back.
    with interrupts.tidied_by(bar.stop):
        with interrupts.shield:
            bar.start()
        yield _Tracker(unit, show)


@contextlib.contextmanager
def _lines(unit: str, long: bool) -> Iterator[_Tracker]:
    start = last = time.monotonic()
    named: str | None = None
    lock, finished = threading.Lock(), threading.Event()

    def show(job: _Tracker) -> None:
        nonlocal last, named
        with lock:
            now, news = time.monotonic(), long and job.activity not in (None, named)
            if news or now - last >= _SECONDS_BETWEEN_LINES:
                last, named = now, job.activity
                print(f"{job} ({now - start:.0f} s)", file=sys.stderr, flush=True)

    def keep_talking() -> None:
        while not finished.wait(1):
            show(job)

    job, talker = _Tracker(unit, show), threading.Thread(target=keep_talking, daemon=True)
    talker.start()
    try:
        yield job
    finally:
        finished.set()
        talker.join()
