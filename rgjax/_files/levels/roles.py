"""Which column of a level file is which: by the caller's word, by its name, or by its values."""

import re
from collections.abc import Sequence

from rgjax._errors import InputError
from rgjax._files.levels import cells, headings, orbits
from rgjax._files.levels.headings import ENERGY_ROLES, NAME_THEM
from rgjax._files.levels.table import Table

QUANTITY = {"pair-energy": "energy", "2j+1": "degeneracy", "2j": "j", "2m": "m"}
SPINS = {"up": 1, "↑": 1, "+": 1, "down": -1, "dn": -1, "↓": -1, "-": -1}
_COUNTS = {"degeneracy", "2j+1"}
_UNNAMED = {"energy": {*ENERGY_ROLES}, "degeneracy": _COUNTS, "occupation": {"occupation"}}
_INDEX_NAMES = ("", "i", "j", "n", "level", "shell", "number", "orbit", "orbital")
_SIGN_OR_LABEL = re.compile(rf"(\(?\d+/2\)?\^?)?[-+]|.*{orbits.NILSSON.pattern}.*|")


def given(table: Table, columns: Sequence[str]) -> list[str]:
    for name in columns:
        if headings.role(name) is None:
            raise InputError(f"columns: {name!r} is not one of {', '.join(headings.ROLES)}")
    if len(columns) != len(table.names):
        raise table.error(f"has {len(table.names)} column(s), but `columns` names {len(columns)}")
    return [headings.role(name) or "" for name in columns]


def of_columns(table: Table) -> list[str]:
    names = [headings.without_unit(name or "").lower() for name in table.names]
    named = [headings.role(name or "") for name in table.names]
    for pair in (("p", "n"), ("π", "ν"), ("ep", "en")):
        if {*pair} <= {*names} and all(x in pair or headings.role(x) != "energy" for x in names):
            named[names.index(pair[0])], named[names.index(pair[1])] = "proton", "neutron"
    if {"N", "n"} <= {*table.names}:
        named[table.names.index("N")] = "skip"  # the major shell
    found = [_role(table, index, names[index], named) for index in range(len(names))]
    if any(map(orbits.NILSSON.search, table.rows[0].cells)):
        # A deformed orbit has one slot, whatever its Ω and the shell that it comes from.
        spherical = ("orbit", "j", "2j", "l", "n", "halves")
        pairs = zip(found, names, strict=True)
        found = ["skip" if x in spherical or name in ("omega", "ω") else x for x, name in pairs]
    if not any(table.names) and "orbit" not in found and (listed := _as_nlj(table)):
        return listed
    _place_the_rest(table, names, found)
    roles = [role or "skip" for role in found]
    return [_of_halves(table, i, roles) if x == "halves" else x for i, x in enumerate(roles)]


def _role(table: Table, index: int, name: str, named: list[str | None]) -> str | None:
    """What a column's name suggests, if its values can be that; or else what its words show."""
    role, column = named[index], table.column(index)
    twice = [orbits.twice(cell) for cell in column]
    are_halves = all(value and value % 2 for value in twice)
    if name in ("omega", "ω") and are_halves:
        return "m"
    if role in ("j", "m") and are_halves and re.fullmatch(r"spin|j\W*(π|pi?)\W*", name):
        return "m" if any(cell.startswith("-") for cell in column) else "halves"
    words = None if headings.NOTES.match(name) else _by_words(column)
    beside_orbit = {"orbit", "j", "2j"} & {*named}
    is_index = "n" not in named and table.counts_rows(index)
    agrees: dict[str | None, object] = {
        "n": beside_orbit or "l" in named,
        "l": beside_orbit or (None not in map(orbits.ell, column) and not is_index),
        "j": are_halves,
        "m": are_halves or {*column} <= {*SPINS} or are_signs(table, index),
        "species": any(map(orbits.species, column)) or not words,
        **dict.fromkeys(("occupation", "skip"), not words),
        **dict.fromkeys(("orbit", None), False),
    }
    return role if agrees.get(role, True) else words


def are_signs(table: Table, index: int) -> bool:
    """Whether the column holds numbers in pairs of opposite sign."""
    values = [cells.number(cell, table.decimal) or 0 for cell in table.column(index)]
    return all(values) and sorted(values) == sorted(-value for value in values)


