"""Level files: which column is which, and whether its values make sense."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files import cells
from rgjax._files.arrays import NPY_SIGNATURE, read_npy, require_real
from rgjax._files.cells import COLUMN_ROLES, DecimalMark
from rgjax._files.table import Row, Table, parse_table
from rgjax._files.text import MEGABYTE, decode, read_bytes
from rgjax._limits import MAX_LEVELS

_MAX_COUNT = 10**9
_UNNAMED_ORDER = ("energy", "degeneracy", "occupation")
_QUANTITY = {"pair-energy": "energy", "2j+1": "degeneracy"}
_NAME_THEM = f"name the columns in a header or with `columns` ({', '.join(COLUMN_ROLES)})"


@dataclasses.dataclass(frozen=True)
class LevelFile:
    """Single-particle energies and pair counts, with `notes` on how they were read."""

    levels: np.ndarray
    degeneracy: np.ndarray | None
    state: np.ndarray | None
    blocked: np.ndarray | None
    notes: list[str]


def read_levels(
    path: Path,
    *,
    columns: Sequence[str] | None = None,
    decimal: DecimalMark | None = None,
    pair_energies: bool = False,
    fermion_degeneracy: bool = False,
) -> LevelFile:
    content = read_bytes(path, MEGABYTE)
    if content.startswith(NPY_SIGNATURE):
        table = _array_table(read_npy(path, content), path)
    else:
        width = len(columns) if columns else None
        table = parse_table(decode(content, path), path, decimal=decimal, width=width)
    table = _one_row_as_column(table, columns)
    _check_size(len(table.rows), path)

    if columns:
        roles = _given_roles(table, columns)
    else:
        roles = _named_roles(table, table.header) if table.header else _unnamed_roles(table)
    _check_units(table)
    if pair_energies:
        roles = ["pair-energy" if role == "energy" else role for role in roles]
    if fermion_degeneracy:
        roles = ["2j+1" if role == "degeneracy" else role for role in roles]
    return _level_file(table, roles)


def _check_size(count: int, path: Path) -> None:
    if not 1 <= count <= MAX_LEVELS:
        raise InputError(f"{path} holds {count} levels; the limits are 1 and {MAX_LEVELS}")


def _array_table(array: np.ndarray, path: Path) -> Table:
    """Send an array down the same road as text; its rows count as lines."""
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(f"{path} must hold one or two axes, not the shape {array.shape}")
    _check_size(len(array) if array.size else 0, path)
    if array.dtype.names:
        header, records = Row(1, list(array.dtype.names)), array.tolist()
    else:
        require_real(array, path)
        header, records = None, array.reshape(len(array), -1).tolist()
    rows = [Row(line, list(map(str, record))) for line, record in enumerate(records, start=1)]
    return Table(path, header, rows, [], "point")


def _one_row_as_column(table: Table, columns: Sequence[str] | None) -> Table:
    header = table.header
    stem = cells.stem(header.cells) if header else None
    one_quantity = len(columns) == 1 if columns else header is None or stem
    if len(table.rows) > 1 or not one_quantity:
        return table
    line, values = table.rows[0]
    header = Row(header.line, [stem]) if header and stem else None
    return dataclasses.replace(table, header=header, rows=[Row(line, [cell]) for cell in values])


def _given_roles(table: Table, columns: Sequence[str]) -> list[str]:
    roles = []
    for name in columns:
        role = cells.column_role(name)
        if role is None:
            raise InputError(f"columns: {name!r} is not one of {', '.join(COLUMN_ROLES)}")
        roles.append(role)
    if len(roles) != table.width:
        cause = f"has {table.width} column(s), but `columns` names {len(roles)}"
        raise table.error(table.rows[0].line, cause)
    return roles


def _named_roles(table: Table, header: Row) -> list[str]:
    roles = [cells.column_role(name) for name in header.cells]
    for index, role in enumerate(roles):
        if role in (None, "occupation") and _holds_labels(table, index):
            roles[index] = "skip"

    def unknown() -> list[int]:
        return [index for index, role in enumerate(roles) if role is None]

    if not {"energy", "pair-energy"} & set(roles):
        levels = [i for i in unknown() if header.cells[i].lower() in ("level", "levels")]
        candidates = [i for i in unknown() if header.cells[i]]
        if len(candidates) == 1 or len(levels) == len(unknown()) == 1:
            roles[candidates[0]] = "energy"
    for index in unknown():
        name = header.cells[index]
        # A slot count of 1, 2, 3, … under an unknown name must not be dropped as an index.
        index_name = name.lower() in ("", "i", "j", "k", "n", "level", "shell", "number")
        nothing_left = {"degeneracy", "occupation"} <= {_QUANTITY.get(r or "", r) for r in roles}
        if not ((index_name and table.counts_rows(index)) or nothing_left):
            raise table.error(header.line, f"cannot tell what column {name!r} holds; {_NAME_THEM}")
    return [role or "skip" for role in roles]


def _unnamed_roles(table: Table) -> list[str]:
    line = table.rows[0].line
    numeric = [index for index in range(table.width) if not _holds_labels(table, index)]
    values = [table.numbers(index) for index in numeric]
    if len(numeric) > len(_UNNAMED_ORDER):
        raise table.error(line, f"{len(numeric)} columns have no names; {_NAME_THEM}")
    if len(numeric) > 1 and table.counts_rows(numeric[0]):
        raise table.error(line, f"the first column could be an index or the energies; {_NAME_THEM}")
    if len(numeric) > 1 and not all(value >= 1 and value.is_integer() for value in values[1]):
        raise table.error(
            line, f"the second column holds no degeneracies (1, 2, 3, …); {_NAME_THEM}"
        )
    if table.width > 1 and _may_start_with_column_numbers(table):
        raise table.error(line, "0, 1, … could be a level or a header; write 0.0, or take it out")
    if table.width == 1 and numeric:
        first, *rest = table.column(0)
        if first == str(len(rest)) and not any(cell.lstrip("-").isdigit() for cell in rest):
            raise table.error(
                line,
                f"{first} could be a level or the number of levels; "
                f"write {first}.0, or start the line with #",
            )
    roles = dict(zip(numeric, _UNNAMED_ORDER, strict=False))
    return [roles.get(index, "skip") for index in range(table.width)]


def _may_start_with_column_numbers(table: Table) -> bool:
    """pandas heads unnamed columns with 0, 1, …, and would write a level of zero as 0.0."""
    rest = table.column(0)[1:]
    numbered = table.header is None and table.rows[0].cells == list(map(str, range(table.width)))
    return numbered and bool(rest) and not any(cell.lstrip("-").isdigit() for cell in rest)


def _holds_labels(table: Table, index: int) -> bool:
    return all(cells.is_label(cell) for cell in table.column(index) if cell)


def _check_units(table: Table) -> None:
    for index in range(table.width):
        units = table.column(index)
        if all(map(cells.is_unit, units)):
            for row, unit in zip(table.rows, units, strict=True):
                if unit != units[0]:
                    raise table.error(row.line, f"mixes {unit} with {units[0]}; use one unit")


def _level_file(table: Table, roles: list[str]) -> LevelFile:
    line = (table.header or table.rows[0]).line
    place: dict[str, int] = {}
    for index, role in enumerate(roles):
        quantity = _QUANTITY.get(role, role)
        if quantity in place and role != "skip":
            raise table.error(line, f"two columns give the {quantity}; {_NAME_THEM}")
        place[quantity] = index
    if "energy" not in place:
        raise table.error(line, f"no column gives the energies; {_NAME_THEM}")

    levels = np.array(table.numbers(place["energy"])) / (2 if "pair-energy" in roles else 1)
    degeneracy = _counts(table, place, "degeneracy", lowest=1)
    if degeneracy is not None and "2j+1" in roles:
        _require(table, degeneracy % 2 == 0, "a degeneracy 2j + 1 must be even")
        degeneracy //= 2
    state, blocked = _counts(table, place, "occupation"), _counts(table, place, "blocked")
    if state is not None and degeneracy is not None:
        _require(table, state <= degeneracy, "the occupation counts pairs, and exceeds the slots")

    notes = [f"columns: {', '.join(roles)}"]
    if table.decimal == "comma":
        notes.append("decimal commas")
    # Too ordinary a first level to refuse.
    if table.width == 1 and _may_start_with_column_numbers(table):
        notes.append(f"the 0 on line {line} is read as a level, not a header")
    if table.titles:
        notes.append(f"skipped as a title: line {', '.join(map(str, table.titles[:10]))}")
    return LevelFile(levels, degeneracy, state, blocked, notes)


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
