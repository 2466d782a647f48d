"""From the columns of a table to levels and counts that make sense."""

import bisect
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import cells, doubts, headings, orbits, quantum_numbers, roles, spectra
from rgjax._files.levels.cells import Row
from rgjax._files.levels.lines import SPECIES_HEADING
from rgjax._files.levels.orbits import SPECIES, choose_species
from rgjax._files.levels.roles import QUANTITY
from rgjax._files.levels.table import Table
from rgjax._models.shells import Shells, shells_of

_MAX_COUNT = 10**9
_MOST_COLUMNS = 256
_FRACTION = re.compile(r"[-+]?\d*[.,]0*[1-9][\deE+-]*")


def read(
    table: Table,
    species: str | None,
    columns: Sequence[str] | None,
    pair_energies: bool,
    fermion_degeneracy: bool,
) -> Shells:
    """Where the caller names the `columns`, the header and the titles have no say."""
    table = _one_row_as_column(table.headed(_are_names), columns)
    has_energies = any(headings.role(x or "") in headings.ENERGY_ROLES for x in table.names)
    # A header may name the levels, as that of a Nilsson diagram does.
    if spectra.name_levels(table.names) and not (columns or species or has_energies):
        if table.rows[1:]:
            cause = "has a spectrum in each row; keep one row, or sweep it as `spectra`"
            raise table.error(cause, table.rows[1].line)
        reading = spectra.of_table(table, None, pair_energies)
        return reading._replace(levels=reading.levels[0] / (2 if pair_energies else 1))
    if len(table.names) > _MOST_COLUMNS:
        raise table.error(f"has {len(table.names)} columns; give a row for each level")
    found = roles.given(table, columns) if columns else roles.of_columns(table)
    if not columns and not {"orbit", "j", "2j"} & {*found} and (labels := _in_comments(table)):
        table, found = table.with_column("orbit", labels), [*found, "orbit"]
    if not {"species", *SPECIES} & {*found} and (owners := _under_headings(table)):
        table, found = table.with_column("species", owners), [*found, "species"]
    if pair_energies:
        found = ["pair-energy" if role == "energy" else role for role in found]
    if fermion_degeneracy:
        found = ["2j+1" if role == "degeneracy" else role for role in found]
    quantities = [QUANTITY.get(role, role) for role in found if role != "skip"]
    quantities += ["energy"] if {*SPECIES} & {*found} else []
    for quantity in ("energy", *quantities):
        if (count := quantities.count(quantity)) != 1:
            cause = f"two columns give the {quantity}" if count else "no column gives the energies"
            raise table.error(f"{cause}; {headings.NAME_THEM}")
    is_doubled = pair_energies or "pair-energy" in found
    doubts.check_units(table)
    if not columns:
        doubts.check_rows(table, found)
        doubts.check_energies(table, is_doubled)

    shells, readings = quantum_numbers.of_rows(table, found, is_told=bool(columns)), {}
    for index in (index for index, role in enumerate(found) if role in headings.ENERGY_ROLES):
        for owner in dict.fromkeys(orbit.species for orbit in shells):
            places = [place for place, orbit in enumerate(shells) if orbit.species == owner]
            part = dataclasses.replace(table, rows=[table.rows[place] for place in places])
            levels = np.array(part.numbers(index)) / (2 if is_doubled else 1)
            reading = _with_counts(part, found, levels, [shells[x] for x in places], bool(columns))
            readings[found[index] if found[index] in SPECIES else owner or ""] = reading
    if "" in readings and species is not None:
        raise InputError(f"species does not apply to {table.path}, which names none")
    held = {
        name: [np.asarray(values).tolist() for values in (*x, x.state, x.blocked)]
        for name, x in readings.items()
    }
    name, whose = choose_species(held, species, table.path)
    reading = readings[name]._noting(whose) if name else readings[name]
    if not any(table.names) and table.rows[0].cells == ["0"]:  # as pandas heads a lone column
        reading = reading._noting(f"the 0 on line {table.rows[0].line} is read as a level")
    return reading._replace(notes=[f"columns: {', '.join(found)}", *reading.notes, *table.notes])


def _are_names(names: list[str]) -> bool:
    is_remark = any(name.endswith(":") or cells.is_number(name) for name in names)
    return not is_remark and (any(map(headings.role, names)) or bool(spectra.name_levels(names)))


