"""Files of many spectra, one in each row."""

import collections
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import cells, diagrams, headings, orbits, remarks, roles, workbook
from rgjax._files.levels.arrays import NPY_SIGNATURE, read_npy, require_real
from rgjax._files.levels.cells import DecimalMark, Row
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.table import Table, parse_table
from rgjax._files.text import MEGABYTE, decode, read_unpacked
from rgjax._limits import MAX_LEVELS
from rgjax._models.shells import Shells, shells_of

_NO_LEVEL = re.compile(
    r"(?i)((random|rng)[ _]?)?seed|(\w+[ _])?(id|index|idx|no|nr|number)|i|#|row|unnamed: ?0|label"
    r"|name|notes?|comments?|remarks?|sample|run|trial|reali[sz]ation|spectrum|replica"
    r"|config(uration)?|iter(ation)?|step|case|draw|nucleus|isotope|file(name)?"
)
_SETTING = re.compile(
    r"(?i)[gmnlt]|coupling|pairs|particles|weight|temperature|width|disorder|total|sum|mean"
    r"|(g|coupling|seed)[ _](value|strength|constant)|mass"
)
_SKIP_IT = "take it out, or mark it `skip` in `columns`"
_TEXT_LIMIT = 8 * MEGABYTE
_BLOCK_VALUES = 2**20


class SpectraFile:
    """A .npy file is read a slice at a time; a table is small, and is held whole."""

    def __init__(
        self,
        path: Path,
        decimal: DecimalMark | None = None,
        *,
        columns: Sequence[str] | None = None,
        sheet: str | None = None,
        pair_energies: bool = False,
    ) -> None:
        self._path = path
        if not path.is_file():
            raise InputError(f"spectra: {path} is not a file")
        with path.open("rb") as stream:
            is_npy = stream.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE
        if is_npy and (columns or sheet):
            raise InputError(f"columns and sheet do not apply to {path}, an array of spectra")
        table = None if is_npy else _read_table(path, decimal, sheet)
        self._held = _from_table(table, columns, pair_energies) if table else None
        self.degeneracy = self._held._given_degeneracy if self._held else None
        self.notes = self._held.notes if self._held else ()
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
        return read_npy(self._path) if self._held is None else self._held.levels


def _read_table(path: Path, decimal: DecimalMark | None, sheet: str | None) -> Table:
    if path.stat().st_size > _TEXT_LIMIT:
        raise InputError(f"{path} is over {_TEXT_LIMIT // MEGABYTE} MB of text; save it as .npy")
    content = read_unpacked(path, _TEXT_LIMIT)
    if workbook.is_workbook(content):
        return workbook.read_table(path, content, sheet, decimal, None)
    return parse_table(decode(content, path), path, decimal=decimal)


def _names(table: Table) -> Row | None:
    """The header, or else the nearest line above the data that has a name for each column."""
    above = [row for row in (*table.titles, *table.comments) if row.line < table.rows[0].line]
    above.sort(reverse=True)
    for line, words in [table.header] if table.header else above:
        names = [headings.without_unit(word.rstrip(",")) for word in words]
        if table.header:
            return Row(line, names)
        names = names[1:] if names and names[0].endswith(":") else names
        if len(names) == table.width:
            # Further up, a title may have that many words by chance.
            if (line == above[0].line and _are_names(table, names)) or _family(names):
                return Row(line, names)
        elif _family(names) and any(map(_NO_LEVEL.fullmatch, names)) and line == above[0].line:
            table.warn(
                line, f"names {len(names)} columns, but all {table.width} are read as levels"
            )
    for line, words in above:
        if words and re.fullmatch(r"(?i)(seed|id|g)(,| ?(then|and)\b.*)", " ".join(words[:2])):
            table.warn(line, f"every column is read as a level; if one is {words[0]!r}, {_SKIP_IT}")
    return None


def _are_names(table: Table, words: list[str]) -> bool:
    """Whether these words name columns, unlike a title such as "seed = 42" or "one per row"."""
    if any("=" in word or cells.is_number(word) for word in words):
        return False
    return any(
        _SETTING.fullmatch(words[index])
        or (index == 0 and diagrams.DEFORMATION.fullmatch(words[0]))
        or (
            _NO_LEVEL.fullmatch(words[index])
            and all(cell.isdigit() or cells.is_label(cell) for cell in table.column(index))
        )
        for index in (0, min(1, len(words) - 1), -1)
    )


