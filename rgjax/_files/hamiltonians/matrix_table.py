"""A symmetric matrix between known levels: whole, one triangle, or rows `i j value`.

The number of levels is known, so each layout is tried, and exactly one reading must remain.
"""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgjax._errors import InputError
from rgjax._files.hamiltonians.level_names import LevelNames
from rgjax._files.levels import cells, margins
from rgjax._files.levels.arrays import NPY_SIGNATURE, read_npy, require_real
from rgjax._files.levels.cells import DecimalMark, Row, line_error
from rgjax._files.levels.table import decimal_mark, split_cells
from rgjax._files.text import GROWTH, decode
from rgjax._runtime.machine import require_room

_SAME = 1e-6  # against the largest entry; that much is the rounding of printed digits
_BLANK = re.compile(r"[-.*]*")
_NESTED = re.compile(r"\s*(array\()?[\[{]\s*[\[{]")


class Matrix(NamedTuple):
    """The matrix in the order of the levels, how it was laid out, and the `words` around it."""

    values: np.ndarray
    layout: str
    words: str = ""
    doubt: str | None = None


def _symmetric(values: np.ndarray, layout: str, path: Path) -> Matrix:
    """Fill each NaN from across the diagonal, or else with 0."""
    values = np.where(np.isnan(values), values.T, values)
    missing = int(np.triu(np.isnan(values)).sum())
    values = np.nan_to_num(values) / 2
    if (miss := abs(values - values.T)).max() > _SAME * abs(values).max():
        i, j = np.unravel_index(miss.argmax(), miss.shape)
        raise InputError(
            f"{path} must be symmetric, but between levels {i + 1} and {j + 1} it has "
            f"{2 * values[i, j]:g} and {2 * values[j, i]:g}; correct one, or keep one triangle"
        )
    doubt = f"{missing} entries are not listed, and so are 0" if missing else None
    return Matrix(values + values.T, layout, doubt=doubt)


def _square(values: np.ndarray, layout: str, path: Path) -> Matrix:
    """A whole matrix; one triangle of it may be zeros, as `numpy.triu` leaves it."""
    below = np.tri(len(values), k=-1, dtype=bool)
    for empty, name in ((below, "upper"), (below.T, "lower")):
        if not values[empty].any() and np.nan_to_num(values[empty.T]).any():
            values, layout = np.where(empty, np.nan, values), f"its {name} triangle, mirrored"
    return _symmetric(values, layout, path)


