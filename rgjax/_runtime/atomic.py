"""Writing a file whole or not at all."""

import contextlib
import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from rgjax._errors import InputError
from rgjax._runtime.interrupts import provisional

PARTIAL_SUFFIX = ".partial"


def new_file(path: object, overwrite: bool) -> Path:
    """A user's path, if a file may be written there."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f"path must name a file, not {path!r:.60}")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file in it")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; pass overwrite=True, or another path")
    return file


@contextlib.contextmanager
def atomic_write(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the name `path` only once it is all on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")

    def create() -> Path:
        partial.touch(0o600 if private else 0o666, exist_ok=False)
        return partial

    try:
        with provisional(create):
            with partial.open("r+b") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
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
