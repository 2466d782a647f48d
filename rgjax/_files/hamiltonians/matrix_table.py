"""A symmetric matrix between known levels: whole, one triangle, or rows `i j value`.

The number of levels is known, so each layout is tried, and exactly one reading must remain.
"""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians import level_names
from rgjax._files.levels import binary, cells
from rgjax._files.levels import table as tables
from rgjax._files.levels.cells import DecimalMark, Row
from rgjax._files.levels.table import Table
from rgjax._files.text import GROWTH, read_unpacked
from rgjax._limits import MAX_INTERACTION_BYTES
from rgjax._models.shells import Shells
from rgjax._runtime.machine import require_room

_SAME = 1e-6  # against the largest entry; that much is the rounding of printed digits


class Matrix(NamedTuple):
    """The matrix in the order of the levels, how it was laid out, and the `words` around it."""

    values: np.ndarray
    layout: str
    words: str = ""


def _symmetric(values: np.ndarray, layout: str, path: Path) -> Matrix:
    """Fill each NaN from across the diagonal, and so a triangle of zeros, as from `numpy.triu`."""
    for empty in (below := np.tri(len(values), k=-1, dtype=bool), below.T):
        if not values[empty].any() and values[empty.T].any() and layout == "a whole matrix":
            values, layout = np.where(empty, np.nan, values), "one triangle, mirrored"
    values = np.nan_to_num(np.where(np.isnan(values), values.T, values)) / 2
    if (miss := abs(values - values.T)).max() > _SAME * abs(values).max():
        i, j = np.unravel_index(miss.argmax(), miss.shape)
        pair = f"levels {i + 1} and {j + 1} it has {2 * values[i, j]:g} and {2 * values[j, i]:g}"
        raise InputError(f"{path} must be symmetric, but between {pair}; keep one triangle")
    return Matrix(values + values.T, layout)


def _order(labels: list[str], others: list[str], shells: Shells, table: Table) -> list[int]:
    """The level of each row or column. Unknown words keep the order of the `others`."""
    ranked = others if {*others} == {*labels} else labels
    places = level_names.places(labels, shells, table) or {x: i for i, x in enumerate(ranked)}
    if len({*places.values()}) < len(labels):
        raise table.error("gives two rows or columns the label of one level")
    return [places[label] for label in labels] or list(range(len(shells.levels)))


def _grid(table: Table, names: Row, shells: Shells) -> Matrix:
    size = len(shells.levels)
    above, rows = table.rows[:-size], table.rows[-size:]
    above = [row for row in above if row.filled not in ([str(size)], [str(size)] * 2)]
    is_header = len(above) == 1 and all(re.fullmatch(r"\d+", x) for x in above[0].filled[-size:])
    if len(rows) < size or (above and not (is_header and len(above[0].filled) >= size)):
        cause = f"has {len(table.rows)} rows of numbers, but there are {size} levels"
        raise table.error(f"{cause}; give a row for each, with the diagonal, or rows `i j value`")
    rows = [Row(x.line, [cell for cell in x.cells if cell.strip("-.*")]) for x in rows]
    if all(row.cells and cells.is_label(row.cells[-1]) for row in rows):  # The labels stand last.
        rows = [Row(line, [row[-1], *row[:-1]]) for line, row in rows]
    shapes = {
        "a whole matrix": [size] * size,
        "its lower triangle": [*range(1, size + 1)],
        "its upper triangle": [*range(size, 0, -1)],
    }
    misses = {
        (name, extra): [i for i in range(size) if len(rows[i].cells) != shape[i] + extra]
        for name, shape in shapes.items()
        for extra in (0, 1)
    }
    layout, start = min(misses, key=lambda key: len(misses[key]))
    if wrong := misses[layout, start]:
        row, count = rows[wrong[0]], shapes[layout][wrong[0]] + start
        cause = f"has {len(row.cells)} cells, where {layout} of {size} levels has {count}"
        raise table.error(cause, row.line)
    labels = [row.cells[0] for row in rows] if start else []
    # The labels of the columns may follow a cell in the corner.
    names = above[0] if above else names
    header = names.filled[-size:] if len(names.filled) - size in (0, 1) else []
    if not (is_header or {*header} == {*labels} or level_names.are_labels(header, shells)):
        header = []
    table.with_titles(names.line if header else 0)
    down = _order(labels or header, labels, shells, table)
    across = _order(header or labels, labels, shells, table)
    values = np.full((size, size), np.nan)
    for i, row in enumerate(rows):
        own = across[i:] if layout == "its upper triangle" else across[: len(row.cells) - start]
        values[down[i], own] = [table.number(row, x) for x in range(start, len(row.cells))]
    found = _symmetric(values, layout, table.path)
    order = "in the order of the levels" if down == sorted(down) else "reordered by its labels"
    return found._replace(layout=f"{found.layout}, {order}")