class _Layouts:
    """The readings of some rows of cells. Each raises an `InputError` if it does not fit."""

    def __init__(self, rows: list[Row], names: LevelNames, path: Path, mark: DecimalMark) -> None:
        self._rows, self._names, self._path, self._mark = rows, names, path, mark
        self._size = len(names.slots)

    def _number(self, cell: str, line: int) -> float:
        value = cells.number(cell, self._mark)
        if value is None or not math.isfinite(value):
            cause = f"{cell[:40]!r} is not a finite real number with a decimal {self._mark}"
            raise line_error(self._path, line, cause if cell else "a cell is empty")
        return value

    def _body(self, is_data: Callable[[Row], bool]) -> tuple[list[Row], list[Row]]:
        """The titles and the header, and the rows from the first that is data."""
        start = next((i for i, row in enumerate(self._rows) if is_data(row)), len(self._rows))
        return self._rows[:start], self._rows[start:]

    def _require_titles(self, rows: Sequence[Row]) -> None:
        for row in rows:
            if (
                not cells.is_label(next(filter(None, row.cells)))
                or sum(map(cells.is_number, row.cells)) > len(row.cells) / 2
            ):
                cause = "fits no row of the table; if it is a title, start the line with #"
                raise line_error(self._path, row.line, f"{' '.join(row.cells)[:40]!r} {cause}")

    def _without_sizes(self, rows: list[Row], *sizes: list[int]) -> list[Row]:
        stated = [cell for cell in rows[0].cells if cell] if rows else None
        return rows[any(stated == list(map(str, x)) for x in sizes) :]

    def grid(self) -> Matrix:
        size = self._size
        above, rows = self._rows[:-size], self._rows[-size:]
        data = [row for row in self._rows if _has_values(row)]
        wrong = InputError(
            f"{self._path} has {len(data)} rows of numbers, but there are {size} levels; give a "
            "row for each, with the diagonal, or rows `i j value`"
        )
        for row in rows if len(data) < size else ():
            if not _has_values(row) and any(map(cells.is_number, row.cells)):
                cause = "is not a row of numbers, with at most a label before them"
                raise line_error(self._path, row.line, f"{' '.join(row.cells)[:40]!r} {cause}")
        if len(data) < size or len(data) > size + 2:
            raise wrong
        counts = [sum(not _BLANK.fullmatch(cell) for cell in row.cells) for row in rows]
        shapes = {
            "a whole matrix": [size] * size,
            "its lower triangle": [*range(1, size + 1)],
            "its upper triangle": [*range(size, 0, -1)],
        }
        misses = {
            (name, extra): [i for i in range(size) if counts[i] != shape[i] + extra]
            for name, shape in shapes.items()
            for extra in (0, 1)
        }
        layout, has_labels = min(misses, key=lambda key: len(misses[key]))
        for i in misses[layout, has_labels][:1]:
            cause = f"has {counts[i]} cells, where {layout} of {size} levels has"
            raise line_error(self._path, rows[i].line, f"{cause} {shapes[layout][i] + has_labels}")
        labels = [row.cells[0] for row in rows] if has_labels else None
        header = self._header(above[-1]) if above else None
        titles = [
            x
            for x in above[: len(above) - bool(header)]
            if self._without_sizes([x], [size], [size, size])
        ]
        if (
            any(map(_has_values, titles))
            and len(data) > size
            and not cells.is_label(titles[-1].cells[0])
        ):
            raise wrong
        self._require_titles(titles)
        down, across = (
            self._names.order(x or labels or header, self._path) for x in (labels, header)
        )
        values = np.full((size, size), np.nan)
        for i, row in enumerate(rows):
            first = i * (layout == "its upper triangle")
            own = row.cells[has_labels:]
            own = own[first:] if len(own) == size else own
            count = shapes[layout][i]
            values[down[i], across[first : first + count]] = [
                self._number(x, row.line) for x in own[:count]
            ]
        remark = self._names.remark(labels or header)
        found = _square(values, layout, self._path)
        return found._replace(layout=found.layout + remark)

    def _header(self, row: Row) -> list[str] | None:
        """The labels of the columns, which may follow a cell in the corner."""
        filled = [cell for cell in row.cells if cell]
        labels = filled[-self._size :]
        fits = len(filled) - self._size in (0, 1) and self._names.are_labels(labels)
        return labels if fits else None

    def entries(self) -> Matrix:
        def is_entry(row: Row) -> bool:
            return (
                len(row.cells) > 2
                and _has_values(Row(0, row.cells[2:]))
                and all(map(self._names.is_name, row.cells[-3:-1]))
            )

        titles, rows = self._body(is_entry)
        size = self._size
        if (
            len(rows) > 1
            and re.fullmatch(r"\d+", rows[0].cells[-1])
            and not re.fullmatch(r"\d+", rows[-1].cells[-1])
        ):
            rows = self._without_sizes(rows, [size, size, len(rows) - 1])
        if not rows:
            raise InputError(f"{self._path} has no row `i j value` that names two of the levels")
        self._require_titles([x for x in titles if self._without_sizes([x], [size], [len(rows)])])
        # A data frame puts its own index first.
        if all(len(row.cells) == 4 and row.cells[0] == str(i) for i, row in enumerate(rows)):
            rows = [Row(row.line, row.cells[1:]) for row in rows]
        for row in rows:
            if len(row.cells) != 3:
                cause = f"must be `i j value`, not {' '.join(row.cells)[:40]!r}"
                raise line_error(self._path, row.line, cause)
        place, remark = self._names.places([x for row in rows for x in row.cells[:2]], self._path)
        values = np.full((size, size), np.nan)
        for line, (i, j, cell) in rows:
            value, earlier = self._number(cell, line), values[place[i], place[j]]
            if not math.isnan(earlier) and earlier != value:
                raise line_error(self._path, line, f"the entry {i} {j} was {earlier:g}; keep one")
            values[place[i], place[j]] = value
        return _symmetric(values, f"rows `i j value`{remark}", self._path)

    def wrapped(self) -> Matrix:
        """All entries in lines of any length, as Fortran writes them; symmetry confirms it."""
        titles, rows = self._body(lambda row: all(map(cells.is_number, row.cells)))
        self._require_titles(titles)
        if len(rows) == self._size or sum(len(row.cells) for row in rows) != self._size**2:
            raise InputError(f"{self._path} does not hold {self._size**2} numbers")
        values = [self._number(cell, row.line) for row in rows for cell in row.cells]
        return _symmetric(np.reshape(values, (self._size, -1)), "a whole matrix", self._path)