def _one_row_as_column(table: Table, columns: Sequence[str] | None) -> Table:
    line, row = table.rows[0]
    is_list = len(columns) == 1 if columns else {*table.names} == {None} and cells.is_number(row[0])
    if table.rows[1:] or not is_list:
        return table
    if not columns and len(row) in (2, 3) and all(map(cells.is_number, row)):
        slots, *pairs = [table.number(table.rows[0], x) for x in range(1, len(row))]
        if slots >= 1 and slots % 1 == 0 and all(x % 1 == 0 and 0 <= x <= slots for x in pairs):
            cause = f"{table.rows[0]} could be {len(row)} levels, or one and its degeneracy"
            raise table.error(f"{cause}; add a header, or give each level a line")
    return dataclasses.replace(table, rows=[Row(line, [cell]) for cell in row], names=[None])


def _in_comments(table: Table) -> list[str] | None:
    """The orbit in each row's comment, if all have one. One such as 0g7 must stand alone."""
    labels = []
    for row in table.rows:
        words = re.findall(r"[^\s,;]+", table.tails.get(row.line, ""))
        words = words if len(words) == 1 else list(filter(orbits.has_half, words))
        if len(words) != 1 or not (orbit := orbits.parse(words[0])) or not orbit.twice_j:
            return None
        labels += words
    return labels if orbits.are_orbits(labels) else None


def _under_headings(table: Table) -> list[str] | None:
    """The species of each row, if lines such as "protons" divide the table."""
    matches = ((line.number, SPECIES_HEADING.fullmatch(line.text)) for line in table.remarks)
    names = {line: match[1].replace(" ", "").lower() for line, match in matches if match}
    starts, first, last = list(names), table.rows[0].line, table.rows[-1].line
    if not names or (starts[0] > last and len({*names.values()}) == 1):
        return None
    if starts[0] > first or starts[-1] > last:
        cause = "cannot tell which levels this heading covers; add a column `species`"
        raise table.error(cause, starts[-1])
    return [names[starts[bisect.bisect(starts, row.line) - 1]] for row in table.rows]


def _with_counts(
    table: Table, found: list[str], levels: np.ndarray, shells: list[orbits.Orbit], is_told: bool
) -> Shells:
    place = {QUANTITY.get(role, role): index for index, role in enumerate(found)}

    def require(sound: np.ndarray, cause: str) -> None:
        if not sound.all():
            row = table.rows[int(np.argmin(sound))]
            raise table.error(f"{cause}, in {row}; correct it, or {headings.NAME_THEM}", row.line)

    def counts(quantity: str, lowest: int = 0) -> np.ndarray | None:
        if quantity not in place:
            return None
        values = np.array(table.numbers(place[quantity]))
        whole = (values == np.round(values)) & (values >= lowest) & (values <= _MAX_COUNT)
        require(whole, f"the {quantity} must be a whole number from {lowest} to {_MAX_COUNT}")
        return values.astype(np.int64)

    slots, state = counts("degeneracy", lowest=1), counts("occupation")
    if slots is not None and "2j+1" in found:
        require(slots % 2 == 0, "a degeneracy 2j + 1 must be even")
        slots //= 2
    doubts.check_lost_slots(table, found, levels, is_told)
    skipped = (table.column(index) for index, role in enumerate(found) if role == "skip")
    names = [x for x in skipped if len({*x}) == len(x) and not any(map(_FRACTION.fullmatch, x))]
    reading = shells_of(levels, slots, state=state, blocked=counts("blocked"), _names=names)
    reading = quantum_numbers.with_slots(table, found, shells, reading)
    if state is not None:
        name = "pairs" if is_told else (table.names[place["occupation"]] or "").lower()
        if name == "state" and len(state) > 1 and table.counts_rows(place["occupation"]):
            if (state <= reading.degeneracy).all():
                raise table.error("`state` could be an index; call the column `index` or `pairs`")
            reading = reading._replace(state=None)._noting("`state` is an index")
        elif reading._has_degeneracy:
            require(state <= reading.degeneracy, "the occupation counts pairs, but is too large")
            if slots is not None and (slots != reading.degeneracy).any() and "pair" not in name:
                cause = "the degeneracies count fermions, so the occupations could too"
                raise table.error(f"{cause}; give them in pairs, and call the column `pairs`")
    if slots is not None and "degeneracy" in found and not (is_told or shells[0].exists):
        doubts.check_degeneracy(table, place["degeneracy"], slots)
    return reading
