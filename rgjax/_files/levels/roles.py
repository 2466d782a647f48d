"""Which column of a level file is which: by the caller's word, by the header, or by its values."""

import dataclasses
import re
from collections.abc import Sequence

from rgjax._errors import InputError
from rgjax._files.levels import cells, headings, orbits
from rgjax._files.levels.cells import Row
from rgjax._files.levels.headings import ENERGY_ROLES, QUANTUM_ROLES
from rgjax._files.levels.table import Table

QUANTITY = {"pair-energy": "energy", "2j+1": "degeneracy", "2j": "j", "2m": "m"}
NAME_THEM = f"name the columns in a header or with `columns` ({', '.join(headings.ROLES)})"
_UNNAMED_ORDER = ("energy", "degeneracy", "occupation")
_INDEX_NAMES = ("", "i", "j", "k", "n", "level", "shell", "number", "orbit", "orbital")
SPINS = {"up": 1, "↑": 1, "+": 1, "down": -1, "dn": -1, "↓": -1, "-": -1}


def given(table: Table, columns: Sequence[str]) -> list[str]:
    roles = []
    for name in columns:
        role = headings.role(name)
        if role is None:
            raise InputError(f"columns: {name!r} is not one of {', '.join(headings.ROLES)}")
        roles.append(role)
    if len(roles) != table.width:
        cause = f"has {table.width} column(s), but `columns` names {len(roles)}"
        raise table.error(table.rows[0].line, cause)
    return roles


def holds_orbits(labels: list[str]) -> bool:
    """Whether these are orbits. One label with a half is enough, so none is passed over."""
    found = [orbits.parse(label) for label in labels]
    if any(orbit and orbits.has_half(x) for orbit, x in zip(found, labels, strict=True)):
        return True
    return all(x and x.exists for x in found) and not all(map(cells.is_number, labels))


def _by_words(table: Table, index: int) -> str | None:
    """The role of a column that holds no numbers."""
    column = table.column(index)
    if holds_orbits(column):
        return "orbit"
    if all(map(orbits.species, column)):
        return "species"
    if {SPINS.get(cell.lower()) for cell in column} == {1, -1} and {*column} != {"+", "-"}:
        return "m"
    if all(re.fullmatch(r"\(?\d+/2\)?\^?[-+]", cell) for cell in column):
        return "halves"
    if all(re.match(r"(?i)k ?=", cell) for cell in column):
        return "skip"
    if all(cells.is_label(cell) or orbits.has_half(cell) or "[" in cell for cell in column if cell):
        if any(map(cells.is_label, column)) or all("[" in cell for cell in column):
            return "halves" if any(map(orbits.has_half, column)) else "skip"
        return None
    return "skip" if all(cell in ("+", "-") for cell in column) else None


def _quantum_role(table: Table, index: int, role: str, others: list[str | None]) -> str | None:
    """The quantum number that a column's name suggests; None if its values cannot be that."""
    column = table.column(index)
    twice = [orbits.twice(cell) for cell in column]
    halves = all(value is not None and value % 2 for value in twice)
    beside_orbit = bool({"orbit", "l", "j", "2j"} & set(others))
    is_spin = table.header and table.header.cells[index].lower() == "spin"
    if is_spin and halves and all(value and value > 0 for value in twice):
        return "j"
    is_ell = all(not cells.is_label(x) or x.lower() in tuple("spdfghijk") for x in column)
    agrees = {
        "orbit": False,
        "n": beside_orbit,
        "l": beside_orbit or (is_ell and ("n" in others or not table.counts_rows(index))),
        "species": any(orbits.species(x) for x in column) or not any(map(cells.is_label, column)),
        "j": halves,
        "m": halves or {*twice} == {2, -2} or {*column} == {"+", "-"},
    }
    return role if agrees.get(role, True) else None


def _by_name(names: list[str]) -> list[str | None]:
    """Some names mean another thing in company: n beside p, and N, the major shell, beside n."""
    roles = [headings.role(name) for name in names]
    bare = [headings.without_unit(name).lower().replace("_", "") for name in names]
    for pair in ({"p", "n"}, {"π", "ν"}, {"ep", "en"}, {"proton", "en"}):
        if pair <= set(bare) and not ENERGY_ROLES & {
            role for name, role in zip(bare, roles, strict=True) if name not in pair
        }:
            for name in pair:
                roles[bare.index(name)] = orbits.species(name.removeprefix("e"))
    if "N" in names and "n" in names:
        roles[names.index("N")] = "skip"
    return roles


