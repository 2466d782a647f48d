"""The one reader of tables, for levels, spectra and matrices.

The rows start at the first line that is laid out as the last ones are. The header is the nearest
line above them that names the columns. Other lines there are titles, which never change a number.
"""

import collections
import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.levels import binary, cells, headings, keys, lines, orbits
from rgjax._files.levels.cells import DecimalMark, Line, Row, line_error
from rgjax._files.text import decode

_MOST_CELLS = 2**22
_UNIT = re.compile(rf'(?<=[\d.])(?<!\b2(?=J)) *+({cells.UNIT})(?![^\s,;|"\]])')
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|∑|mean|average|avg)[ :=*.]*")


@dataclasses.dataclass(frozen=True)
class Table:
    """The rows of a file, with all else that it says. Until `headed`, they may be ragged.

    `remarks` are the titles, settings and comments; `tails` are the comments that end a row.
    """

    path: Path
    rows: list[Row]
    decimal: DecimalMark = "point"
    delimiter: str = " "
    names: Sequence[str | None] = ()
    header_line: int = 0
    remarks: Sequence[Line] = ()
    tails: Mapping[int, str] = dataclasses.field(default_factory=dict)
    keyed: Sequence[Row] = ()
    notes: Sequence[str] = ()

    def error(self, cause: str, line: int = 0) -> InputError:
        return line_error(self.path, line or self.header_line or self.rows[0].line, cause)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def number(self, row: Row, index: int) -> float:
        value = cells.number(cell := row.cells[index], self.decimal)
        if value is not None and math.isfinite(value):
            return value
        cause = f"{cell[:40]!r} is not a finite number; correct it, or start the line with #"
        if value is None and cells.is_number(cell):
            cause = f"{cell!r} is not written with a decimal {self.decimal}, as the file is"
        raise self.error(cause if cell else f"column {index + 1} is empty; fill it in", row.line)

    def numbers(self, index: int) -> list[float]:
        return [self.number(row, index) for row in self.rows]

    def counts_rows(self, index: int) -> bool:
        """Whether the column holds 0, 1, 2, … or 1, 2, 3, …, as an index would."""
        values = [cells.number(cell, self.decimal) for cell in self.column(index)]
        return any(values == list(range(first, first + len(values))) for first in (0, 1))

    def with_column(self, name: str, column: Sequence[str]) -> "Table":
        rows = [Row(x.line, [*x.cells, cell]) for x, cell in zip(self.rows, column, strict=True)]
        return dataclasses.replace(self, rows=rows, names=[*self.names, name])

    def words(self, line: Line) -> Row:
        """The names that a line above the rows would give to the columns."""
        text = re.sub(r"(?i)^\s*(columns?|fields|format) ?:", "", line.text)
        spaced = headings.joined(re.sub(r"[,;](?!\S)", " ", text))
        is_spaced = self.delimiter not in text and all(map(headings.role, spaced.split()))
        if self.delimiter == " " or is_spaced:
            return lines.row(line._replace(text=spaced), " ", self.path)
        return lines.row(line._replace(text=text), self.delimiter, self.path)

    def with_titles(self, header_line: int) -> "Table":
        """Note the titles, but refuse one below the header that could be a damaged row."""
        titles = [x for x in self.remarks if not x.is_remark and x.number != header_line]
        for title in (x for x in titles if x.number > header_line):
            row = lines.row(title, self.delimiter, self.path)
            if _may_be_a_row(row, self.rows[0], is_below_header=header_line > 0):
                cause = f"{row} is not a row of finite numbers like those below it"
                raise self.error(f"{cause}; if it is a title, start the line with #", row.line)
        shown = ", ".join(str(title.number) for title in titles[:10])
        notes = [*self.notes, f"skipped as a title: line {shown}"] if titles else self.notes
        return dataclasses.replace(self, header_line=header_line, notes=notes)

    def headed(self, are_names: Callable[[list[str]], bool]) -> "Table":
        """Give the rows one width, and the columns their names, which `are_names` recognises."""
        rows, first, names = self.rows, self.rows[0], self.names
        # pandas heads unnamed columns with 0, 1, …, and leaves a gap above its index.
        if rows[1:] and first.filled == [*map(str, range(len(first.filled)))]:
            extra = {len(row.filled) - len(first.filled) for row in rows[1:]}
            if extra == {1} and not first.cells[0] and rows[-1].cells[0]:
                rows, names = rows[1:], ["", *[None] * len(first.filled)]
                if [row.cells[0] for row in rows] == [*map(str, range(len(rows)))]:
                    rows, names = [Row(row.line, row.cells[1:]) for row in rows], []
            elif extra == {0} and first.cells[1:] and any(map(orbits.has_half, rows[1].cells)):
                rows = rows[1:]
        # Tabs that only align the columns leave gaps in some rows, but never at the end.
        is_aligned = self.delimiter == "\t" and len({len(row.cells) for row in rows}) > 1
        if is_aligned and all(x.cells[-1] and len(x.filled) == len(first.filled) for x in rows):
            rows = [Row(row.line, row.filled) for row in rows]
        kept = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
        for row in rows:
            is_ragged = self.delimiter == " " and len(row.cells) != len(first.cells)
            if is_ragged or len(kept) * len(rows) > _MOST_CELLS:
                cause = f"has {len(row.cells)} column(s), unlike line {first.line}"
                raise self.error(f"{cause}; mend it, or start it with #", row.line)
        rows = [Row(row.line, _kept(row, kept)) for row in rows]
        header = self._header(kept, are_names)
        names = header.cells if header else names[: len(kept)] or [None] * len(kept)
        table = dataclasses.replace(self, rows=rows, names=names)
        for column_line, (name, *column) in self.keyed:
            column = column * len(rows) if len(column) == 1 else column
            if len(column) != len(rows):
                cause = f"the {len(column)} entries of {name} do not match the {len(rows)} rows"
                raise self.error(f"{cause}; give one for each level", column_line)
            table = table.with_column(name, column)
        return table.with_titles(header.line if header else 0)

    def _header(self, kept: list[int], are_names: Callable[[list[str]], bool]) -> Row | None:
        """The nearest line above the rows that has known names, with one for each `kept` column."""
        above = [x for x in reversed(self.remarks) if x.number < self.rows[0].line]
        above = [x for x in above if not ("=" in x.text or lines.SPECIES_HEADING.fullmatch(x.text))]
        for words in map(self.words, sorted(above, key=lambda line: line.is_remark)):
            names, count = _kept(words, kept), len(words.filled)
            if not are_names(words.filled):
                continue
            if self.delimiter in " \t" and count == len(kept):
                return Row(words.line, words.filled)
            # pandas and R print no name above their index, which may be the orbits.
            if self.delimiter == " " and count == len(kept) - 1:
                is_sorted_frame = {*self.column(0)} == {*map(str, range(len(self.rows)))}
                is_index = (
                    is_sorted_frame or self.counts_rows(0) or orbits.are_orbits(self.column(0))
                )
                has_energies = not all(map(str.isdecimal, self.column(1)))
                if is_index and has_energies and headings.role(words.filled[0]) != "skip":
                    return Row(words.line, ["index", *words.filled])
            # A delimited header may leave a column without a name, or name an empty one.
            if self.delimiter != " " and (count > 1 or (kept[1:] and names[-1])):
                empty = {*words.filled} - {*names}
                if not any(are_names([x, x]) and not headings.role(x) for x in empty):
                    return Row(words.line, names)
            elif count < 2 or not all(are_names([name, name]) for name in words.filled):
                continue
            cause = f"names {count} columns, but line {self.rows[0].line} has {len(kept)}"
            raise self.error(f"{cause}; name each once, or take this line out", words.line)
        # Between delimiters, names that we do not know are still a header.
        for words in [self.words(x) for x in above if not x.is_remark][:1]:
            if self.delimiter != " " and all(map(cells.is_label, _kept(words, kept)[1:] or [""])):
                return Row(words.line, _kept(words, kept))
        return None


