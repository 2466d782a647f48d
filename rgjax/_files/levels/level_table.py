"""From the columns of a table to levels and counts that make sense."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import doubts, headings, quantum_numbers, remarks, roles
from rgjax._files.levels.orbits import twice
from rgjax._files.levels.roles import NAME_THEM, QUANTITY
from rgjax._files.levels.species import SPECIES, of_species
from rgjax._files.levels.table import Table
from rgjax._models.shells import Shells, shells_of

_MAX_COUNT = 10**9


def read(
    table: Table,
    species: str | None,
    columns: Sequence[str] | None,
    pair_energies: bool,
    fermion_degeneracy: bool,
) -> Shells:
    if columns:
        found = roles.given(table, columns)
        doubts.warn_of_skipped_orbits(table, found)
    else:
        table = roles.without_a_false_header(table)
        found = roles.named(table, table.header) if table.header else roles.unnamed(table)
        doubts.check_last_row(table, found)
        doubts.warn_of_parameters(table, found)
        doubts.warn_of_quantum_numbers(table, found)
        table, found = remarks.with_columns(table, found)
        if "pair-energy" not in found and not pair_energies:
            pair_energies = remarks.means_pair_energies(table, _unknown_name(table, found))
    table, found = remarks.with_species(table, found)
    if pair_energies:
        found = ["pair-energy" if role == "energy" else role for role in found]
    if fermion_degeneracy:
        found = ["2j+1" if role == "degeneracy" else role for role in found]
    found = _without_doubtful_labels(table, found)
    _check_roles(table, found)

    shells = quantum_numbers.of_rows(table, found)
    readings = {}
    for name, places, column in _species_in(found, [orbit.species for orbit in shells]):
        part = dataclasses.replace(table, rows=[table.rows[place] for place in places])
        is_doubled = "pair-energy" in found or pair_energies
        reading = shells_of(np.array(part.numbers(column)) / (2 if is_doubled else 1))
        reading = _with_counts(part, found, reading)
        if not columns:
            doubts.warn_of_lost_slots(part, found, reading.levels)
        if "degeneracy" in found and not (columns or shells[0].exists):
            remarks.check_degeneracy(part, reading.degeneracy)
        reading = quantum_numbers.with_slots(part, found, [shells[i] for i in places], reading)
        readings[name] = _with_sound_state(part, reading)
    if "" in readings and species is not None:
        raise InputError(f"species does not apply to {table.path}, which names none")
    reading = readings[""] if "" in readings else of_species(readings, species, table.path)

    notes = [f"columns: {', '.join(found)}", *reading.notes, *remarks.notes(table)]
    # This is too ordinary a first level to refuse.
    if table.width == 1 and roles.may_start_with_column_numbers(table):
        notes.append(f"the 0 on line {table.rows[0].line} is read as a level, not a header")
    return reading._replace(notes=notes)


def _species_in(found: list[str], owners: list[str | None]) -> list[tuple[str, list[int], int]]:
    """Each species ("" if none is named), with its rows and its column of energies."""
    everyone = list(range(len(owners)))
    if set(SPECIES) & set(found):
        return [(name, everyone, found.index(name)) for name in SPECIES if name in found]
    column = [QUANTITY.get(role, role) for role in found].index("energy")
    return [
        (name or "", [place for place in everyone if owners[place] == name], column)
        for name in (*SPECIES, None)
        if name in owners
    ]


def _unknown_name(table: Table, found: list[str]) -> str:
    name = table.header.cells[found.index("energy")] if table.header and "energy" in found else ""
    return "" if headings.role(name) else name


def _without_doubtful_labels(table: Table, found: list[str]) -> list[str]:
    """Labels such as 7/2+ give j, or the Ω of a deformed orbit, which has one slot."""
    if "halves" in found:
        column = table.column(found.index("halves"))
        if not {"degeneracy", "2j+1", "orbit", "j", "2j", "m", "2m"} & set(found):
            raise table.error(
                table.rows[0].line,
                f"labels such as {column[0][:20]!r} may imply degeneracies; add a column of them, "
                "or name this one `j` or `skip` in `columns`",
            )
        twice_j = [twice(cell) for cell in column]
        if "orbit" in found and not {"j", "2j"} & set(found):
            # These labels repeat the orbits' j. If they were Ω instead, an orbit would have a row
            # for each.
            labels = table.column(found.index("orbit"))
            if len(set(labels)) == len(labels) and all(twice_j):
                return ["j" if role == "halves" else role for role in found]
        unchecked = "degeneracy" in found and not {"orbit", "j", "2j"} & set(found)
        if unchecked and [x and x + 1 for x in twice_j] == table.numbers(found.index("degeneracy")):
            return ["j" if role == "halves" else role for role in found]
    return ["skip" if role == "halves" else role for role in found]


def _check_roles(table: Table, found: list[str]) -> None:
    line = (table.header or table.rows[0]).line
    quantities = [QUANTITY.get(role, role) for role in found if role != "skip"]
    quantities += ["energy"] * bool(set(SPECIES) & set(found))
    for quantity in quantities:
        if quantities.count(quantity) > 1:
            raise table.error(line, f"two columns give the {quantity}; {NAME_THEM}")
    if "energy" not in quantities:
        raise table.error(line, f"no column gives the energies; {NAME_THEM}")
    for name in table.header.cells if table.header and table.unit else ():
        if headings.unit(name) not in (None, table.unit):
            raise table.error(line, f"mixes {headings.unit(name)} with {table.unit}; use one unit")


def _with_counts(table: Table, found: list[str], reading: Shells) -> Shells:
    place = {QUANTITY.get(role, role): index for index, role in enumerate(found)}
    degeneracy = _counts(table, place, "degeneracy", lowest=1)
    if degeneracy is not None and "2j+1" in found:
        _require(table, degeneracy % 2 == 0, "a degeneracy 2j + 1 must be even")
        degeneracy //= 2
    state, blocked = _counts(table, place, "occupation"), _counts(table, place, "blocked")
    name = table.header.cells[place["occupation"]] if table.header and state is not None else ""
    if name.lower() == "state" and len(table.rows) > 1 and table.counts_rows(place["occupation"]):
        fits = np.all(state <= (1 if degeneracy is None else degeneracy))  # type: ignore[operator]
        outcome = "read as the pairs on each level" if fits else "skipped"
        cause = f"the column {name!r} looks like an index, and is {outcome}"
        table.warn(table.rows[0].line, f"{cause}; call it `index` or `pairs` to say which it is")
        state = state if fits else None
    return reading._replace(degeneracy=degeneracy, state=state, blocked=blocked)


def _with_sound_state(table: Table, reading: Shells) -> Shells:
    if reading.state is not None and reading._has_degeneracy:
        cause = "the occupation counts pairs, and exceeds the slots"
        _require(table, reading.state <= reading.degeneracy, cause)
    return reading


def _counts(
    table: Table, place: dict[str, int], quantity: str, lowest: int = 0
) -> np.ndarray | None:
    if quantity not in place:
        return None
    values = np.array(table.numbers(place[quantity]))
    whole = (values == np.round(values)) & (values >= lowest) & (values <= _MAX_COUNT)
    _require(table, whole, f"the {quantity} must be a whole number from {lowest} to {_MAX_COUNT}")
    return values.astype(np.int64)


def _require(table: Table, sound: np.ndarray, cause: str) -> None:
    if not sound.all():
        row = table.rows[int(np.argmin(sound))]
        raise table.error(row.line, f"{cause}, in {' '.join(row.cells)[:60]!r}")
