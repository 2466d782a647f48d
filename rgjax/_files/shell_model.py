"""The files of shell-model codes, of which only the orbits and their energies are read.

KSHELL .snt   np nn Z N; a row `index n l 2j tz` for each orbit; a count; rows `i j energy`
NuShellX .sp  t or pn; A Z; the number of orbits; the groups' sizes; rows `index n l 2j`
BIGSTICK .sps iso, pnw, pns or wpn; the number of orbits; rows `n l j weight`
.int          a count, the energies and perhaps three scaling numbers; rows `a b c d J T V`
"""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files import cells
from rgjax._files.cells import Row, line_error
from rgjax._files.orbits import Orbit
from rgjax._files.reading import SPECIES, Reading, of_species
from rgjax._files.text import read_text
from rgjax._limits import MAX_LEVELS

_UNUSED = "two-body terms are not used"
_NUSHELL, _BIGSTICK = ("t", "pn"), ("iso", "pnw", "pns", "wpn")
_TABULATE = "list the single-particle energies and degeneracies in a table"
_NOT_READ = {
    r"\A\s*[&$]FCI\b": "an FCIDUMP, which holds a general Hamiltonian and no list of levels",
    r"Oscillator parameters, Model space|^Legend: +n +l +2j": "an imsrg (Oslo) .sps file, which "
    "holds only orbits and oscillator energies",
    r"====> Interaction part": "an imsrg (Oslo) interaction, which holds only two-body terms",
}


def _rows(text: str) -> list[Row]:
    lines = (re.split("[!#]", line)[0] for line in cells.plain(text).split("\n"))
    rows = (Row(number, re.findall(r"[^\s,;]+", line)) for number, line in enumerate(lines, 1))
    return [row for row in rows if row.cells]