def _kept(row: Row, kept: list[int]) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for index in kept]


def read(
    content: bytes, path: Path, decimal: DecimalMark | None, width: int | None, sheet: str | None
) -> Table:
    """Read text, a workbook or an array. A known `decimal` or `width` settles what 4,5 means."""
    if content.startswith(binary.NPY_SIGNATURE):
        names, rows = binary.array_rows(binary.read_npy(path, content), path)
        return Table(path, rows, names=names)
    delimiter, notes = None, []
    if binary.is_workbook(content):
        text, sheet = binary.sheet_text(path, content, sheet, decimal)
        delimiter, notes = "\t", [f"sheet {sheet}"]
    else:
        text = decode(content, path)
    written, tails = lines.split(text, path)
    written, unit = _without_units(written, path)
    written, keyed = keys.take_columns(written)
    delimiter = delimiter or lines.delimiter(written, path, decimal, width)
    rows = _turned([lines.row(x, delimiter, path) for x in written if not x.is_remark], keyed)
    start = _start(rows, delimiter)
    if keyed and start == len(rows):  # Only labels may be left of rows such as "0d5/2 e = 1.5".
        start = next((x for x, row in enumerate(rows) if row.line == keyed[0].line), start)
    rows, skipped = _without_margins(rows[start:], delimiter, path)
    if not rows and not keyed:
        raise InputError(f"{path} holds no numbers in rows; give each a line, and no key like e1")
    rows = rows or [Row(keyed[0].line, []) for _ in max((x.cells[1:] for x in keyed), key=len)]
    taken = {row.line for row in (*rows, *skipped, *keyed)}
    remarks = [line for line in written if line.number not in taken]
    decimal = decimal or _decimal_mark([*rows, *keyed], delimiter, path)
    notes += ["decimal commas"] if decimal == "comma" else []
    notes += [f"in {unit}"] if unit else []
    notes += [f"skipped as a count or summary: line {row.line}" for row in skipped]
    for line in (x for x in written if x.is_setting):
        if rows[0].line < line.number < rows[-1].line:
            raise line_error(path, line.number, "this setting stands among the rows; move it up")
    notes += [f"not used: {x.text.strip()[:40]}" for x in written if x.is_setting][:10]
    return Table(path, rows, decimal, delimiter, (), 0, remarks, tails, keyed, notes)


