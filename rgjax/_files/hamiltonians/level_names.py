"""Which level a table means by a label: a name or an orbit of the level file's, or a number."""

import re
import string
from collections.abc import Sequence

from rgjax._files.levels import cells, orbits
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.table import Table
from rgjax._models.shells import Shells

# As `numpy.savetxt` writes an index too; and after a stem, as in V1 or level_2.
_INDEX = re.compile(r"([^\W\d]*)[ .-]?(\d{1,6}(?:[.,]0*)?|\d\.\d+[eE]\+0\d)")


def _indices(labels: Sequence[str]) -> list[int] | None:
    found = [x for x in map(_INDEX.fullmatch, labels) if x and not x[0].startswith(("-", "."))]
    if len(found) < len(labels) or len({x[1] for x in found}) > 1 or orbits.are_orbits([*labels]):
        return None
    values = [float(x[2].replace(",", ".")) for x in found]
    return list(map(int, values)) if all(map(float.is_integer, values)) else None


def _key(label: str) -> str | float:
    value = cells.number(label, "point")
    return label.casefold().replace(" ", "") if value is None else value


def _place_of(label: str, shells: Shells, table: Table) -> int:
    """The level of an orbit. Its n may count from 0 or from 1, so it only breaks a tie."""
    named = [orbits.parse(x) or Orbit() for x in shells.labels or ()]
    orbit = orbits.parse(label) or Orbit(ell=-1)
    alike = [i for i, x in enumerate(named) if x[1:3] == orbit[1:3]]
    if orbit.n is not None:
        reach = len(alike) == 1
        alike = [i for i in alike if (n := named[i].n) is None or abs(n - orbit.n) <= reach]
    if len(alike) != 1:
        known = " ".join(shells.labels or ())[:80]
        raise table.error(f"{label[:40]!r} names no one level of the level file; use {known}")
    return alike[0]


def are_labels(words: list[str], shells: Shells) -> bool:
    """Whether these words label the levels, unlike a title of as many words."""
    known = {_key(name) for column in shells._names for name in column}
    is_named = _indices(words) or orbits.are_orbits(words) or known & {*map(_key, words)}
    return bool(is_named) and len({*words}) == len(shells.levels)


def places(labels: Sequence[str], shells: Shells, table: Table) -> dict[str, int] | None:
    """The level of each label; None if the table can only follow the order of the levels."""
    labels, size, shown = list(dict.fromkeys(labels)), len(shells.levels), " ".join(labels)[:40]
    indices = _indices(labels)
    for column in shells._names if labels else ():
        known = {_key(name): place for place, name in enumerate(column)}
        shared = {label: known[_key(label)] for label in labels if _key(label) in known}
        if len(shared) == len(labels):
            return shared
        if shared and not indices:
            raise table.error(f"only some of {shown!r} are in the level file; use its names")
    if shells.labels and not indices and any(map(orbits.parse, labels)):
        found = {label: _place_of(label, shells, table) for label in labels}
        if len({*map(orbits.parse, labels)}) > len({*found.values()}):
            raise table.error("names more orbits than the level file has for them")
        return found
    # A table that goes by position could follow the level file's rows, or its numbering.
    for own in filter(None, map(_indices, shells._names)):
        if own != sorted(own) and max(own) - min(own) < size:
            cause = f"the level file numbers its rows {', '.join(map(str, own[:4]))}, …"
            raise table.error(f"{cause}; label the table with those numbers, or sort the levels")
    if indices:
        first, last = int(0 not in indices), max(indices)
        if last >= size + first:
            raise table.error(f"names the levels {min(indices)} to {last}, but there are {size}")
        if first and last < size:
            cause = f"names neither level 0 nor level {size}, so it could count from 0 or from 1"
            raise table.error(f"{cause}; add the row `0 0 0` or `{size} {size} 0`")
        return {label: index - first for label, index in zip(labels, indices, strict=True)}
    if labels != sorted(labels) and "".join(sorted(labels)).lower() in string.ascii_lowercase:
        raise table.error(f"{shown!r} are out of order; give the levels these names too")
    for place, (label, slots) in enumerate(zip(labels, shells.degeneracy, strict=False)):
        if not (cells.is_label(label) or orbits.NILSSON.search(label)):
            raise table.error(f"{shown!r} are no labels; number the rows, or drop that column")
        if (orbit := orbits.parse(label)) and orbits.has_half(label) and orbit.slots != slots:
            cause = f"{label} has {orbit.slots} pair slots, but level {place + 1} has {slots}"
            raise table.error(f"{cause}; name the orbits in the level file too")
    return None