def _has_values(row: Row) -> bool:
    """Whether all cells but the first, which may be a label, are numbers or blank."""
    filled = [cell for cell in row.cells if not _BLANK.fullmatch(cell)]
    return bool(filled) and all(
        cells.is_number(x) or cells.is_missing(x) for x in filled[1:] or filled
    )


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the empty cells that end a row, and the columns that are empty throughout."""
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    ends = (max((i for i, cell in enumerate(row.cells) if cell), default=-1) for row in rows)
    return [
        Row(row.line, [row.cells[i] for i in used if i <= end])
        for row, end in zip(rows, ends, strict=True)
        if end >= 0
    ]


def _of_rows(rows: list[Row], names: LevelNames, path: Path, mark: DecimalMark) -> Matrix:
    layouts, size = _Layouts(rows, names, path, mark), len(names.slots)
    found, errors = [], []
    for layout in (layouts.grid, layouts.entries, layouts.wrapped):
        try:
            found.append(layout())
        except InputError as error:
            errors.append(error)
    if not found:
        named = sum(len(row.cells) > 1 and all(map(names.is_name, row.cells[:2])) for row in rows)
        is_listed = 2 * named > len(rows) and (len(rows) > size + 1 or len(rows[-1].cells) == 3)
        raise errors[is_listed]
    # Rows such as 1 1 1 are a matrix, and no list that repeats one entry and lacks the rest.
    complete = [x for x in found if x.doubt is None] or found
    if any(not np.array_equal(x.values, complete[0].values) for x in complete):
        raise InputError(
            f"{path} could be {complete[0].layout} or {complete[-1].layout}; label its rows and "
            "columns, or save the matrix as .npy"
        )
    return complete[0]


def _of_array(array: np.ndarray, names: LevelNames, path: Path) -> Matrix:
    require_real(array, path)
    size = len(names.slots)
    if not np.isfinite(array).all():
        raise InputError(f"{path} holds an entry that is not a finite number")
    if array.shape == (size, size):
        return _square(array.astype(float), "a whole matrix", path)
    if array.ndim == 2 and array.shape[1] == 3 and array.size and not (array[:, :2] % 1).any():
        rows = [Row(line, list(map(str, row))) for line, row in enumerate(array.tolist(), 1)]
        return _Layouts(rows, names, path, "point").entries()
    raise InputError(f"{path} has the shape {array.shape}, but {size} levels need {(size, size)}")


def read(content: bytes, path: Path, names: LevelNames, decimal: DecimalMark | None) -> Matrix:
    if content.startswith(NPY_SIGNATURE):
        found = _of_array(read_npy(path, content), names, path)
    else:
        require_room(GROWTH * len(content), f"reading {path}", "save it as .npy")
        text = decode(content, path)
        if nested := _NESTED.match(text):
            text = re.sub(r"[\[\]{})]", " ", text[nested.end() :])
        rows, comments, delimiter = split_cells(text, path, decimal, len(names.slots))
        rows, units = margins.without_units(rows)
        if not (rows := _trimmed(rows)):
            raise InputError(f"{path} holds no numbers")
        found = _of_rows(rows, names, path, decimal or decimal_mark(rows, delimiter, path))
        words = (
            " ".join(x for x in row.cells if not cells.is_number(x) or x == "0") for row in rows
        )
        found = found._replace(words="\n".join([*comments, *words, *set(units.values())]))
    if found.doubt:
        warnings.warn(f"{path}: {found.doubt}; list them, if that is meant", stacklevel=2)
    return found