def _without_units(written: list[Line], path: Path) -> tuple[list[Line], str | None]:
    """Take the units off the numbers, if most rows have them."""
    body = [x for x in written if not x.is_remark and re.search(r"\d", x.text)]
    units = [(line.number, unit) for line in body for unit in _UNIT.findall(line.text)]
    if 2 * len(units) <= len(body):
        return written, None
    first = units[0][1]
    lacking = [(x.number, "no unit") for x in body if not _UNIT.search(x.text)]
    for line, unit in sorted(units + [x for x in lacking if units[0][0] < x[0]]):
        if unit != first:
            raise line_error(path, line, f"mixes {unit} with {first}; use one unit")
    return [line._replace(text=_UNIT.sub("", line.text)) for line in written], first


def _turned(rows: list[Row], keyed: list[Row]) -> list[Row]:
    """Move rows such as "energy, 0.5, 1.5" to the `keyed` columns."""
    named = [row for row in rows if len(row.filled) > 2 and headings.role(row.filled[0])]
    roles = {headings.role(row.filled[0]) for row in named}
    has_numbers = any(all(map(cells.is_number, row.filled[1:])) for row in named)
    if has_numbers and len(roles) == len(rows) and roles & headings.ENERGY_ROLES:
        keyed += [Row(row.line, row.filled) for row in rows]
        return []
    return rows


def _start(rows: list[Row], delimiter: str) -> int:
    """The first row that is all numbers, or has its words where most of the last rows have."""

    def layout(row: Row) -> tuple[int, int] | None:
        numeric = list(map(cells.is_number, row.filled))
        words = numeric.count(False) if delimiter == " " else 0
        return (numeric.index(True), words) if any(numeric) else None

    usual = collections.Counter(filter(None, map(layout, rows[:-10:-1]))).most_common(1)
    for place, row in enumerate(rows if usual else ()):
        following = (headings.role(x) for below in rows[place + 1 : place + 2] for x in below.cells)
        # "Table 1" may stand above a header, and a dash for an entry of a matrix.
        is_title = re.match(r"[^\W\d]{2}", row.cells[0]) and "energy" in following
        rest = [x for x in row.filled if x != "-" and not cells.is_missing(x)]
        if all(map(cells.is_number, rest or [""])) or (layout(row) == usual[0][0] and not is_title):
            return place
    return len(rows)


