"""The Fortran namelist that heads an FCIDUMP, and what it says of the integrals below it."""

import re
from pathlib import Path
from typing import NamedTuple

from rgjax._files.hamiltonians.molecule import COMPLEX, UNPAIRED, UNRESTRICTED, refusal
from rgjax._files.levels.cells import line_error
from rgjax._limits import MAX_LEVELS

START = re.compile(r"(?im)^[ \t\"]*[&$] ?FCI(DUMP)?\b")
# As in Fortran, text after the end is not read.
_END = re.compile(r"(?i)(/|[&$] ?END\b|[&$](?=\s))([ \t]*[a-z(].*)?")
_STRING_OR_COMMENT = re.compile(r"'[^'\n]*'|(?<==)\"[^\"\n]*\"|[!#].*")
_KEY = re.compile(r"(?i)\b([a-z]\w*)\s*(?:\([\d:, ]*\))?\s*=|\bKSYM\b")
_LONGEST = 2**18  # characters
_FLAGS = {
    **dict.fromkeys(("UHF", "IUHF", "TUHF"), UNRESTRICTED),
    "TREL": "relativistic integrals, which are complex",
    "COMPLEX": COMPLEX,
    "ST": "similarity-transformed integrals, which are not Hermitian",
}
_NUMBERS = ("NORB", "NELEC", "MS2", "ISYM")
# These label the orbitals or steer a program, and leave the Hamiltonian as it is.
_IDLE = {"ORBSYM", "PNTGRP", "SYML", "SYMLZ", "KSYM", "KMOD", "NPROP", "PROPBITLEN", "OCC"}
_IDLE |= {"CLOSED", "FOCK", "MEMORY", "NROOT", "III", "IGENERAL", "ITGENERAL"}


class Header(NamedTuple):
    """`objection` is as in `MoleculeFile`, and `length` counts the characters up to its end."""

    size: int
    electrons: int | None
    objection: str | None
    length: int


def written_out(text: str) -> list[str]:
    """Fortran's list of values, in which 3*1 is three ones. No use needs more than six."""
    words = re.findall(r"(?:(\d{1,4})\*)?([^\s,;\"]+)", text)
    return [word for count, word in words for _ in range(min(int(count or 1), 6))]


def _untreated(key: str, words: list[str]) -> str | None:
    if key in _FLAGS and not all(re.fullmatch(r"(?i)\.?F.*|[-+]?0+", word) for word in words):
        return _FLAGS[key]
    # One label for all orbitals is a placeholder.
    if key in ("SYMLZ", "KSYM") and len(set(words)) != 1:
        return "orbitals of definite L_z or momentum, which are complex"
    if key == "NPROP" and set(words) - {"0", "1"}:
        return "orbitals at several k-points, which are complex"
    return None


def read(text: str, path: Path) -> Header:
    """Read the namelist in the first lines of a file, which must match `START`."""
    text = _STRING_OR_COMMENT.sub(lambda found: " " * len(found[0]), text[:_LONGEST])
    start = START.search(text)
    first = 1 + text.count("\n", 0, start.end() if start else 0)
    if start is None or (end := _END.search(text, start.end())) is None:
        raise line_error(path, first, "the header that starts with &FCI has no end; add &END or /")
    keys, entries = list(_KEY.finditer(text, start.end(), end.start())), []
    for found, following in zip(keys, [*keys[1:], end], strict=False):
        key, line = (found[1] or found[0]).upper(), 1 + text.count("\n", 0, found.start())
        entries.append((key, line, words := written_out(text[found.end() : following.start()])))
        if kind := _untreated(key, words):
            raise refusal(f"{path}, line {line} ({key}={','.join(words)[:20]}),", kind)
    numbers, lines = dict[str, int](), dict[str, int]()
    for key, line, words in entries:
        if key in _NUMBERS:
            if not re.fullmatch(r"[-+]?[0-9]{1,9}", given := " ".join(words)):
                raise line_error(path, line, f"{key} must be one integer, not {given[:40]!r}")
            if numbers.setdefault(key, int(given)) != int(given):
                raise line_error(path, line, f"the header gives {key} twice; keep one")
            lines[key] = line
        elif key not in _IDLE and key not in _FLAGS:
            cause = f"the key {key} is unknown; if it does not change the Hamiltonian, delete it"
            raise line_error(path, line, cause)
    if not 1 <= (size := numbers.get("NORB", 0)) <= MAX_LEVELS:
        raise line_error(path, first, f"the header needs NORB, from 1 to {MAX_LEVELS} orbitals")
    if not 0 <= (count := numbers.get("NELEC", 0)) <= 2 * size:
        raise line_error(path, lines["NELEC"], f"{count} electrons do not fit NORB={size} orbitals")
    key, cause = "MS2", f"{UNPAIRED} set MS2={count % 2}"
    if abs(numbers.get(key, 0)) <= 1 and count % 2 == 0:
        key, cause = "ISYM", "but paired states are totally symmetric; for those, set ISYM=1"
    asked = f"{path}, line {lines.get(key)}: asks for {key}={numbers.get(key)}, {cause}"
    # Some programs write NELEC=0 where they do not know the number.
    return Header(size, count or None, asked if abs(numbers.get(key, 0)) > 1 else None, end.end())
