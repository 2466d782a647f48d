"""Pair slots from the orbits, angular momenta and m-states of a table's rows."""

import collections
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np

from rgjax._files.levels import cells, orbits
from rgjax._files.levels.orbits import SPECIES, Orbit, twice, whole
from rgjax._files.levels.roles import SPINS
from rgjax._files.levels.table import Table
from rgjax._models.shells import Shells

_Value = TypeVar("_Value")
_IGNORE_THEM = "correct it, or name its column `skip` in `columns`"


def _twice_m(cell: str) -> int | None:
    """Of a spin that is given as ±1, or as a mean value such as 0.43, only the sign counts."""
    if (value := cells.number(cell.replace(",", "."), "point")) and abs(value) <= 1:
        return 1 if value > 0 else -1
    return SPINS.get(cell.lower(), twice(cell))


def _species(cell: str) -> str | None:
    tz = twice(cell)
    return SPECIES[tz > 0] if tz in (-2, -1, 1, 2) else orbits.species(cell)


def _column(
    table: Table, roles: list[str], role: str, parse: Callable[[str], _Value | None]
) -> list[_Value]:
    """The values of that column; none if the table lacks it."""
    values = []
    for row in table.rows if role in roles else ():
        if (value := parse(cell := row.cells[roles.index(role)])) is None:
            raise table.error(f"{cell[:40]!r} is no {role}; {_IGNORE_THEM}", row.line)
        values.append(value)
    return values


def of_rows(table: Table, roles: list[str], is_told: bool) -> list[Orbit]:
    """What the label and the columns of each row say together."""
    found = _column(table, roles, "orbit", orbits.parse) or [Orbit()] * len(table.rows)
    columns: dict[str, list] = {
        "n": _column(table, roles, "n", whole),
        "ell": _column(table, roles, "l", orbits.ell),
        "twice_j": _column(table, roles, "j", twice) or _column(table, roles, "2j", whole),
        "species": _column(table, roles, "species", _species),
    }
    tz = _column(table, roles, "species", cells.is_number)
    if any(tz) and len({*columns["species"]}) > 1 and not is_told:
        cause = "a proton's tz is negative in some programs, and positive in others"
        raise table.error(f"{cause}; write p and n, or if it is negative give `columns`")
    for field, values in columns.items():
        for place, value in enumerate(values):
            # Some count n from 0 and some from 1, even within a file.
            if getattr(found[place], field) not in (None, value) and field != "n":
                cause = f"the label contradicts the columns; {_IGNORE_THEM}"
                raise table.error(cause, table.rows[place].line)
            found[place] = found[place]._replace(**{field: value})
    for row, orbit in zip(table.rows, found, strict=True):
        if (orbit.ell, orbit.twice_j) != (None, None) and not orbit.exists:
            raise table.error(f"there is no orbit {orbit}: j is l ± 1/2, and positive", row.line)
        if [part is None for part in orbit[2:]] != [part is None for part in found[0][2:]]:
            raise table.error("either every orbit gives its j and species, or none does", row.line)
    return found


def with_slots(table: Table, roles: list[str], shells: list[Orbit], reading: Shells) -> Shells:
    """The reading of these rows, with the degeneracy that their quantum numbers imply."""
    keys = list(zip(shells, reading.levels, strict=True))
    if shells[0].exists:
        reading = reading._replace(labels=list(map(str, shells)))
    if twice_m := _column(table, roles, "m", _twice_m) or _column(table, roles, "2m", whole):
        _check_m_states(table, keys, twice_m)
        return _merged(table, keys, min(twice_m) < 0, reading)
    if not shells[0].exists:
        return reading
    slots = np.array([orbit.slots for orbit in shells])
    # Without n and l, two shells may have one j, but hardly one energy too.
    names = keys if None in shells[0][:2] else [(orbit, 0) for orbit in shells]
    if repeated := [x for x, count in collections.Counter(names).items() if count > 1]:
        remedy = "add a column `species` or `m`, or for a slot in each row name the orbits `skip`"
        line = table.rows[names.index(repeated[0])].line
        raise table.error(f"this orbit is listed twice; {remedy}", line)
    if (given := reading._given_degeneracy) is None:
        reading = reading._noting("degeneracies from " + ("j" if shells[0].twice_j else "l"))
    elif "2j+1" not in roles and (given == 2 * slots).all():
        states = "2j + 1" if shells[0].twice_j else "2 (2l + 1)"
        reading = reading._noting(f"the degeneracies are {states}, as the orbits show")
    elif (given != slots).any():
        place = int(np.argmax(given != slots * (2 if given[0] == 2 * slots[0] else 1)))
        cause = f"{shells[place]} has {slots[place]} pair slots and {2 * slots[place]} states"
        cause = f"the degeneracy contradicts the orbits: {cause}; {_IGNORE_THEM}"
        raise table.error(cause, table.rows[place].line)
    return reading._replace(degeneracy=slots)


def _check_m_states(table: Table, keys: list[tuple[Orbit, float]], twice_m: list[int]) -> None:
    """Time-reversed states form a pair slot. A table may list only those with m > 0."""
    states = collections.Counter(zip(keys, twice_m, strict=True))
    in_shell = collections.Counter((key[0], m) for key, m in zip(keys, twice_m, strict=True))
    both_signs = min(twice_m) < 0
    for row, key, m in zip(table.rows, keys, twice_m, strict=True):
        shell, top = key[0], key[0].twice_j
        if m % 2 == 0 or (top and abs(m) > top):
            raise table.error(f"m = {m}/2 must be half an odd number, and at most j", row.line)
        if both_signs and states[key, m] != states[key, -m]:
            cause = f"m = {m}/2 has no partner with m = {-m}/2 at its energy, so it cannot pair"
            raise table.error(cause, row.line)
        if top and any(in_shell[shell, x] != in_shell[shell, m] for x in (top, max(abs(m) - 2, 1))):
            raise table.error(f"the m-states of {shell} are not all there", row.line)


def _merged(table: Table, keys: Sequence[Hashable], both_signs: bool, reading: Shells) -> Shells:
    if reading.state is not None or reading.blocked is not None or (reading.degeneracy != 1).any():
        raise table.error("an m-state has no degeneracy or occupation; take those columns out")
    places = sorted({key: place for place, key in reversed([*enumerate(keys)])}.values())
    return reading._replace(
        levels=reading.levels[places],
        degeneracy=np.array([*collections.Counter(keys).values()]) // (2 if both_signs else 1),
        labels=reading.labels and [reading.labels[place] for place in places],
        _names=[[column[place] for place in places] for column in reading._names],
    )._noting(f"{len(keys)} m-states" if both_signs else f"{len(keys)} m-states with m > 0")
