"""The `progress` argument of the functions that solve many states."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rgjax._errors import InputError

Report = Callable[[int, int], object]

_LONG_JOB = 4  # chunks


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
        import rich.console
        import rich.progress

        with rich.progress.Progress(console=rich.console.Console(stderr=True)) as bar:
            task = bar.add_task(f"{total:,} {unit}", total=total)
            yield lambda done, _: bar.update(task, completed=done)
    else:
        yield lambda done, total: None