def _by_words(column: list[str]) -> str | None:
    if orbits.are_orbits(column):
        return "orbit"
    if all(map(orbits.species, column)):
        return "species"
    if {SPINS.get(cell.lower()) for cell in column} == {1, -1} and {*column} != {"+", "-"}:
        return "m"
    if all(cells.is_label(cell) or _SIGN_OR_LABEL.fullmatch(cell) for cell in column):
        return "halves" if any(map(orbits.has_half, column)) else "skip"
    return None


def _counts_slots(table: Table, index: int, slots: list[int]) -> bool:
    """Whether the column is j + 1/2 or 2j + 1 of orbits with these slots."""
    values = [cells.number(cell, table.decimal) for cell in table.column(index)]
    return values in (slots, [2 * count for count in slots])


def _place_the_rest(table: Table, names: list[str], found: list[str | None]) -> None:
    """Give their roles to the columns of numbers that have no name, or one that says nothing."""
    rest = [index for index, role in enumerate(found) if role is None]
    place = found.index("orbit") if "orbit" in found else -1
    slots = [x.slots if x else 0 for x in map(orbits.parse, table.column(place))]
    for index in rest[:]:
        is_named = table.names[index] is not None
        if len(rest) == 1 and not ENERGY_ROLES & {*found}:
            break
        # The index of a data frame has an empty name, and any order.
        is_frame = is_named and not (index or names[0]) and "".join(table.column(0)).isdecimal()
        is_index = names[index] in _INDEX_NAMES and (is_named or index < place)
        # Without names, the energies come first unless their values show otherwise.
        is_clear = is_named or not all(_counts_slots(table, x, slots) for x in rest[:2])
        if is_frame or (is_index and table.counts_rows(index)):
            found[index] = "skip"
        elif place >= 0 and is_clear and _counts_slots(table, index, slots):
            found[index] = "skip" if _COUNTS & {*found} else "degeneracy"
        rest = [index for index in rest if found[index] is None]
    order = [role for role, alike in _UNNAMED.items() if not alike & {*found}]
    # An unknown name is that of the energies only if it is the only name.
    is_alone = len(rest) == 1 == sum(map(bool, names))
    for count, index in enumerate(rest):
        name, role = table.names[index], headings.role(names[index])
        is_energy = (is_alone and not role) or names[index] in ("level", "levels")
        if name is not None and not (is_energy and order[count : count + 1] == ["energy"]):
            hint = f": {name} is half an odd number" if role in ("j", "m") else ""
            raise table.error(f"cannot tell what column {name!r} holds{hint}; {NAME_THEM}")
        table.numbers(index)
        if count >= len(order):
            raise table.error(f"{len(rest)} columns have no names; {NAME_THEM}")
        if order[count] == "energy" and rest[1:] and table.counts_rows(index):
            raise table.error(f"the first column could be an index or the energies; {NAME_THEM}")
        found[index] = order[count]


def _as_nlj(table: Table) -> list[str] | None:
    """Rows `n l j energy` or `n l 2j energy`, perhaps after an index, show by j = l ± 1/2."""
    index = ["skip"] if len(table.names) == 5 and table.counts_rows(0) else []
    if len(table.names) != len(index) + 4 or len(table.rows) < 2:
        return None
    n, ell, j, energy = map(table.column, range(-4, 0))
    # Whole numbers in the last column may be tz, or a weight.
    if not all(map(str.isdecimal, n)) or all(x.lstrip("+-").isdecimal() for x in energy):
        return None
    for role, scale in (("j", 1), ("2j", 2)):
        twice = zip(map(orbits.ell, ell), map(orbits.twice, j), strict=True)
        if all(x is not None and y and abs(y - 2 * scale * x) == scale for x, y in twice):
            return [*index, "n", "l", role, "energy"]
    return None


def _of_halves(table: Table, index: int, found: list[str]) -> str:
    """Labels such as 7/2+ give j, or the Ω of a deformed orbit, which has one slot."""
    slots = [((orbits.twice(cell) or -1) + 1) // 2 for cell in table.column(index)]
    counts = [place for place, role in enumerate(found) if role in _COUNTS]
    if {"j", "2j", "m", "2m"} & {*found}:
        return "skip"
    if "orbit" in found:
        # If they were Ω, an orbit would have a row for each.
        is_once = len({*table.column(found.index("orbit"))}) == len(table.rows)
        return "j" if is_once and all(slots) else "skip"
    if counts:
        return "j" if _counts_slots(table, counts[0], slots) else "skip"
    cause = f"{table.rows[0].cells[index][:20]!r} could be j, or a deformed orbit's Ω"
    raise table.error(f"{cause}; name its column `j` or `skip`, in a header or with `columns`")
