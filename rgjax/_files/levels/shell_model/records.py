"""What the formats of shell-model codes share: rows of numbers, and energies on a model space."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rgjax._errors import InputError
from rgjax._files.levels import cells
from rgjax._files.levels.cells import Row, line_error
from rgjax._files.levels.orbits import Orbit
from rgjax._limits import MAX_LEVELS

TABULATE = "list the single-particle energies and degeneracies in a table"


class OneBody(NamedTuple):
    """The energy of each orbit of either species, and `notes` for the echo."""

    energies: dict[Orbit, float]
    notes: Sequence[str]


def rows_of(text: str) -> list[Row]:
    lines = (re.split("[!#]", line)[0] for line in cells.plain(text).split("\n"))
    rows = (Row(number, re.findall(r"[^\s,;]+", line)) for number, line in enumerate(lines, 1))
    return [row for row in rows if row.cells]


def are_whole(words: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[0-9]{1,9}", word) for word in words)


class Records:
    """The rows of a file in turn, each of which must be what the format expects.

    A reader that `projects` on paired states may drop terms that a list of levels could not.
    """

    def __init__(self, rows: list[Row], path: Path, kind: str, projects: bool = False) -> None:
        self._rows, self._taken, self._path, self._kind = rows, 0, path, kind
        self._projects, self.notes = projects, list[str]()

    @property
    def line(self) -> int:
        """That of the row that was read last."""
        return self._rows[self._taken - 1].line if self._taken else 0

    @property
    def next(self) -> Row | None:
        return self._rows[self._taken] if self._taken < len(self._rows) else None

    def error(self, cause: str) -> InputError:
        """An error that points at the row that was read last."""
        return line_error(self._path, self.line, f"in this {self._kind} file, {cause}")

    def warn(self, cause: str) -> None:
        warnings.warn(str(self.error(cause)), stacklevel=2)

    def numbers(self, layout: str, fewest: int, most: int | None = None) -> list[float]:
        if (row := self.next) is None:
            raise InputError(f"the {self._kind} file {self._path} ends before `{layout}`")
        self._taken, found = self._taken + 1, [cells.number(cell, "point") for cell in row.cells]
        values = [value for value in found if value is not None and math.isfinite(value)]
        if len(values) < len(found) or not fewest <= len(values) <= (most or fewest):
            raise self.error(f"this line must be `{layout}`, not {' '.join(row.cells)[:40]!r}")
        return values

    def listed(self, layout: str, count: int) -> list[float]:
        """So many numbers, which may run over several lines, as Fortran reads them."""
        values: list[float] = []
        for _ in range(count):
            if len(values) < count:
                values += self.numbers(layout, 1, count - len(values))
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

    def require_sizes(self, *counts: int) -> None:
        if min(counts) < 0 or not 0 < sum(counts) <= 2 * MAX_LEVELS:
            raise self.error(f"{' and '.join(map(str, counts))} cannot be the number of orbits")

    def require_distinct(self, orbits: Sequence[Orbit]) -> None:
        if len(set(orbits)) < len(orbits):
            raise self.error("an orbit is listed twice")

    def one_body_terms(self, count: int, size: int) -> list[tuple[int, int, float]]:
        """Rows `i j energy` among so many orbits, with i and j counted from 0."""
        terms = []
        for _ in range(count):
            *indices, energy = self.numbers("i j energy", 3)
            i, j = self.integers(indices, "i j")
            if not 1 <= min(i, j) <= max(i, j) <= size:
                raise self.error(f"the one-body term {i} {j} names no orbit")
            terms.append((i - 1, j - 1, energy))
        return terms

    def drop_mixing(self, i: int, j: int) -> None:
        if not self._projects:
            raise self.error(f"a one-body term mixes orbits {i + 1} and {j + 1}; {TABULATE}")
        self.notes = ["dropped: the one-body terms that mix orbits"]
