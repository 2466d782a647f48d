"""The one place where a user's file becomes text."""

import codecs
import locale
import re
from pathlib import Path

from rgjax._errors import InputError

MEGABYTE = 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // MEGABYTE} MB")
    return content


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: Path) -> str:
    """Return the text with plain newlines and no byte-order mark."""
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive; save it as CSV or plain text")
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
    return text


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