def _without_margins(rows: list[Row], delimiter: str, path: Path) -> tuple[list[Row], list[Row]]:
    """Set aside a first line that counts the rows, and last ones such as "Total, 6.65, 16"."""
    skipped: list[Row] = []
    while rows[1:] and len(skipped) < 4 and _TOTAL.fullmatch("".join(rows[-1].filled[:1])):
        skipped.append(rows.pop())
    for row in skipped:
        if not _is_summary(row, rows):
            cause = f"{row} reads as a summary, but does not agree with the other rows"
            raise line_error(path, row.line, f"{cause}; mend or remove it")
    first = rows[0].filled if rows else []
    if all(map(str.isdecimal, first)) and len(rest := rows[1:][_start(rows[1:], delimiter) :]) > 1:
        widths = {len(row.filled) for row in rest}
        # Numbers after a gap are a row that has lost a cell, and 1, 2, 3 a header.
        has_gap = len(first) > 1 and not rows[0].cells[0] and rest[0].cells[0]
        is_header = len(set(first)) == len(rest) == max(map(float, first))
        is_apart = len(widths) == 1 and len(first) not in widths and not (has_gap or is_header)
        if is_apart and str(len(rest)) in first:
            return rest, [rows[0], *skipped]
    return rows, skipped


def _is_summary(row: Row, rows: list[Row]) -> bool:
    """Whether a number in the row is, to its digits, the sum or the mean of some column."""

    def values(row: Row) -> list[float]:
        found = (cells.number(x, "comma" if "," in x else "point") for x in row.cells)
        return [value for value in found if value is not None]

    columns = zip(*(x for x in map(values, rows) if len(x) == len(values(rows[-1]))), strict=True)
    sums = [sum(column) / count for column in columns for count in (1, len(column))]
    digits = max(map(len, re.findall(r"(?<=\d[.,])\d+", " ".join(row.cells))), default=9)
    return any(abs(x - y) <= 0.51 * 10.0**-digits for x in values(row)[:64] for y in sums)


def _may_be_a_row(row: Row, model: Row, is_below_header: bool) -> bool:
    filled, text = row.filled, " ".join(row.cells)
    if not (re.search(r"\d", text) or any(map(cells.is_missing, filled))):
        return False
    if is_below_header or not cells.is_label(filled[0]):
        return True
    numbers = [x for x in filled if not cells.is_label(x) and re.search(r"\w", x)]
    extra = len(filled) - len(model.filled)
    is_like = extra == 0 or (extra == 1 and not "".join(numbers).isdecimal())
    is_like &= sum(map(cells.is_label, filled)) <= 2 + sum(map(cells.is_label, model.filled))
    is_prose = re.search(r"[^\W\d_]{2}|^[Vv]_?0", text) and not (numbers and is_like)
    return not (is_prose or re.search("[=:]", text))


def _decimal_mark(rows: list[Row], delimiter: str, path: Path) -> DecimalMark:
    """Take the mark from the first number that can be read in only one way."""
    undecided = None
    for line, cell in ((row.line, cell) for row in rows for cell in row.cells):
        with_point, with_comma = cells.number(cell, "point"), cells.number(cell, "comma")
        if (with_point is None) != (with_comma is None):
            return "comma" if with_point is None else "point"
        if with_point != with_comma:
            undecided = undecided or (line, cell)
    # Semicolons go with decimal commas, and every other delimiter with points.
    if undecided and ("," in undecided[1]) != (delimiter == ";"):
        cause = f"{undecided[1]!r} could hold a decimal mark or a thousands separator"
        raise line_error(path, undecided[0], f"{cause}; set `decimal` to comma or point")
    return "comma" if undecided and delimiter == ";" else "point"
