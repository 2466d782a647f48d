"""Which level a table means by a label: an index, an orbit, or a name that says nothing."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import cells, orbits
from rgjax._files.levels.orbits import Orbit

# As `numpy.savetxt` writes an index too; and after a stem, as in V1 or level_2.
_INDEX = re.compile(r"\d{1,6}([.,]0*)?|\d\.\d+[eE]\+0\d")
_NUMBERED = re.compile(r"([^\W\d]+)[ .-]?(\d{1,6})")


def _index(label: str) -> int | None:
    if not _INDEX.fullmatch(label) or not (value := float(label.replace(",", "."))).is_integer():
        return None
    return int(value)


def _orbit(label: str) -> Orbit | None:
    orbit = orbits.parse(label)
    return orbit if orbit and orbit.exists else None


def _indices(labels: Sequence[str]) -> list[int] | None:
    numbered = [x for x in map(_NUMBERED.fullmatch, labels) if x]
    if len(numbered) == len(labels) and len({x[1] for x in numbered}) == 1:
        return None if all(map(_orbit, labels)) else [int(x[2]) for x in numbered]
    found = [x for x in map(_index, labels) if x is not None]
    return found if len(found) == len(labels) else None


class LevelNames(NamedTuple):
    """The pair slots of a level file's levels, and their orbits if it names them."""

    slots: np.ndarray
    labels: Sequence[str] | None

    def is_name(self, label: str) -> bool:
        return _index(label) is not None or _orbit(label) is not None

    def are_labels(self, labels: Sequence[str]) -> bool:
        """Whether a row above a matrix names its columns."""
        if (indices := _indices(labels)) is not None:
            return sorted(indices) in ([*range(x, len(self.slots) + x)] for x in (0, 1))
        return all(map(_orbit, labels)) or all(map(cells.is_label, labels))

    def _place_of(self, label: str, path: Path) -> int:
        """The level of an orbit. Its n may count from 0 or from 1, so it only breaks a tie."""
        named = [orbits.parse(x) or Orbit() for x in self.labels or ()]
        orbit = _orbit(label) or Orbit(ell=-1, twice_j=-1)
        alike = [i for i, x in enumerate(named) if x[1:3] == orbit[1:3]]
        if orbit.n is not None:
            reach = len(alike) == 1
            alike = [i for i in alike if (n := named[i].n) is None or abs(n - orbit.n) <= reach]
        if len(alike) != 1:
            known = (
                f"its orbits are {' '.join(self.labels)[:80]}"
                if self.labels
                else "name the orbits there too, or number the levels"
            )
            raise InputError(
                f"{path}: {label[:40]!r} names no one level of the level file; {known}"
            )
        return alike[0]

    def places(self, labels: Sequence[str], path: Path) -> tuple[dict[str, int], str]:
        """The level of each of these indices or orbits, and a remark on how they were read."""
        labels, size = list(dict.fromkeys(labels)), len(self.slots)
        if (indices := _indices(labels)) is None:
            places = {label: self._place_of(label, path) for label in labels}
            distinct = {(x.n, x.ell, x.twice_j, x.species) for x in map(_orbit, labels) if x}
            if len(distinct) > len(set(places.values())):
                raise InputError(f"{path} names more orbits than the level file has for them")
            return places, ", by orbit"
        first = int(0 not in indices)
        if max(indices) >= size + first:
            raise InputError(
                f"{path} names the levels {min(indices)} to {max(indices)}, but there are {size}"
            )
        if first and size not in indices:
            raise InputError(
                f"{path} names neither level 0 nor level {size}, so it could count from 0 or from "
                f"1; add the row `0 0 0` or `{size} {size} 0`"
            )
        return {
            x: i - first for x, i in zip(labels, indices, strict=True)
        }, f", counted from {first}"

    def _are_matched(self, labels: Sequence[str]) -> bool:
        has_orbits = bool(self.labels) and any(map(_orbit, labels))
        return _indices(labels) is not None or has_orbits

    def order(self, labels: Sequence[str] | None, path: Path) -> list[int]:
        """The level of each row or column of a matrix that has these labels."""
        order = list(range(len(self.slots)))
        if labels is None:
            return order
        if self._are_matched(labels):
            places, _ = self.places(labels, path)
            order = [places[label] for label in labels]
        elif not all(map(cells.is_label, labels)):
            raise InputError(
                f"{path} has one column more than there are levels, but "
                f"{' '.join(labels)[:40]!r} are no labels; number the rows, or drop that column"
            )
        for label, place in zip(labels, order, strict=True):
            orbit = _orbit(label)
            if (
                orbit
                and orbits.has_half(label)
                and not self.labels
                and orbit.slots != self.slots[place]
            ):
                raise InputError(
                    f"{path}: {label} has {orbit.slots} pair slots, but level {place + 1} has "
                    f"{self.slots[place]}; name the orbits in the level file too"
                )
        if len(set(order)) < len(order) or len(set(labels)) < len(labels):
            raise InputError(f"{path} gives two rows or columns the label of one level")
        return order

    def remark(self, labels: Sequence[str] | None) -> str:
        is_matched = labels is not None and self._are_matched(labels)
        return ", by its labels" if is_matched else ", in the order of the levels"
