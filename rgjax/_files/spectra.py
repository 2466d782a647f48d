"""Files of many spectra, one in each row."""

import hashlib
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.arrays import NPY_SIGNATURE, read_npy, require_real
from rgjax._files.cells import DecimalMark
from rgjax._files.table import parse_table
from rgjax._files.text import MEGABYTE, read_text
from rgjax._limits import MAX_LEVELS

_TEXT_LIMIT = 8 * MEGABYTE
_BLOCK_VALUES = 2**20


class SpectraFile:
    """A .npy file is read a slice at a time; a text file is small, and is held whole."""

    def __init__(self, path: Path, decimal: DecimalMark | None = None) -> None:
        self._path = path
        if not path.is_file():
            raise InputError(f"spectra: {path} is not a file")
        with path.open("rb") as stream:
            is_npy = stream.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE
        self._held = None if is_npy else _read_text(path, decimal)
        array = self._array()
        require_real(array, path)
        if array.ndim != 2 or not array.size or array.shape[1] > MAX_LEVELS:
            raise InputError(
                f"{path} must have the shape [spectra, levels], with 1 to {MAX_LEVELS} levels, "
                f"not {list(array.shape)}"
            )
        self.count, self.size = array.shape

    def rows(self, start: int, stop: int) -> np.ndarray:
        return np.array(self._array()[start:stop], dtype="<f8", order="C")

    def digest(self) -> str:
        """Hash the values, and check on the way that they are finite."""
        digest = hashlib.sha256()
        step = _BLOCK_VALUES // self.size
        for start in range(0, self.count, step):
            rows = self.rows(start, start + step)
            finite = np.isfinite(rows).all(axis=1)
            if not finite.all():
                row = start + int(np.argmin(finite))
                raise InputError(f"{self._path}: spectrum {row} has a level that is not finite")
            digest.update(rows.data)
        return digest.hexdigest()

    def _array(self) -> np.ndarray:
        # A mapping that stayed open would count every page read as memory in use.
        return read_npy(self._path) if self._held is None else self._held


def _read_text(path: Path, decimal: DecimalMark | None) -> np.ndarray:
    if path.stat().st_size > _TEXT_LIMIT:
        raise InputError(f"{path} is over {_TEXT_LIMIT // MEGABYTE} MB of text; save it as .npy")
    table = parse_table(read_text(path, _TEXT_LIMIT), path, decimal=decimal)
    first = table.rows[0]
    named = table.header.cells[0] if table.header else None
    counts = len(table.rows) > 1 and table.counts_rows(0)
    if named == "" or (counts and first.cells[0].isdigit()):
        raise table.error(first.line, "the first column could be an index; take it out")
    if len(table.rows) > 1 and first.cells == list(map(str, range(table.width))):
        raise table.error(first.line, "0, 1, 2, … could be a header; take it out, or write 0.0")
    return np.column_stack([table.numbers(index) for index in range(table.width)])
