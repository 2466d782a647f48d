"""A sheet of an .xlsx workbook, as a table."""

import csv
import dataclasses
import datetime
import io
import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

from rgjax._errors import InputError
from rgjax._files.levels.cells import DecimalMark
from rgjax._files.levels.table import Table, parse_table
from rgjax._files.text import MEGABYTE

_LARGEST_UNPACKED = 64 * MEGABYTE
_MOST_CELLS = 2**21


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def read_table(
    path: Path, content: bytes, sheet: str | None, decimal: DecimalMark | None, width: int | None
) -> Table:
    text, name = _sheet_text(path, content, sheet, decimal)
    table = parse_table(text, path, decimal=decimal, width=width, delimiter="\t")
    return dataclasses.replace(table, notes=[f"sheet {name}", *table.notes])


def _cell_text(value: Any, decimal: DecimalMark | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else " ".join(str(value).split())
    # Beside decimal commas in cells of text, 1.234 would pass for a thousand and more.
    text = str(value) + "0" * (str(value)[-4:-3] == ".")
    return text.replace(".", ",") if decimal == "comma" else text


def _sheet_text(
    path: Path, content: bytes, name: str | None, decimal: DecimalMark | None
) -> tuple[str, str]:
    """The text and the name of that sheet, or of the only one that holds numbers."""
    sheets = _sheets(path, content, formulas=False)
    filled = [
        title
        for title, rows in sheets.items()
        if any(character.isdigit() for row in rows for cell in row for character in str(cell))
    ]
    if name is None and len(filled) == 1:
        name = filled[0]
    if name not in sheets:
        if not filled:
            raise InputError(f"{path} holds no numbers")
        asked = "several sheets" if name is None else f"no sheet {name!r}"
        raise InputError(f"{path} has {asked}; choose with `sheet` among {', '.join(filled)}")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    formulas = _sheets(path, content, formulas=True)[name]
    for line, (row, written) in enumerate(zip(sheets[name], formulas, strict=True), start=1):
        for value, formula in zip(row, written, strict=True):
            if value is None and formula is not None:
                cause = "has a formula with no stored value; open and save it in a spreadsheet"
                raise InputError(f"{path}, line {line}: {cause}")
            if isinstance(value, datetime.date) and any(isinstance(x, float | int) for x in row):
                cause = "has a date, which may have been a fraction such as 7/2; enter it as text"
                raise InputError(f"{path}, line {line}: {cause}")
        writer.writerow(_cell_text(value, decimal) for value in row)
    return text.getvalue(), name


def _sheets(path: Path, content: bytes, formulas: bool) -> dict[str, list[tuple[Any, ...]]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f'{path} is a workbook; install rgjax with its extra "xlsx", or save it as CSV'
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED:
                raise ValueError("it is too large when unpacked")
            warnings.simplefilter("ignore")  # about styles and extensions, not values
            book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=not formulas)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # zipfile and the XML parsers raise many kinds
        raise InputError(f"{path} is not a readable workbook: {error}") from None


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    rows, cells = [], 0
    for row in itertools.islice(sheet.iter_rows(values_only=True), _MOST_CELLS):
        rows.append(tuple(row))
        if (cells := cells + len(row)) > _MOST_CELLS:
            raise ValueError(f"the sheet {sheet.title} has too many cells")
    return rows
