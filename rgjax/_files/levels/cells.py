"""What one cell of a table holds: a number, a unit or a label."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from rgjax._errors import InputError

DecimalMark = Literal["point", "comma"]

_PLAIN_CHARACTERS = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("−‐‑‒–—﹣", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060", "")
    | dict.fromkeys("“”„", '"')
    | {"’": "'"}
)
UNIT = r"(?:[mµμkMG]?eV|MEV|Mev|mev|[mµμ]?K|[kMGT]?Hz|Ry|Ha|J)"
_DAMAGED_NUMBER = re.compile(rf"\W?[-+]?\d*[.,]\d|[-+]?\d+ ?{UNIT}$|\ufffd\d+$")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity)|na|n/a|null|none|#(n/a|nv|div/0!|\w+[!?])|\?+", re.IGNORECASE
)


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdDqQ][-+]?\d+)?")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_AS_PYTHON = {
    "point": str.maketrans("dDqQ", "eeee", ", '"),
    "comma": str.maketrans("dDqQ,", "eeee.", ". '"),
}


class Line(NamedTuple):
    number: int
    text: str
    is_remark: bool = False
    is_setting: bool = False


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    def __str__(self) -> str:
        return repr(" ".join(self.filled)[:40])


def line_error(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def plain(text: str) -> str:
    """Replace typographic minus signs, quotes and spaces by their ASCII forms."""
    return text.translate(_PLAIN_CHARACTERS)


def number(cell: str, decimal: DecimalMark) -> float | None:
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_AS_PYTHON[decimal]))


def is_number(cell: str) -> bool:
    return bool(_NUMBER["point"].fullmatch(cell) or _NUMBER["comma"].fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether this is how a program writes a value that it does not have, such as #N/A."""
    return bool(_MISSING.fullmatch(cell))


def is_label(cell: str) -> bool:
    """Whether this is text such as 1d5/2, which cannot be a number with a slip in it."""
    has_letter = any(character.isalpha() for character in cell)
    return has_letter and not (is_number(cell) or is_missing(cell) or _DAMAGED_NUMBER.match(cell))
