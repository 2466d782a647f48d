"""The Fortran namelist that heads an FCIDUMP, and what it says of the integrals below it."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from rgjax._errors import InputError
from rgjax._files.hamiltonians.molecule import COMPLEX, RELATIVISTIC, UNRESTRICTED, refusal
from rgjax._limits import MAX_LEVELS

START = re.compile(r"(?im)^[ \t\"]*[&$] ?FCI(DUMP)?\b")
_END = re.compile(r"(?i)/|[&$] ?END\b|[&$](?=\s)")
_STRING_OR_COMMENT = re.compile(r"'[^'\n]*'|[!#].*")
_KEY = re.compile(r"(?i)([a-z]\w*)\s*(?:\([\d:, ]*\))?\s*=")
_REPEATED = re.compile(r"(\d{1,4})\*(.*)")
_REFUSED = {
    "TREL": RELATIVISTIC,
    "UHF": UNRESTRICTED,
    "IUHF": UNRESTRICTED,
    "TUHF": UNRESTRICTED,
    "COMPLEX": COMPLEX,
    "SYMLZ": "orbitals of definite L_z, which are complex",
    "ST": "similarity-transformed integrals, which are not Hermitian",
}
_NUMBERS = ("NORB", "NELEC", "MS2", "ISYM")
# These label the orbitals or steer a program, and leave the Hamiltonian as it is.
_IDLE = {"ORBSYM", "PNTGRP", "SYML", "OCC", "CLOSED", "MEMORY", "NROOT", "III", "PROPBITLEN"}


class Header(NamedTuple):
    """NORB, NELEC and MS2, and the number of characters up to the end of the namelist."""

    orbitals: int
    electrons: int | None
    twice_spin: int
    length: int


def _words(text: str) -> list[str]:
    """The values of a key, with 3*1 written out."""
    words = []
    for word in re.findall(r"[^\s,;\"]+", text):
        repeated = _REPEATED.fullmatch(word)
        words += [repeated[2]] * int(repeated[1]) if repeated else [word]
    return words


def _is_set(key: str, words: list[str], path: Path) -> bool:
    for word in words:
        if not re.fullmatch(r"(?i)\.?[TF][a-z]*\.?|[-+]?\d+", word):
            raise InputError(
                f"{path}: {key} must be .TRUE., .FALSE. or an integer, not {word[:20]!r}"
            )
    return not all(re.fullmatch(r"(?i)\.?F.*|[-+]?0+", word) for word in words)


def _whole(key: str, words: list[str], path: Path) -> int:
    if len(words) != 1 or not re.fullmatch(r"[-+]?[0-9]{1,9}", words[0]):
        raise InputError(f"{path}: {key} must be one integer, not {' '.join(words)[:40]!r}")
    return int(words[0])


def read(text: str, path: Path) -> Header:
    """Read the namelist in the first lines of a file, which must match `START`."""
    text = _STRING_OR_COMMENT.sub(lambda found: " " * len(found[0]), text)
    start = START.search(text)
    if start is None or (end := _END.search(text, start.end())) is None:
        raise InputError(f"{path}: the header that starts with &FCI has no end; add &END or /")
    _, *parts = _KEY.split(text[start.end() : end.start()])
    values: dict[str, list[str]] = {}
    for name, given in zip(parts[::2], parts[1::2], strict=True):
        key, words = name.upper(), _words(given)
        if key in _REFUSED and _is_set(key, words, path):
            raise refusal(f"{path} ({key}={','.join(words)[:20]})", _REFUSED[key])
        if values.setdefault(key, words) != words and key in _NUMBERS:
            raise InputError(f"{path}: the header gives {key} twice; keep one")
    if set(values.pop("NPROP", ())) - {"0", "1"}:
        raise refusal(f"{path} (NPROP)", "orbitals at several k-points, which are complex")
    numbers = {key: _whole(key, values[key], path) for key in _NUMBERS if key in values}
    if not 1 <= (size := numbers.get("NORB", 0)) <= MAX_LEVELS:
        raise InputError(f"{path}: the header needs NORB, from 1 to {MAX_LEVELS} orbitals")
    if not 0 <= (electrons := numbers.get("NELEC", 0)) <= 2 * size:
        raise InputError(f"{path}: NELEC={electrons} electrons do not fit NORB={size} orbitals")
    if unknown := sorted(values.keys() - {*_NUMBERS, *_REFUSED, *_IDLE}):
        warnings.warn(f"{path}: the header's {', '.join(unknown[:8])} is not used", stacklevel=2)
    if numbers.get("ISYM", 1) > 1 and electrons % 2 == 0:
        cause = "but paired states are totally symmetric"
        warnings.warn(f"{path} asks for ISYM={numbers['ISYM']}, {cause}", stacklevel=2)
    return Header(size, numbers.get("NELEC"), abs(numbers.get("MS2", 0)), end.end())