def _are_whole(words: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[0-9]{1,9}", word) for word in words)


def _is_two_body(row: Row) -> bool:
    words = row.cells
    return len(words) == 7 and _are_whole(words[:6]) and min(map(int, words[:4])) > 0


class _Lines:
    """The rows of a file in turn, each of which must be what the format expects."""

    def __init__(self, rows: list[Row], path: Path, kind: str) -> None:
        self.rest: Iterator[Row] = iter(rows)
        self._path, self._kind, self._line = path, kind, 0

    def error(self, cause: str) -> InputError:
        return line_error(self._path, self._line, f"in a {self._kind} file, {cause}")

    def numbers(self, layout: str, fewest: int, most: int | None = None) -> list[float]:
        row = next(self.rest, None)
        if row is None:
            raise InputError(f"{self._path} is a {self._kind} file that ends before `{layout}`")
        self._line, found = row.line, [cells.number(cell, "point") for cell in row.cells]
        values = [value for value in found if value is not None and math.isfinite(value)]
        if len(values) < len(found) or not fewest <= len(values) <= (most or fewest):
            raise self.error(f"this line must be `{layout}`, not {' '.join(row.cells)[:40]!r}")
        return values

    def whole(self, layout: str, fewest: int, most: int | None = None) -> list[int]:
        return self.integers(self.numbers(layout, fewest, most), layout)

    def integers(self, values: list[float], layout: str) -> list[int]:
        if not all(value.is_integer() for value in values):
            raise self.error(f"`{layout}` must be whole numbers")
        return list(map(int, values))

    def orbit(self, n: int, ell: int, twice_j: int, species: str | None = None) -> Orbit:
        orbit = Orbit(n, ell, twice_j, species)
        if not orbit.exists:
            raise self.error(f"there is no orbit with l = {ell} and j = {twice_j}/2")
        return orbit

    def sizes(self, *counts: int) -> None:
        if min(counts) < 0 or not 0 < sum(counts) <= 2 * MAX_LEVELS:
            raise self.error(f"{' and '.join(map(str, counts))} cannot be the number of orbits")


def read(text: str, path: Path, species: str | None, orbits: Path | None) -> Reading | None:
    """None for a file of no shell-model format."""
    _refuse_known(text, path)
    rows = _rows(text)
    if _is_orbit_file(rows):
        raise InputError(
            f"{path} is a {_orbit_format(rows)} file, which holds orbits but no energies; "
            "give the .int file as `levels`, and this one as `orbits`"
        )
    if _is_snt(rows, path):
        if orbits is not None:
            raise InputError(f"orbits does not apply to {path}: a KSHELL file lists its own")
        return _reading(*_snt(rows, path), species, path, "KSHELL")
    if orbits is not None:
        space, kind = _read_orbits(orbits)
        return _reading(*_interaction(rows, path, space, orbits), species, path, kind)
    if _is_interaction(rows, path):
        near = sorted(x.name for suffix in ("*.sp", "*.sps") for x in path.parent.glob(suffix))
        raise InputError(
            f"{path} is a NuShellX or BIGSTICK interaction, which does not list its orbits; give "
            "its .sp or .sps file as `orbits`" + f" (beside it: {', '.join(near[:5])})" * bool(near)
        )
    return None


def _refuse_known(text: str, path: Path) -> None:
    for pattern, kind in _NOT_READ.items():
        if re.search(pattern, text[:4096], re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{path} is {kind}; {_TABULATE}")


def _is_orbit_file(rows: list[Row]) -> bool:
    marked = rows and len(rows[0].cells) == 1 and rows[0].cells[0].lower() in _NUSHELL + _BIGSTICK
    return bool(marked) and any(len(row.cells) >= 4 for row in rows[2:6])


def _orbit_format(rows: list[Row]) -> str:
    return "NuShellX .sp" if rows[0].cells[0].lower() in _NUSHELL else "BIGSTICK .sps"


def _is_snt(rows: list[Row], path: Path) -> bool:
    if len(rows) < 2 or not _are_whole(rows[0].cells + rows[1].cells):
        return False
    widths = len(rows[0].cells), len(rows[1].cells)
    return widths == (4, 5) or (path.suffix.lower() == ".snt" and max(widths) > 3)


def _is_interaction(rows: list[Row], path: Path) -> bool:
    if not rows or not all(map(cells.is_number, rows[0].cells)) or _is_two_body(rows[0]):
        return False
    one_line = len(rows) == 1 and _are_whole(rows[0].cells[:1]) and path.suffix.lower() == ".int"
    return one_line or (
        len(rows[0].cells) > 1 and _is_two_body(rows[-1]) and "." in rows[-1].cells[6]
    )


def _reading(
    space: list[Orbit], energies: list[float], species: str | None, path: Path, kind: str
) -> Reading:
    readings = {}
    for name in SPECIES:
        own = [index for index, orbit in enumerate(space) if orbit.species in (name, None)]
        if own:
            readings[name] = Reading(
                np.array(energies)[own],
                np.array([space[index].slots for index in own]),
                notes=[kind],
                labels=[str(space[index]) for index in own],
            )
    reading = of_species(readings, species, path)
    return reading.noting(" ".join(reading.labels or ()), _UNUSED)


def _snt(rows: list[Row], path: Path) -> tuple[list[Orbit], list[float]]:
    lines = _Lines(rows, path, "KSHELL")
    protons, neutrons, *_ = lines.whole("np nn Z N", 4)
    lines.sizes(protons, neutrons)
    space = []
    for place in range(protons + neutrons):
        index, n, ell, twice_j, tz = lines.whole("index n l 2j tz", 5)
        if (index, tz) != (place + 1, -1 if place < protons else 1):
            raise lines.error(f"{protons} proton orbits (tz = -1) come first, numbered from 1")
        space.append(lines.orbit(n, ell, twice_j, SPECIES[tz > 0]))
    count, method = lines.integers([*lines.numbers("count method", 1, 3), 0.0][:2], "count method")
    if method != 0:
        raise lines.error(f"method {method} makes the energies depend on the mass; {_TABULATE}")
    energies: dict[int, float] = {}
    for _ in range(count):
        *indices, energy = lines.numbers("i j energy", 3)
        i, j = lines.integers(indices, "i j")
        if not 1 <= min(i, j) <= max(i, j) <= len(space) or (i == j and i in energies):
            raise lines.error(f"the one-body term {i} {j} is repeated, or names no orbit")
        if i == j:
            energies[i] = energy
        elif energy:
            raise lines.error(f"a one-body term mixes orbits {i} and {j}; {_TABULATE}")
    if missing := [str(x) for index, x in enumerate(space, 1) if index not in energies]:
        raise lines.error(f"the one-body terms end with no energy for {missing[0]}; give it as 0")
    return space, [energies[index + 1] for index in range(len(space))]


def _read_orbits(path: Path) -> tuple[list[Orbit], str]:
    text = read_text(path)
    _refuse_known(text, path)
    rows = _rows(text)
    if not _is_orbit_file(rows):
        marks = ", ".join(_NUSHELL + _BIGSTICK)
        raise InputError(f"orbits: {path} is no .sp or .sps file, which starts with one of {marks}")
    mark, kind = rows[0].cells[0].lower(), _orbit_format(rows)
    lines = _Lines(rows[1:], path, kind)
    space = _sp(lines, mark) if mark in _NUSHELL else _sps(lines, mark)
    if len(set(space)) < len(space):
        raise lines.error("an orbit is listed twice")
    return space, f"orbits from the {kind} file {path.name}"


def _sp(lines: _Lines, mark: str) -> list[Orbit]:
    lines.whole("A Z", 2)
    (count,) = lines.whole("number of orbits", 1)
    lines.sizes(count)
    _, *groups = lines.whole("number of groups, and the orbits in each", 2, count + 2)
    if sum(groups) != count or (mark == "pn" and len(groups) != 2):
        parts = "protons and neutrons" if mark == "pn" else "groups"
        raise lines.error(f"this line must divide the {count} orbits into {parts}")
    space = []
    for place in range(count):
        index, *numbers = lines.whole("index n l 2j", 4)
        if index != place + 1:
            raise lines.error("the orbits must be numbered in order, from 1")
        n, ell, twice_j = numbers
        space.append(
            lines.orbit(n, ell, twice_j, SPECIES[place >= groups[0]] if mark == "pn" else None)
        )
    return space


def _sps(lines: _Lines, mark: str) -> list[Orbit]:
    counts = lines.whole("number of orbits", 1, 2)
    lines.sizes(*counts)
    apart = mark in ("pns", "wpn")
    owners = [SPECIES[0]] * counts[0] + [SPECIES[1]] * counts[-1] if apart else [None] * counts[0]
    space = []
    for species in owners:
        n, ell, j, *_ = lines.numbers("n l j weight", 3, 5)
        n, ell, twice_j = lines.integers([n, ell, 2 * j], "n l 2j")
        space.append(lines.orbit(n, ell, twice_j, species))
    return space


def _is_scaling(values: list[float]) -> bool:
    """The mass of the core, the mass at which the two-body terms hold, and a power."""
    masses = values[:2]
    return (
        len(values) == 3 and all(x >= 0 and x.is_integer() for x in masses) and abs(values[2]) <= 2
    )


def _interaction(
    rows: list[Row], path: Path, space: list[Orbit], source: Path
) -> tuple[list[Orbit], list[float]]:
    head = [*rows[:1], *itertools.takewhile(lambda row: not _is_two_body(row), rows[1:])]
    lines = _Lines(head, path, "NuShellX or BIGSTICK .int")
    layout = "count, then the single-particle energies"
    values = [x for _ in range(len(head) or 1) for x in lines.numbers(layout, 1, 2 * MAX_LEVELS)]
    values = values[1:] if _are_whole(head[0].cells[:1]) else values
    terms = [row for row in rows[len(head) :] if _is_two_body(row)]
    highest = max((int(cell) for row in terms for cell in row.cells[:4]), default=0)

    # Protons and neutrons may be numbered apart, though they share one list of orbits.
    doubled = [orbit._replace(species=name) for name in SPECIES for orbit in space]
    for orbits in [space, *[doubled] * (space[0].species is None)]:
        energies, rest = values[: len(orbits)], values[len(orbits) :]
        # Scaling numbers must not pass as the energies of three more orbits.
        sound = _is_scaling(rest) or not (rest or _ends_in_scaling(values, highest))
        if len(energies) == len(orbits) >= highest and sound:
            _check_terms(terms, orbits, path, source)
            return orbits, energies
    raise lines.error(
        f"these {len(values)} numbers are not the energies of the {len(space)} orbits in {source}, "
        "with or without three scaling numbers; are those the right orbits?"
    )


def _ends_in_scaling(values: list[float], highest: int) -> bool:
    tail = values[-3:]
    return _is_scaling(tail) and 0 < tail[2] < 1 < tail[1] and highest <= len(values) - 3


def _check_terms(terms: list[Row], space: list[Orbit], path: Path, source: Path) -> None:
    """The two-body terms show whether the orbits are the right ones, in the right order."""
    for row in terms:
        orbits, total = [space[int(cell) - 1] for cell in row.cells[:4]], int(row.cells[4])
        a, b, c, d = (orbit.twice_j or 0 for orbit in orbits)
        couples = max(abs(a - b), abs(c - d)) <= 2 * total <= min(a + b, c + d)
        if cells.number(row.cells[6], "point") and (
            not couples or sum(orbit.ell or 0 for orbit in orbits) % 2
        ):
            cause = f"by {source} this term joins {' '.join(map(str, orbits))} at J = {total}"
            raise line_error(
                path, row.line, f"{cause}, which cannot be; are those the right orbits?"
            )
