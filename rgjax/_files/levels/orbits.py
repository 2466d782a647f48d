"""Orbit labels, species and angular momenta, in their usual spellings."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rgjax._errors import InputError
from rgjax._files.levels import cells

LETTERS = "spdfghijklmno"
SPECIES = ("proton", "neutron")
_SPECIES = {
    **dict.fromkeys(("p", "π", "pi", "proton", "protons"), "proton"),
    **dict.fromkeys(("n", "ν", "nu", "neutron", "neutrons"), "neutron"),
}
_ANY_SPECIES = "|".join(sorted(_SPECIES, key=len, reverse=True))
_LABEL = re.compile(
    r"(?:e|eps|epsilon|ε|spe)?"  # as in e(0g7/2)
    rf"(?:(?P<before>{_ANY_SPECIES})[-:]?)??(?:(?P<n>\d{{1,2}})-?)?(?P<l>[{LETTERS}])"
    # Where a slash is not allowed, 7/2 becomes 7_2, 7-2, 72 or 7h.
    r"(?:(?:[-.]|j=?)?(?:(?P<twice>\d?[13579]|\d{1,2})(?:/+2|-?2|h)?|(?P<whole>\d{1,2})[.,]5))?"
    rf"[-+]?(?P<after>{_ANY_SPECIES})?"
)
NILSSON = re.compile(r"\[ *(\d[ ,]*){3,4}\]")
_SPLIT_LABEL = re.compile(rf"(?i)(\b\d[{LETTERS}]_?|\b[{LETTERS}]_) +(\d+/2)")
_ENCLOSED_LABEL = re.compile(rf"(?i)(?<![^\s,;])[(\[|](\d?[{LETTERS}]\d+/2)[)\]>⟩]")
# As mean-field codes print them: "j = 3/2+  ( d 3/2)" under "j pi".
_SPACED_LABEL = re.compile(rf"(?i)\( *(\d{{0,2}}) *([{LETTERS}]) *(\d+/2) *\)")
_KEYED_J = re.compile(rf"(?im)\bj(?: ?pi|π)? *= *(\d+/2[-+]?)(?=[^=\n]{{0,40}}[{LETTERS}]\d+/2)")
_SHORT_LABEL = re.compile(r"(?i)(?<![\w.,])\d([spfghi])\d{1,3}(?![\w./])")
_SHORT_D_LABEL = re.compile(r"(?i)(?<![\w.+-])(\dd[35])2?(?![\w./⁄\\-])")


class Orbit(NamedTuple):
    """A shell's quantum numbers, any of which may be unknown.

    Without j it is a shell of 2l + 1 orbitals, each with two spins.
    """

    n: int | None = None
    ell: int | None = None
    twice_j: int | None = None
    species: str | None = None

    @property
    def slots(self) -> int:
        return 2 * (self.ell or 0) + 1 if self.twice_j is None else (self.twice_j + 1) // 2

    @property
    def exists(self) -> bool:
        if self.twice_j is None:
            return self.ell is not None and self.ell >= 0
        fits = self.ell is None or abs(self.twice_j - 2 * self.ell) == 1
        return fits and self.twice_j > 0 and self.twice_j % 2 == 1

    def __str__(self) -> str:
        j = "" if self.twice_j is None else f"{self.twice_j}/2"
        if self.ell is None or not 0 <= self.ell < len(LETTERS):
            return f"j={j}" if j else f"l={self.ell}"
        return f"{'' if self.n is None else self.n}{LETTERS[self.ell]}{j}"


def _bare(cell: str) -> str:
    """The label without subscripts, and without the markup of TeX."""
    text = unicodedata.normalize("NFKC", cell).replace("⁄", "/").replace("−", "-").lower()
    text = re.sub(r"\\[dt]?frac\{(\d+)\}\{2\}", r"\1/2", text)
    return re.sub(r"\\(mathrm|text|rm)|</?sub>|[\s_{}$^()\[\]\\]", "", text)


def species(cell: str) -> str | None:
    return _SPECIES.get(_bare(cell))


def choose_species(held: Mapping[str, object], given: str | None, path: Path) -> tuple[str, str]:
    """Which species to read, and a note. None need be given if the numbers `held` are alike."""
    if given is None and held[min(held)] != held[max(held)]:
        remedy = "choose with `species`: proton or neutron"
        raise InputError(f"{path} holds protons and neutrons; {remedy}")
    if (name := next(iter(held)) if given is None else str(given).removesuffix("s")) not in held:
        raise InputError(f"{path} holds no {name:.60} orbits; `species` may be {' or '.join(held)}")
    return name, "protons and neutrons alike" if given is None and len(held) > 1 else f"{name}s"


def parse(cell: str) -> Orbit | None:
    """A label such as 0g7/2, νh_{11/2}, 1d5 or 2p. The orbit need not exist."""
    found = _LABEL.fullmatch(_bare(cell))
    if not found or not any(found[part] for part in ("n", "twice", "whole")):
        return None
    twice_j = 2 * int(found["whole"]) + 1 if found["whole"] else found["twice"]
    return Orbit(
        None if found["n"] is None else int(found["n"]),
        LETTERS.index(found["l"]),
        None if twice_j is None else int(twice_j),
        _SPECIES.get(found["before"] or found["after"]),
    )


def has_half(cell: str) -> bool:
    """Whether this text gives an angular momentum. A Nilsson orbit has one slot, whatever its Ω."""
    bare = _bare(cell.replace("(", ";"))  # A bracket ends the fraction in 0g7/2 (8).
    return bool(re.search(r"\d/2(?!\d)", bare)) and not NILSSON.search(cell)


def are_orbits(labels: list[str]) -> bool:
    """One label with a half is enough, so that a slip in another does not hide them all."""
    found = [parse(label) for label in labels]
    if any(orbit and has_half(label) for orbit, label in zip(found, labels, strict=True)):
        return True
    return all(x and x.exists for x in found) and not all(map(cells.is_number, labels))


def twice(cell: str) -> int | None:
    """Twice a number such as 7/2, 3.5 or −1/2; a parity after it is passed over."""
    if re.fullmatch(r"[-+]?\d\.\d+[eE][-+]0\d", cell):  # as numpy.savetxt writes it
        cell = str(float(cell))
    found = re.fullmatch(r"([-+]?\d{1,6})(/2|[.,]50*|[.,]0*)?[-+]?", _bare(cell))
    if not found:
        return None
    if found[2] == "/2":
        return int(found[1])
    half = "5" in (found[2] or "")
    return 2 * int(found[1]) + half * (-1 if found[1].startswith("-") else 1)


def whole(cell: str) -> int | None:
    return None if (double := twice(cell)) is None or double % 2 else double // 2


def ell(cell: str) -> int | None:
    return LETTERS.index(cell.lower()) if cell.lower() in [*LETTERS] else whole(cell)


def closed_up(text: str) -> str:
    """Make each label one word that is no number: "0g 7/2" is two, and to Fortran 1d5 is 10⁵."""
    text = _SPLIT_LABEL.sub(r"\1\2", _SPACED_LABEL.sub(r"(\1\2\3)", text))
    text = _KEYED_J.sub(r"\1", _ENCLOSED_LABEL.sub(r"\1", text))
    text = re.sub(rf"(/2[-+]?) +(?={NILSSON.pattern})", r"\1", text)
    labels = (parse(found[0]) for found in _SHORT_LABEL.finditer(text))
    if any(label and label.exists for label in labels):
        text = _SHORT_D_LABEL.sub(r"\1/2", text)
    return text
