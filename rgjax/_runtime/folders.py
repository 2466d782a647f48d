"""A result of several files: who may write in its folder, and its record and replacement."""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from rgjax._errors import InputError
from rgjax._runtime import atomic
from rgjax._runtime.interrupts import provisional, uninterrupted

RECORD_NAME = ".rgjax.json"
# A command marks its presence by a partial file whose name starts like this.
_MARKER = "rgjax-command"


@contextlib.contextmanager
def claimed(folder: Path, job: str = "") -> Iterator[Path]:
    """Keep other commands out, but for the tasks of one `job`, which share the folder.

    This yields the path of a private subfolder, which is removed when the claim ends.
    """
    name = _MARKER + hashlib.sha256(job.encode()).hexdigest()[:16] if job else _MARKER
    with atomic.partial_file(folder / name) as (marker, _):
        # Each marks first and looks second, so at least one of two sees the other.
        for other in atomic.partial_files(folder, f"{_MARKER}*"):
            is_welcome = other.name.startswith(f".{name}.") if job else other == marker
            if not is_welcome and not atomic.remove_if_stale(other):
                raise InputError(
                    f"another command is writing in {folder}; wait for it, or use another --out"
                )
        if not job:
            remove_stale(folder, but=marker)
        with provisional(lambda: marker.with_suffix("")) as private:
            try:
                yield private
            finally:
                shutil.rmtree(private, ignore_errors=True)


def remove_stale(folder: Path, but: Path | None = None) -> None:
    """Clear away what killed processes left half written."""
    for file in atomic.partial_files(folder):
        if file != but:
            atomic.remove_if_stale(file)
    for private in folder.glob(f".{_MARKER}.{atomic.ANY_TAG}"):
        if not private.with_name(private.name + atomic.PARTIAL_SUFFIX).exists():
            shutil.rmtree(private, ignore_errors=True)


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_record(folder: Path, names: Sequence[str]) -> None:
    digests = {name: _digest(folder / name) for name in names}
    atomic.write_text(folder / RECORD_NAME, json.dumps(digests, indent=1) + "\n")


def recorded(folder: Path) -> dict[str, bool]:
    """The files that a command wrote here and that remain, with whether each is unchanged."""
    try:
        digests = dict(json.loads((folder / RECORD_NAME).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
    files = sorted(x for x in folder.iterdir() if x.name in digests and x.is_file())
    return {x.name: _digest(x) == digests[x.name] for x in files}


def exchange(folder: Path, old: Sequence[str], source: Path, new: Sequence[str]) -> None:
    """Put the `new` files of the `source` in place of the `old` ones, all or none.

    The first of each list identifies the others. It leaves last and arrives first, so that even
    after a power cut no file is beside those of another result, or passes for the user's.
    """
    aside = source / ".old"
    moves = [(folder / name, aside / name) for name in reversed(old)]
    moves += [(source / name, folder / name) for name in new]
    with uninterrupted():
        with contextlib.ExitStack() as undoing:
            for start, end in moves:
                end.parent.mkdir(parents=True, exist_ok=True)
                start.replace(end)
                undoing.callback(end.rename, start)
            undoing.pop_all()
        shutil.rmtree(source, ignore_errors=True)
        for emptied in {(folder / name).parent for name in old} - {folder}:
            with contextlib.suppress(OSError):
                emptied.rmdir()
