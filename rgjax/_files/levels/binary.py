"""Tables that are no text: .npy arrays, and the sheets of .xlsx workbooks."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels.cells import DecimalMark, Row, line_error
from rgjax._files.text import MEGABYTE

NPY_SIGNATURE = b"\x93NUMPY"
_LARGEST_UNPACKED = 64 * MEGABYTE
_MOST_CELLS = 2**21


def read_npy(path: Path, content: bytes | None = None) -> np.ndarray:
    """Parse `content`, or without it map the file, so that its size does not matter."""
    try:
        array = np.load(io.BytesIO(content)) if content else np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable .npy array of numbers: {error}") from None
    if array.dtype.kind not in "iuf" and not (array.dtype.names and array.ndim == 1):
        raise InputError(f"{path} must hold real numbers, not {array.dtype}")
    return array


def array_rows(array: np.ndarray, path: Path) -> tuple[list[str], list[Row]]:
    """The names of an array's fields, and its rows, which count as lines."""
    if array.ndim not in (1, 2) or not 0 < array.size <= _MOST_CELLS:
        raise InputError(f"{path} must be a table of one or two axes, not of shape {array.shape}")
    records = (array if array.dtype.names else array.reshape(len(array), -1)).tolist()
    rows = [Row(line, list(map(str, record))) for line, record in enumerate(records, start=1)]
    return list(array.dtype.names or ()), rows


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def sheet_text(
    path: Path, content: bytes, name: str | None, decimal: DecimalMark | None
) -> tuple[str, str]:
    """The text, between tabs, and the name of that sheet, or of the only one that holds numbers."""
    sheets = _sheets(path, content, formulas=False)
    filled = [title for title, rows in sheets.items() if any(map(str.isdigit, str(rows)))]
    # The tables of a Hamiltonian ask for the sheet of their own name, if there are several.
    if len(filled) <= 1 and name in (None, "pairing", "density"):
        name = (filled or list(sheets))[0]
    if (title := next((x for x in sheets if name in (x, x.lower())), None)) is None:
        asked = "several sheets; choose with `sheet`" if name is None else f"no sheet {name!r}"
        raise InputError(f"{path} has {asked} among {', '.join(filled)}")
    rows = zip(sheets[title], _sheets(path, content, formulas=True)[title], strict=True)
    for line, (row, formulas) in enumerate(rows, start=1):
        for value, formula in zip(row, formulas, strict=True):
            if value is None and formula is not None:
                cause = "has a formula with no stored value; open and save it in a spreadsheet"
                raise line_error(path, line, cause)
            if isinstance(value, datetime.date) and any(isinstance(x, float | int) for x in row):
                cause = "has a date, which may have been a fraction such as 7/2; enter it as text"
                raise line_error(path, line, cause)
    return "\n".join("\t".join(_text(x, decimal) for x in row) for row in sheets[title]), title


def _text(value: object, decimal: DecimalMark | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else " ".join(str(value).replace('"', "").split())
    # Beside decimal commas in cells of text, 1.234 would pass for a thousand and more.
    text = f"{value}0" if str(value)[-4:-3] == "." else str(value)
    return text.replace(".", ",") if decimal == "comma" else text


def _sheets(path: Path, content: bytes, formulas: bool) -> dict[str, list[tuple[object, ...]]]:
    try:
        import openpyxl
    except ImportError:
        remedy = 'install rgjax with its extra "xlsx", or save it as CSV'
        raise InputError(f"{path} is a workbook; {remedy}") from None
    sheets: dict[str, list[tuple[object, ...]]] = {}
    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(entry.file_size for entry in entries) > _LARGEST_UNPACKED:
            raise ValueError("it is too large when unpacked")
        with warnings.catch_warnings(action="ignore"):  # Those are of styles, not of values.
            for sheet in openpyxl.load_workbook(io.BytesIO(content), True, data_only=not formulas):
                sheet.reset_dimensions()  # A wrongly stated size would cut the sheet short.
                sheets[sheet.title], count = [], 0
                for row in sheet.iter_rows(values_only=True):
                    sheets[sheet.title].append(tuple(row))
                    if (count := count + 1 + len(row)) > _MOST_CELLS:
                        raise ValueError(f"the sheet {sheet.title} has too many cells")
    except Exception as error:  # zipfile and the XML parsers raise many kinds.
        raise InputError(f"{path} is not a readable workbook: {error}") from None
    return sheets