def _family(names: list[str]) -> str | None:
    """The E of E1, E2, E3, even if other names stand beside them."""
    stems = collections.Counter(
        stem for name in names if (stem := headings.without_index(name)) != name
    )
    return next((stem for stem, count in stems.most_common(1) if count > 1), None)


def _level_columns(table: Table, header: Row) -> list[int]:
    has_orbits = roles.holds_orbits([name for name in header.cells if orbits.parse(name)] or [""])
    family, kept = None if has_orbits else _family(header.cells), []
    for index, name in enumerate(header.cells):
        if has_orbits:
            is_level = bool(orbits.parse(name))
        else:
            is_level = family is None or headings.without_index(name) == family
        before = header.cells[index - 1] if index else ""
        is_letter = (
            family is None and len(before) == len(name) == 1 and ord(name) == ord(before) + 1
        )
        if not name or (_NO_LEVEL.fullmatch(name) and not is_letter):
            continue
        if not is_level or (_SETTING.fullmatch(name) and not is_letter):
            raise table.error(
                header.line,
                f"the column {name!r} is no level, and a sweep cannot use it; {_SKIP_IT}",
            )
        kept.append(index)
    return kept


def _check_unnamed(table: Table, has_names: bool) -> None:
    first = table.rows[0]
    if len(table.rows) == 1 or has_names:
        return
    if table.counts_rows(0) and first.cells[0].isdigit():
        raise table.error(first.line, f"the first column could be an index; {_SKIP_IT}")
    is_whole = np.array([[cell.lstrip("-").isdigit() for cell in row.cells] for row in table.rows])
    for start in (0, 1):
        if first.cells == [str(start + index) for index in range(table.width)]:
            doubt = f"{start}, {start + 1}, {start + 2}, … could be a header"
            if start == 0 or not is_whole[1:].all():
                raise table.error(first.line, f"{doubt}; take it out, or write {start}.0")
            table.warn(first.line, f"{doubt}, and is read as a spectrum")
    for index in (0, table.width - 1):
        varies = len(set(table.column(index))) > 1
        if varies and is_whole[:, index].all() and is_whole.all(axis=0).sum() < table.width / 2:
            table.warn(
                first.line, f"column {index + 1} is read as a level; if it is a seed, {_SKIP_IT}"
            )


def _from_table(table: Table, columns: Sequence[str] | None, pair_energies: bool) -> Shells:
    """Read a spectrum from each row. If `pair_energies`, the caller halves them."""
    table, deformations = (table, []) if columns else diagrams.without_deformation(table)
    header = None if columns else _names(table)
    if columns:
        found = roles.given(table, columns)
        if not set(found) <= {"energy", "skip"}:
            raise InputError("columns: those of a spectra file are `energy` or `skip`")
        kept = [index for index, role in enumerate(found) if role == "energy"]
    else:
        kept = _level_columns(table, header) if header else list(range(table.width))
        _check_unnamed(
            table, header is not None and (len(kept) < table.width or bool(_family(header.cells)))
        )
    if not kept:
        raise table.error(table.rows[0].line, "no column holds levels")
    reading = shells_of(np.column_stack([table.numbers(index) for index in kept]))
    names = [header.cells[index] for index in kept] if header else [""]
    if diagrams.DEFORMATION.fullmatch(names[0]) and not _family(names):
        table.warn(
            table.rows[0].line, f"{names[0]!r} is read as a level; if it is none, {_SKIP_IT}"
        )
    if deformations:
        reading = reading._noting(f"skipped as the deformation: {', '.join(deformations)}")
    if skipped := sorted(set(range(table.width)) - set(kept)):
        shown = (header.cells[x] or "index" if header else f"column {x + 1}" for x in skipped)
        reading = reading._noting(f"skipped: {', '.join(shown)}")
    if roles.holds_orbits(names) and not columns:
        shells = [orbits.parse(name) or Orbit() for name in names]
        if not all(orbit.exists for orbit in shells) or len({x.species for x in shells}) > 1:
            raise table.error(table.rows[0].line, "the header must name orbits of one species")
        slots = np.array([orbit.slots for orbit in shells])
        reading = reading._replace(degeneracy=slots)._noting("degeneracies from j")
    if not (pair_energies or columns) and (
        headings.role(_family(names) or "") == "pair-energy" or remarks.means_pair_energies(table)
    ):
        reading = reading._replace(levels=reading.levels / 2)._noting("pair energies")
    return reading._noting(*remarks.notes(table))
