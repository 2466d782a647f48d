"""The one place where a user's file becomes text.

`json.detect_encoding` is the one call that tells UTF-8, -16 and -32 apart, with or without a mark;
it is undocumented, so a test pins it. A letter of a Windows code page becomes U+FFFD: digits and
signs are the same in all of those, so only words can be lost.
"""

import contextlib
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from json import detect_encoding
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from rgjax._errors import InputError

MEGABYTE = 2**20
GROWTH = 25  # of a text, once it is split into cells

_GZIP = b"\x1f\x8b"
_LINE_END = re.compile("\r{0,2}\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must name a file, not {value!r:.60}")
    return Path(value).expanduser()


def read_start(path: Path, limit: int) -> tuple[bytes, bool]:
    """At most `limit` bytes, and whether those are the whole file."""
    with open_unpacked(path) as stream:
        # One read of `limit` bytes would set that many aside.
        sizes = (min(MEGABYTE, limit - start) for start in range(0, limit, MEGABYTE))
        return b"".join(map(stream.read, sizes)), not stream.read(1)


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[BinaryIO]:
    """The bytes of a file, which may be compressed with gzip."""
    try:
        with path.open("rb") as stream:
            is_packed = stream.peek(2).startswith(_GZIP)
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream) if is_packed else stream)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip file {path} is cut off or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The text with plain newlines, for a file that may be too large to hold."""
    with open_unpacked(path) as stream:
        encoding = detect_encoding(stream.read(4))
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield text


def read_unpacked(path: Path, limit: int) -> bytes:
    content, is_whole = read_start(path, limit)
    if not is_whole:
        raise InputError(f"{path} is larger than the limit of {limit // MEGABYTE} MB")
    return content


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    return decode(read_unpacked(path, limit), path)


def decode(content: bytes, path: Path, *, cut: bool = False) -> str:
    """Return the text with plain newlines and no byte-order mark; if `cut`, its whole lines."""
    text = content.decode(detect_encoding(content), errors="replace")
    text = _LINE_END.sub("\n", text.replace("\ufeff", "").removesuffix("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: holds binary data; save it as CSV or UTF-8 text")
    return text.rpartition("\n")[0] if cut else text
