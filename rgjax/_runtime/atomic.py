"""Writing a file whole or not at all."""

import contextlib
import csv
import glob
import io
import os
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from rgjax._errors import InputError
from rgjax._runtime.interrupts import provisional

PARTIAL_SUFFIX = ".partial"
ANY_TAG = "[0-9a-f]" * 32


def new_file(path: object, overwrite: bool) -> Path:
    """A user's path, if a file may be written there."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f"path must name a file, not {path!r:.60}")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file in it")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; pass overwrite=True, or another path")
    for partial in partial_files(file.parent, glob.escape(file.name)):
        # An empty one may be that of a writer that has not yet taken its lock.
        with contextlib.suppress(FileNotFoundError):
            if partial.stat().st_size and not remove_if_stale(partial) and not overwrite:
                raise InputError(f"{file} is being written; pass overwrite=True, or another path")
    return file


def _try_to_lock(stream: BinaryIO) -> bool:
    """False if another holds the lock, which ends when its stream closes or its process dies."""
    # Windows has no such locks and needs none, since it removes no open file.
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some clusters' file systems have no locks, and must still be written to.
            return not isinstance(error, BlockingIOError)
    return True


@contextlib.contextmanager
def partial_file(path: Path, mode: int = 0o666) -> Iterator[tuple[Path, BinaryIO]]:
    """A new hidden file beside `path`, which is not stale until the block ends and removes it."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")

    def create() -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(mode, exist_ok=False)
        return partial

    with provisional(create), partial.open("wb") as stream:
        _try_to_lock(stream)
        yield partial, stream


def partial_files(folder: Path, pattern: str = "*") -> list[Path]:
    return list(folder.glob(f".{pattern}.{ANY_TAG}{PARTIAL_SUFFIX}"))


def remove_if_stale(partial: Path) -> bool:
    """Remove a partial file unless its writer lives, and tell whether it is gone."""
    with contextlib.suppress(OSError):
        with partial.open("r+b") as stream:
            is_stale = _try_to_lock(stream)
        if is_stale:
            partial.unlink()
    return not partial.exists()


@contextlib.contextmanager
def atomic_write(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the name `path` only once it is all on disk."""
    try:
        with partial_file(path, 0o600 if private else 0o666) as (partial, stream):
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if sys.platform == "win32":
                stream.close()  # Windows renames no open file; elsewhere its lock must last.
            partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write floats in full. Cells are numbers and our own names, never a user's text."""
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="", write_through=True)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()