def _entries(table: Table, names: Row, shells: Shells, at: int) -> Matrix:
    """Rows of two levels and a value, which is their cell `at`."""
    size, rows, level = len(shells.levels), list[Row](), ""
    for row in table.rows:
        # Stacked by pandas, a NaN is blank, and a workbook names the level of a block only once.
        if at == 2 and len(row.cells) == 3 and row.cells[1]:
            row = Row(row.line, [level := row.cells[0] or level, *row.cells[1:]])
        if not (rows and row.cells[2:] == [""]):
            rows.append(Row(row.line, row.filled))
    head, sizes = rows[0].cells, [str(size), str(size), str(len(rows) - 1)]
    are_strangers = {*head[:-1]}.isdisjoint(cell for row in rows[1:] for cell in row.cells)
    # Matrix Market's line of sizes, and the header that pandas gives to a stacked matrix.
    is_counted = head == sizes and not all(row.cells[-1].isdecimal() for row in rows)
    if rows[1:] and (is_counted or head == sizes[:1] or (head[-1] == "0" and are_strangers)):
        rows = rows[1:]
    # A data frame puts its own index first.
    if all(len(row.cells) == 4 and row.cells[0] == str(i) for i, row in enumerate(rows)):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    for row in rows:
        if len(row.cells) != 3:
            raise table.error(f"must be `i j value`, not {row}", row.line)
    is_header = len(names.filled) == 3 and not any(map(cells.is_number, names.filled[:2]))
    table.with_titles(names.line if is_header else 0)
    ends = [row.cells[:at] + row.cells[at + 1 :] for row in rows]
    labels = list(dict.fromkeys(itertools.chain(*ends)))
    if (place := level_names.places(labels, shells, table)) is None:
        if len(labels) != size or ends != [[i, j] for i in labels for j in labels]:
            raise table.error(f"the level file has no {labels[0][:40]!r}; name it there")
        place = {label: index for index, label in enumerate(labels)}
    values = np.full((size, size), np.nan)
    for row, (i, j) in zip(rows, ends, strict=True):
        value, earlier = table.number(row, at), values[place[i], place[j]]
        if not np.isnan(earlier) and earlier != value:
            raise table.error(f"the entry {i} {j} was {earlier:g}; keep one", row.line)
        values[place[i], place[j]] = value
    found = _symmetric(values, "rows `i j value`", table.path)
    if (missing := np.triu(np.isnan(values) & np.isnan(values.T)).sum()) and not is_counted:
        cause = f"{missing} entries are not listed, so the file could be cut off"
        remedy = f"list them as 0, or start with the sizes: `{size} {size} {len(rows)}`"
        raise table.error(f"{cause}; {remedy}", rows[-1].line)
    return found


def read(path: Path, shells: Shells, decimal: DecimalMark | None, sheet: str) -> Matrix:
    content, size = read_unpacked(path, MAX_INTERACTION_BYTES), len(shells.levels)
    if content.startswith(binary.NPY_SIGNATURE):
        array = binary.read_npy(path, content)
        if array.shape == (size, size) and np.isfinite(array).all():
            level_names.places([], shells, Table(path, [Row(1, [])]))
            return _symmetric(array.astype(float), "a whole matrix", path)
        if array.shape[1:] not in ((3,), (size,)):
            raise InputError(f"{path} has the shape {array.shape}, for {size} levels")
    require_room(GROWTH * len(content), f"reading {path}", "save it as .npy")
    table = tables.read(content, path, decimal, size, sheet)
    if table.keyed:
        raise table.error("has keys; give the matrix as plain rows", table.keyed[0].line)
    above = [line for line in table.remarks if line.number < table.rows[0].line]
    # The header is the nearest line that has labels of the levels, or else the nearest with words.
    worded = [x for x in map(table.words, above) if re.search(r"\w", "".join(x.cells))]
    labelled = [x for x in worded if level_names.are_labels(x.filled[-size:], shells)]
    names = (labelled or worded or [Row(0, [""])])[-1]
    found, errors, given = [], [], (table, names, shells)
    for at in (None, 2, 0, 1):
        try:
            found.append(_grid(*given) if at is None else _entries(*given, at))
        except InputError as error:
            errors.append(error)
    if not found:
        is_list = len(table.rows[len(table.rows) // 2].filled) == 3 and (size > 3 or table.rows[4:])
        raise errors[1 if is_list else 0]
    if any(not np.array_equal(x.values, found[0].values) for x in found):
        cause = f"could be read as {found[0].layout}, or with its columns in other roles"
        raise table.error(f"{cause}; label its rows and columns, or save the matrix as .npy")
    words = [line.text for line in table.remarks] + [*table.tails.values(), *table.notes]
    return found[0]._replace(words="\n".join([*words, table.rows[0].filled[0]]))