def _counts_slots(table: Table, index: int, labels: int) -> bool:
    """Whether the column is j + 1/2 or 2j + 1 of the orbits in the column `labels`."""
    slots = [orbit.slots if orbit else 0 for orbit in map(orbits.parse, table.column(labels))]
    values = [cells.number(cell, table.decimal) for cell in table.column(index)]
    return values in (slots, [2 * count for count in slots])


def _energies_named_as_a_quantum_number(table: Table, roles: list[str | None]) -> int | None:
    """The only column of numbers that could hold the energies, if there is just one."""
    places = [
        index
        for index, role in enumerate(roles)
        if role in QUANTUM_ROLES and all(map(cells.is_number, table.column(index)))
    ]
    if len(places) != 1:
        return None
    # Degeneracies that follow from the column show that it does hold j.
    doubled = [orbits.twice(cell) or 0 for cell in table.column(places[0])]
    if roles[places[0]] in ("j", "2j") and (counts := {"degeneracy", "2j+1"} & set(roles)):
        states = [x // (2 if roles[places[0]] == "2j" else 1) + 1 for x in doubled]
        given = table.numbers(roles.index(counts.pop()))
        if states in (given, [2 * count for count in given]):
            return None
    return places[0]


def without_a_false_header(table: Table) -> Table:
    """Short names such as "n j" are only a title, if the first numbers cannot be an n or an m."""
    header = table.header
    numeric = [i for i in range(table.width) if all(map(cells.is_number, table.column(i)))]
    if not header or len(numeric) < 2 or any(map(headings.plain_role, header.cells)):
        return table
    role, column = headings.role(header.cells[numeric[0]]), table.column(numeric[0])
    is_no_n = role == "n" and any(x is None or x % 2 for x in map(orbits.twice, column))
    is_no_m = role == "m" and _quantum_role(table, numeric[0], role, []) is None
    # Beside an l, which gives the degeneracies, a false m is still the name of the energies.
    is_no_m &= "l" not in map(headings.role, header.cells)
    if (is_no_n or is_no_m) and all(map(str.isdigit, table.column(numeric[1]))):
        return dataclasses.replace(table, header=None, titles=[*table.titles, header])
    return table


def named(table: Table, header: Row) -> list[str]:
    by_name = _by_name(header.cells)
    roles = list(by_name)
    for index, role in enumerate(by_name):
        words = _by_words(table, index)
        if role in QUANTUM_ROLES:
            others = by_name[:index] + by_name[index + 1 :]
            roles[index] = _quantum_role(table, index, role, others)
            if words == "orbit" or (words and roles[index] is None):
                roles[index] = words
        elif role in (None, "occupation", "skip") and words:
            roles[index] = words

    def unknown() -> list[int]:
        return [index for index, role in enumerate(roles) if role is None]

    if not (ENERGY_ROLES | {"proton", "neutron"}) & set(roles):
        levels = [i for i in unknown() if header.cells[i].lower() in ("level", "levels")]
        candidates = [i for i in unknown() if header.cells[i]]
        if len(candidates) == 1 or len(levels) == len(unknown()) == 1:
            roles[candidates[0]] = "energy"
        elif (place := _energies_named_as_a_quantum_number(table, roles)) is not None:
            roles[place] = "energy"
    for index in unknown():
        name = header.cells[index]
        # A slot count of 1, 2, 3, … under an unknown name must not be dropped as an index.
        is_index = name.lower() in _INDEX_NAMES and table.counts_rows(index)
        is_momentum = name == "k" and not all(map(str.isdigit, table.column(index)))
        repeats_orbits = "orbit" in roles and _counts_slots(table, index, roles.index("orbit"))
        nothing_left = {"degeneracy", "occupation"} <= {QUANTITY.get(r or "", r) for r in roles}
        if not (is_index or is_momentum or repeats_orbits or nothing_left):
            cause = f"cannot tell what column {name!r} holds"
            if by_name[index] in ("j", "m"):
                cause += f": {by_name[index]} is half an odd number, and 2{by_name[index]} twice it"
            raise table.error(header.line, f"{cause}; {NAME_THEM}")
    return [role or "skip" for role in roles]


def unnamed(table: Table) -> list[str]:
    line = table.rows[0].line
    roles = [_by_words(table, index) for index in range(table.width)]
    if "orbit" in roles:
        _by_agreement(table, roles)
    elif listed := _as_nlj(table):
        return listed
    numeric = [index for index, role in enumerate(roles) if role is None]
    values = [table.numbers(index) for index in numeric]
    order = [role for role in _UNNAMED_ORDER if role not in roles]
    if len(numeric) > len(order):
        raise table.error(line, f"{len(numeric)} columns have no names; {NAME_THEM}")
    if len(numeric) > 1 and table.counts_rows(numeric[0]):
        raise table.error(line, f"the first column could be an index or the energies; {NAME_THEM}")
    counts = len(numeric) > 1 and order[1] == "degeneracy"
    if counts and not all(value >= 1 and value.is_integer() for value in values[1]):
        raise table.error(
            line, f"the second column holds no degeneracies (1, 2, 3, …); {NAME_THEM}"
        )
    if table.width > 1 and may_start_with_column_numbers(table):
        raise table.error(line, "0, 1, … could be a level or a header; write 0.0, or take it out")
    if len(numeric) == table.width:
        _check_for_count(table, values[0])
    places = dict(zip(numeric, order, strict=False))
    return [role or places[index] for index, role in enumerate(roles)]


def _as_nlj(table: Table) -> list[str] | None:
    """Rows `n l j energy` or `n l 2j energy`, perhaps after an index, show by j = l ± 1/2."""
    has_index = table.width == 5 and table.counts_rows(0)
    if table.width != 4 + has_index or len(table.rows) < 2:
        return None
    n, ell, j, energy = (table.column(index + has_index) for index in range(4))
    # Whole numbers in the last column may be tz, or a weight.
    ell = [str(orbits.LETTERS.index(x)) if x in tuple(orbits.LETTERS) else x for x in ell]
    if not all(map(str.isdigit, n + ell)) or all(x.lstrip("+-").isdigit() for x in energy):
        return None
    for role, scale in (("j", 1), ("2j", 2)):
        twice = zip(map(orbits.twice, ell), map(orbits.twice, j), strict=True)
        if all(x is not None and y and abs(y - scale * x) == scale for x, y in twice):
            return ["skip"] * has_index + ["n", "l", role, "energy"]
    return None


def _by_agreement(table: Table, roles: list[str | None]) -> None:
    """Beside orbits, the degeneracies show by their values, and so does an index before them."""
    place = roles.index("orbit")
    numeric = [index for index, role in enumerate(roles) if role is None]
    if len(numeric) > 1 and numeric[0] < place and table.counts_rows(numeric[0]):
        roles[numeric.pop(0)] = "skip"
    agreeing = [i for i in numeric if _counts_slots(table, i, place)]
    if len(numeric) > 1 and agreeing[:1] == numeric[:1] and numeric[1] not in agreeing:
        roles[agreeing[0]] = "degeneracy"


def _check_for_count(table: Table, energies: list[float]) -> None:
    first, rest = table.rows[0], table.column(0)[1:]
    count = str(len(rest))
    if not rest or count not in first.cells or not all(map(str.isdigit, first.cells)):
        return
    in_order = len(rest) > 1 and energies in (sorted(energies), sorted(energies, reverse=True))
    doubt = f"{' '.join(first.cells)} could be a level or the number of levels"
    remedy = f"write {first.cells[0]}.0, or start the line with #"
    stands_out = not any(cell.lstrip("-").isdigit() for cell in rest)
    if stands_out and (table.width == 1 or (first.cells[0] == count and not in_order)):
        raise table.error(first.line, f"{doubt}; {remedy}")
    if not in_order or stands_out:
        table.warn(first.line, f"{doubt}, and is read as a level; {remedy}")


def may_start_with_column_numbers(table: Table) -> bool:
    """pandas heads unnamed columns with 0, 1, …, and would write a level of zero as 0.0."""
    rest = table.column(0)[1:]
    numbered = table.header is None and table.rows[0].cells == list(map(str, range(table.width)))
    return numbered and bool(rest) and not any(cell.lstrip("-").isdigit() for cell in rest)
