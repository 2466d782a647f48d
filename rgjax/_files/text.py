"""The one place where a user's file becomes text."""

import codecs
import contextlib
import gzip
import io
import locale
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from rgjax._errors import InputError

MEGABYTE = 2**20
GROWTH = 25  # of a text, once it is split into cells

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook in the old .xls format",
    _GZIP: "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF",
}
_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_start(path: Path, limit: int) -> tuple[bytes, bool]:
    """At most `limit` bytes, and whether those are the whole file."""
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return content[:limit], len(content) <= limit


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[BinaryIO]:
    """The bytes of a file, which may be compressed with gzip."""
    try:
        with gzip.open(path) if read_start(path, 2)[0] == _GZIP else path.open("rb") as stream:
            yield cast(BinaryIO, stream)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip file {path} is cut off or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The text with plain newlines, for a file that may be compressed, or too large to hold."""
    with open_unpacked(path) as stream:
        encoding = _encoding(stream.read(4096)).replace("utf-8", "utf-8-sig")
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield text


def read_unpacked(path: Path, limit: int) -> bytes:
    with open_unpacked(path) as stream:
        # One read of `limit` bytes would set that many aside.
        pieces = [stream.read(MEGABYTE) for _ in range(limit // MEGABYTE)]
        if stream.read(1):
            raise too_large(path, limit)
    return b"".join(pieces)


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path} is larger than the limit of {limit // MEGABYTE} MB")


def read_bytes(path: Path, limit: int) -> bytes:
    content, is_whole = read_start(path, limit)
    if not is_whole:
        raise too_large(path, limit)
    return content


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: Path, *, cut: bool = False) -> str:
    """Return the text with plain newlines and no byte-order mark; if `cut`, its whole lines."""
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}; save it as CSV or plain text")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise InputError(f"{path} is not valid {error.encoding}: {error.reason}") from None
        # Digits and signs are the same in all Windows code pages; only titles can differ.
        text = content.decode(code_page(), errors="replace")
    text = _LINE_END.sub("\n", text.replace("\ufeff", "").removesuffix("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: holds binary data, so this is not a text file")
    return text.rpartition("\n")[0] if cut else text


def code_page() -> str:
    """The encoding of what is not Unicode: Windows's own, and elsewhere its Western one."""
    own = locale.getencoding()
    return own if own.startswith("cp") and own != "cp65001" else "cp1252"


def is_unicode(content: bytes) -> bool:
    try:
        content.decode(_encoding(content))
    except UnicodeDecodeError:
        return False
    return True


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even_zeros, odd_zeros = content[::2].count(0), content[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(content) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"
