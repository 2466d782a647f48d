"""Pair slots from the orbits, angular momenta and m-states of a table's rows."""

import collections
from collections.abc import Hashable

import numpy as np

from rgjax._files.levels import cells, orbits
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.roles import SPINS
from rgjax._files.levels.species import SPECIES
from rgjax._files.levels.table import Table
from rgjax._models.shells import Shells

_IGNORE_THEM = "to ignore them, name their column `skip` in `columns`"


def _whole(table: Table, index: int, name: str, *, doubled: bool = False) -> list[int]:
    """A column of quantum numbers; with `doubled`, twice their values."""
    found = []
    for row in table.rows:
        cell = row.cells[index].lower()
        twice = orbits.twice(cell)
        if name == "l" and len(cell) == 1 and cell in orbits.LETTERS:
            twice = 2 * orbits.LETTERS.index(cell)
        elif name == "m" and (cell in SPINS or twice in (2, -2)):
            twice = SPINS.get(cell) or (twice or 0) // 2
        if twice is None or (twice % 2 and not doubled):
            raise table.error(row.line, f"{row.cells[index][:40]!r} is no value of {name}")
        found.append(twice if doubled else twice // 2)
    return found


def _twice(table: Table, roles: list[str], name: str) -> list[int] | None:
    if name in roles:
        return _whole(table, roles.index(name), name, doubled=True)
    return _whole(table, roles.index(f"2{name}"), f"2{name}") if f"2{name}" in roles else None


def _species(table: Table, index: int) -> list[str]:
    found = []
    for row in table.rows:
        cell = row.cells[index]
        tz = orbits.twice(cell)
        name = SPECIES[tz > 0] if tz in (-2, -1, 1, 2) else orbits.species(cell)
        if name is None:
            raise table.error(row.line, f"{cell[:40]!r} is neither proton nor neutron")
        found.append(name)
    if any(map(cells.is_number, table.column(index))) and len(set(found)) > 1:
        table.warn(
            table.rows[0].line, "tz < 0 is read as a proton, as in KSHELL; else write p and n"
        )
    return found


def of_rows(table: Table, roles: list[str]) -> list[Orbit]:
    """What the label and the columns of each row say together."""
    found = [Orbit()] * len(table.rows)
    if "orbit" in roles:
        found = []
        for row, label in zip(table.rows, table.column(roles.index("orbit")), strict=True):
            if (orbit := orbits.parse(label)) is None:
                cause = f"{label[:40]!r} is no orbit such as 0g7/2, while other labels are"
                raise table.error(row.line, f"{cause}; {_IGNORE_THEM}")
            found.append(orbit)
    columns: dict[str, list | None] = {
        "n": _whole(table, roles.index("n"), "n") if "n" in roles else None,
        "ell": _whole(table, roles.index("l"), "l") if "l" in roles else None,
        "twice_j": _twice(table, roles, "j"),
        "species": _species(table, roles.index("species")) if "species" in roles else None,
    }
    for field, values in columns.items():
        for place, value in enumerate(values or ()):
            # Some count n from 0 and some from 1, even within a file.
            if getattr(found[place], field) not in (None, value) and field != "n":
                raise table.error(table.rows[place].line, "the label contradicts the columns")
            found[place] = found[place]._replace(**{field: value})
    for row, orbit in zip(table.rows, found, strict=True):
        if (orbit.ell, orbit.twice_j) != (None, None) and not orbit.exists:
            cause = "j must be l ± 1/2, and positive"
            raise table.error(row.line, f"there is no orbit {orbit}: {cause}")
        if [part is None for part in orbit[2:]] != [part is None for part in found[0][2:]]:
            raise table.error(row.line, "either every orbit gives its j and species, or none does")
    return found


def with_slots(table: Table, roles: list[str], shells: list[Orbit], reading: Shells) -> Shells:
    """The reading of these rows, with the degeneracy that their quantum numbers imply."""
    twice_m = _twice(table, roles, "m")
    if not shells[0].exists:
        return reading if twice_m is None else _from_m_states(table, shells, twice_m, reading)
    reading = reading._replace(labels=list(map(str, shells)))
    if twice_m is not None:
        return _from_m_states(table, shells, twice_m, reading)
    slots = np.array([orbit.slots for orbit in shells])
    states = "2j + 1" if shells[0].twice_j else "2 (2l + 1)"

    # How often each row's shell is listed: at its energy, and at any.
    keys = list(zip(shells, reading.levels, strict=True))
    repeats, listed = _occurrences(keys), _occurrences(list(shells))
    is_named = shells[0].n is not None and shells[0].ell is not None
    by_slot = (repeats == slots).all() or (is_named and (listed == slots).all())
    if (reading.degeneracy == 1).all():
        if by_slot and slots.max() > 1:
            return reading._noting("a row for each pair slot")
        if (repeats == 2 * slots).all():
            return _merged(table, keys, [0.5] * len(keys), reading)._noting(
                "a row for each m-state"
            )
    if is_named and listed.max() > 1:
        line = table.rows[int(np.flatnonzero(listed > 1)[-1])].line
        cause = "this orbit is listed twice; if for protons and neutrons, add a column `species`"
        raise table.error(line, cause)
    if (given := reading._given_degeneracy) is None:
        reading = reading._noting("degeneracies from " + ("j" if shells[0].twice_j else "l"))
    elif "2j+1" not in roles and (given == 2 * slots).all():
        reading = reading._noting(f"the degeneracies are {states}, as the orbits show")
        if reading.state is not None:
            cause = f"the degeneracies are {states}, but the occupations are read as pairs"
            table.warn(table.rows[0].line, cause)
    elif (given != slots).any():
        halved = "2j+1" not in roles and given[0] == 2 * slots[0]
        place = int(np.argmax(given != slots * (1 + halved)))
        cause = f"{shells[place]} has {slots[place]} pair slots and {2 * slots[place]} states"
        if not shells[0].twice_j and "l" not in roles:
            # Labels such as 1s and 2s need not mean orbitals.
            table.warn(
                table.rows[place].line, f"the degeneracies are read as given, though {cause}"
            )
            return reading
        raise table.error(
            table.rows[place].line,
            f"the degeneracy contradicts the orbits: {cause}; {_IGNORE_THEM}",
        )
    return reading._replace(degeneracy=slots)


def _occurrences(keys: list) -> np.ndarray:
    counts = collections.Counter(keys)
    return np.array([counts[key] for key in keys])


def _from_m_states(
    table: Table, shells: list[Orbit], twice_m: list[int], reading: Shells
) -> Shells:
    """Time-reversed states form a pair slot. A table may list only those with m > 0."""
    keys = list(zip(shells, reading.levels, strict=True))
    states = collections.Counter(zip(keys, twice_m, strict=True))
    in_shell = collections.Counter(zip(shells, twice_m, strict=True))
    both_signs = min(twice_m) < 0
    for row, key, m in zip(table.rows, keys, twice_m, strict=True):
        shell, top = key[0], key[0].twice_j
        if m % 2 == 0 or (top and abs(m) > top):
            raise table.error(row.line, f"m = {m}/2 must be half an odd number, and at most j")
        if both_signs and states[key, m] != states[key, -m]:
            cause = f"m = {m}/2 has no partner with m = {-m}/2 at its energy, so it cannot pair"
            raise table.error(row.line, cause)
        if top and any(in_shell[shell, x] != in_shell[shell, m] for x in (top, max(abs(m) - 2, 1))):
            raise table.error(row.line, f"the m-states of {shell} are not all there")
    if (reading.degeneracy != 1).any():
        raise table.error(table.rows[0].line, "an m-state has no degeneracy; take that column out")
    merged = _merged(table, keys, [0.5 if both_signs else 1] * len(keys), reading)
    return merged._noting(f"{len(keys)} m-states" + " with m > 0" * (not both_signs))


def _merged(table: Table, keys: list, shares: list[float], reading: Shells) -> Shells:
    if reading.state is not None or reading.blocked is not None:
        cause = "occupations of m-states are not read; take them out, and give `state` by shell"
        raise table.error(table.rows[0].line, cause)
    slots: dict[Hashable, float] = collections.defaultdict(float)
    first: dict[Hashable, int] = {}
    for place, (key, share) in enumerate(zip(keys, shares, strict=True)):
        slots[key] += share
        first.setdefault(key, place)
    places = list(first.values())
    return reading._replace(
        levels=reading.levels[places],
        degeneracy=np.array(list(slots.values()), dtype=np.int64),
        labels=reading.labels and [reading.labels[place] for place in places],
    )
