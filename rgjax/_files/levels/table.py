"""Lines to rows of cells: titles, the header, the delimiter and the decimal mark."""

import csv
import dataclasses
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.levels import cells, headings, keywords, margins, orbits
from rgjax._files.levels.cells import DecimalMark, Line, Row, line_error
from rgjax._files.levels.lines import QUOTED, split

_NUMBERS_ONLY = re.compile(r"""[-+\d.,;|\s"'eEdD]*\d[-+.,;|\s"']*+""")
_MOST_CELLS = 2**22
_CAPTION = re.compile(r"(?i)\s*(columns?|fields|format) ?:")
_WORD = re.compile(r'"[^"]*"|\S+')
_SPREADSHEET_TEXT = re.compile(r"""=?"(.*)"|'(.*?)'?""")
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_ONLY_A_FRACTION = re.compile(r"-0,|,0\d|,\d{5}|,\d+[eEdD]")


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of equal width, with all else that the file said.

    `titles` and `comments` are whole lines; `tails` are the comments after a row, by its line.
    """

    path: Path
    header: Row | None
    rows: list[Row]
    decimal: DecimalMark
    titles: Sequence[Row] = ()
    comments: Sequence[Row] = ()
    tails: Mapping[int, str] = dataclasses.field(default_factory=dict)
    settings: Sequence[keywords.Setting] = ()
    unit: str | None = None
    notes: Sequence[str] = ()

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def error(self, line: int, cause: str) -> InputError:
        return line_error(self.path, line, cause)

    def warn(self, line: int, cause: str) -> None:
        warnings.warn(str(self.error(line, cause)), stacklevel=2)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def numbers(self, index: int) -> list[float]:
        values = []
        for row in self.rows:
            cell = row.cells[index]
            value = cells.number(cell, self.decimal)
            if value is None or not math.isfinite(value):
                raise self.error(row.line, self._fault(cell, index))
            values.append(value)
        return values

    def counts_rows(self, index: int) -> bool:
        """Whether the column runs 0, 1, 2, … or 1, 2, 3, …, as an index would."""
        values = [cells.number(cell, self.decimal) for cell in self.column(index)]
        return any(values == list(range(first, first + len(values))) for first in (0, 1))

    def _fault(self, cell: str, index: int) -> str:
        if not cell:
            return f"column {index + 1} is empty"
        if cells.is_number(cell) and cells.number(cell, self.decimal) is None:
            return f"{cell!r} is not written with a decimal {self.decimal}, as the file is"
        return f"{cell[:40]!r} is not a finite number"


def parse_table(
    text: str,
    path: Path,
    *,
    decimal: DecimalMark | None = None,
    width: int | None = None,
    delimiter: str | None = None,
) -> Table:
    """Split `text`. A known `decimal` mark or `width` settles what the text leaves open."""
    lines, tails = split(orbits.closed_up(cells.plain(text)), path)
    lines, settings = (lines, []) if delimiter else keywords.separate(lines, path)
    body = [line for line in lines if not line.is_comment]
    if not body:
        raise InputError(f"{path} holds no numbers")
    delimiter = delimiter or _delimiter(lines, path, decimal, width)
    comments = [_comment(line, delimiter, path) for line in lines if line.is_comment]
    rows, units = margins.without_units([_split(line, delimiter, path) for line in body])
    if turned := _turn_named_rows(rows):
        table = _tidy(path, turned[0], turned[1:], delimiter, decimal)
        return dataclasses.replace(table, comments=comments, settings=settings)
    rows, notes = margins.without_summaries(rows, path)

    start = _first_data_row(rows, delimiter, path)
    above, rows = rows[:start], rows[start:]
    rows, counted = margins.without_count(_without_pandas_labels(rows))
    if counted:
        start = _first_data_row(rows, delimiter, path)
        above, rows = above + rows[:start], rows[start:]
    remarks = [row for row in comments if row.line < rows[0].line]
    # Such a name must not pass as a title: "pair energies" halves the row under it.
    if len(rows) == 1 and width in (None, 1) and any(map(_names_energies, above + remarks)):
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells if cell]
    header = _header(above, remarks, rows, delimiter)
    titles = [row for row in above if row is not header]
    if header in above:
        # Under a header, only a row of units may be skipped; anything else is damaged data.
        damaged = [row for row in titles if row.line > header.line and _has_value(row)]
        titles = [row for row in titles if row.line <= header.line or not _has_value(row)]
        rows = damaged + rows
    else:
        doubtful = [row for row in titles if _may_be_data(row, len(rows[0].cells))]
        if doubtful and len(rows) == 1 and len(titles) > 1 and _is_like(*titles[-2:]):
            cause = "is unlike the rows above it; if it is a remark, start the line with #"
            raise line_error(path, rows[0].line, f"{' '.join(rows[0].cells)[:40]!r} {cause}")
        for title in doubtful:
            shown = (delimiter or " ").join(title.cells)[:40]
            raise InputError(
                f"{path}, line {title.line}: {shown!r} is not a row of finite numbers; "
                "if it is a title, start the line with #"
            )
    return dataclasses.replace(
        _tidy(path, header, rows, delimiter, decimal),
        titles=titles,
        comments=[row for row in comments if row is not header],
        tails=tails,
        settings=settings,
        unit=margins.common_unit(rows, units, path),
        notes=notes + counted,
    )


def split_cells(
    text: str, path: Path, decimal: DecimalMark | None, width: int
) -> tuple[list[Row], list[str], str | None]:
    """The rows of a table that may be ragged, its comments, and its delimiter."""
    lines, tails = split(orbits.closed_up(cells.plain(text)), path)
    if not (body := [line for line in lines if not line.is_comment]):
        raise InputError(f"{path} holds no numbers")
    delimiter = _delimiter(lines, path, decimal, width)
    comments = [line.text for line in lines if line.is_comment] + list(tails.values())
    return [_split(line, delimiter, path) for line in body], comments, delimiter


def _delimiter(
    lines: list[Line], path: Path, decimal: DecimalMark | None, width: int | None
) -> str | None:
    """Return the delimiter, or None for runs of white space. Titles have no say in it."""
    body = [line for line in lines if not line.is_comment]
    data = [line for line in body if _NUMBERS_ONLY.fullmatch(line.text)] or body[-1:]
    texts = [QUOTED.sub('""', line.text).strip() for line in data]
    for delimiter in ";|":
        if any(delimiter in text for text in texts):
            return delimiter
    spaced = any(re.search(r"[\d.] +[-+\d.]|,\s", text) for text in texts)
    if any("\t" in text for text in texts) and not spaced:
        return "\t"
    if not any("," in text for text in texts):
        return None
    if decimal is not None:
        return "," if decimal == "point" else None
    above = [line for line in lines if line.number < data[0].number]
    return "," if _commas_delimit(data, texts, above, path, width) else None


def _commas_delimit(
    data: list[Line], texts: list[str], above: list[Line], path: Path, width: int | None
) -> bool:
    """Tell "0,5" as two cells from "0,5" as one half."""
    words = [word for text in texts for word in text.split()]
    several_words = len(words) > len(texts)
    if not all(_COMMA_NUMBER.fullmatch(w) or ("," not in w and several_words) for w in words):
        mixed = re.fullmatch(r"[-+]?\d+,\d+(,\s+[-+]?\d+(,\d+)?)+", texts[0])
        if mixed:
            raise _ambiguous_comma(data[0], path)
        return True
    if several_words:
        return False
    if width is not None:
        return width > 1
    for line in reversed(above):
        names = line.text.split(",")
        if any(headings.plain_role(name) for name in names) and len(names) > 1:
            return True
    if above and not above[-1].is_comment and headings.plain_role(above[-1].text):
        return False
    if any(_ONLY_A_FRACTION.search(word) for word in words):
        return False
    raise _ambiguous_comma(next(line for line in data if "," in line.text), path)


def _ambiguous_comma(line: Line, path: Path) -> InputError:
    return InputError(
        f"{path}, line {line.number}: in {line.text.strip()[:40]!r} a comma could be a decimal "
        "mark or a delimiter; add a header, or set `decimal` to comma or point"
    )


def _split(line: Line, delimiter: str | None, path: Path) -> Row:
    if delimiter is None:
        fields = _WORD.findall(headings.joined(line.text))
    else:
        try:
            fields = next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {line.number}: {error}") from None
    return Row(line.number, [_unquote(field.strip()) for field in fields])


def _comment(line: Line, delimiter: str | None, path: Path) -> Row:
    """The comment without a caption, as in "columns: energy, 2j", so that it can be a header."""
    if caption := _CAPTION.match(line.text):
        row = _split(line._replace(text=line.text[caption.end() :]), delimiter, path)
        if all(map(headings.role, row.cells)):
            return row
    return _split(line, delimiter, path)


def _unquote(cell: str) -> str:
    quoted = _SPREADSHEET_TEXT.fullmatch(cell)
    return (quoted[1] or quoted[2] or "").strip() if quoted else cell


def _turn_named_rows(rows: list[Row]) -> list[Row] | None:
    """Turn rows such as "energy, 0.5, 1.5" into columns under a header."""
    if len({len(row.cells) for row in rows}) > 1 or len(rows[0].cells) < 3:
        return None
    roles = {headings.role(row.cells[0]) for row in rows}
    if None in roles or len(roles) < len(rows) or not roles & {"energy", "pair-energy"}:
        return None
    numeric = (row for row in rows if headings.role(row.cells[0]) not in ("orbit", "skip", "j"))
    if not all(cells.is_number(cell) for row in numeric for cell in row.cells[1:]):
        return None
    return [
        Row(rows[0].line, list(turned)) for turned in zip(*(r.cells for r in rows), strict=True)
    ]


def _names_energies(row: Row) -> bool:
    roles = [headings.plain_role(cell) for cell in row.cells if cell]
    return roles in (["energy"], ["pair-energy"])


def _without_pandas_labels(rows: list[Row]) -> list[Row]:
    """Drop the header ",0,1,…" and the index under it, which pandas gives an unnamed table."""
    labels, body = rows[0].cells, rows[1:]
    numbered = labels == ["", *map(str, range(len(labels) - 1))]
    if body and numbered and all(row.cells[0].isdigit() for row in body):
        return [Row(row.line, row.cells[1:]) for row in body]
    return rows


def _first_data_row(rows: list[Row], delimiter: str | None, path: Path) -> int:
    """Find the first row that is all numbers, or that has numbers where the last row has."""
    last = rows[-1].cells
    places = [index for index, cell in enumerate(last) if cells.is_number(cell)]
    reach = max(places, default=0)
    for position, row in enumerate(rows):
        numeric = [cells.is_number(cell) for cell in row.cells]
        if any(numeric) and sum(numeric) == sum(map(bool, row.cells)):
            return position
        comparable = len(numeric) == len(last) or (delimiter and len(numeric) > reach)
        if places and comparable and all(numeric[index] for index in places):
            return position
    shown = (delimiter or " ").join(last)[:40]
    raise InputError(f"{path}, line {rows[-1].line}: {shown!r} is not a row of finite numbers")


def _header(
    above: list[Row], comments: list[Row], rows: list[Row], delimiter: str | None
) -> Row | None:
    width = _used_width(rows)
    for place, row in enumerate([*reversed(above), *reversed(comments)]):
        names = [cell for cell in row.cells if cell]
        if names and names[0].endswith(":") and headings.role(names[0]) == "skip":
            continue  # a remark, such as "note: sorted"
        as_wide = _used_width([row]) == width or (
            delimiter and len(names) > 1 and place < len(above)
        )
        known = set(map(headings.role, names))
        all_known = len(names) > 1 and None not in known and known & headings.ENERGY_ROLES
        if any(map(headings.plain_role, names)) and (as_wide or all_known):
            return row
        has_orbits = {"orbit", "j", "2j"} & known
        if as_wide and len(names) > 1 and (has_orbits or all(map(orbits.has_half, names))):
            return row
    if above and len(above[-1].cells) > 1 and headings.role(headings.stem(above[-1].cells) or ""):
        return above[-1]
    # Names that we do not know are still a header, and the reader must ask what they mean.
    if above and delimiter and _used_width(above[-1:]) == width > 1:
        names = above[-1].cells[:width]
        if all(cells.is_label(name) for name in names[1:]) and not cells.is_number(names[0]):
            return above[-1]
    return None


def _used_width(rows: list[Row]) -> int:
    return max((i + 1 for row in rows for i, cell in enumerate(row.cells) if cell), default=0)


def _has_value(row: Row) -> bool:
    return any(re.search(r"\d", cell) or cells.is_missing(cell) for cell in row.cells)


def _is_like(one: Row, other: Row) -> bool:
    numeric = list(map(cells.is_number, one.cells))
    return any(numeric) and numeric == list(map(cells.is_number, other.cells))


def _may_be_data(row: Row, width: int) -> bool:
    """Whether a line above the data could be a damaged first row, and so must not be skipped."""
    if not _has_value(row):
        return False
    filled = [cell for cell in row.cells if cell]
    text = " ".join(filled)
    if not cells.is_label(filled[0]):
        return True
    if re.search("[=:]", text):
        return False
    if not re.search(r"[^\W\d_]{2}", text):
        return True
    numbers = [cell for cell in filled if cells.is_number(cell)]
    if len(filled) == width + 1:
        return not all(number.isdigit() for number in numbers)
    return len(filled) == width and bool(numbers)


def _tidy(
    path: Path,
    header: Row | None,
    rows: list[Row],
    delimiter: str | None,
    decimal: DecimalMark | None,
) -> Table:
    """Give the rows one width, and drop the columns in which nothing is written."""
    model = header or rows[0]
    width = _used_width([model]) if header or delimiter is None else _used_width(rows)
    for row in rows:
        used = _used_width([row])
        if used > width or (used < width and delimiter is None):
            raise InputError(
                f"{path}, line {row.line}: has {used} column(s), but line {model.line} has {width}"
            )
    kept = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    if len(kept) * len(rows) > _MOST_CELLS:
        widest = max(rows, key=lambda row: len(row.cells))
        raise line_error(path, widest.line, "has far more columns than the other rows")

    def trimmed(row: Row) -> Row:
        return Row(row.line, [row.cells[i] if i < len(row.cells) else "" for i in kept])

    rows = [trimmed(row) for row in rows]
    decimal = decimal or decimal_mark(rows, delimiter, path)
    return Table(path, trimmed(header) if header else None, rows, decimal)


def decimal_mark(rows: list[Row], delimiter: str | None, path: Path) -> DecimalMark:
    """Take the mark from the first number that can be read in only one way."""
    undecided = None
    for row in rows:
        for cell in row.cells:
            with_point, with_comma = cells.number(cell, "point"), cells.number(cell, "comma")
            if (with_point is None) != (with_comma is None):
                return "comma" if with_point is None else "point"
            if with_point != with_comma:
                undecided = undecided or (row.line, cell)
    if undecided is None:
        return "point"
    line, cell = undecided
    # Semicolons go with decimal commas, and every other delimiter with points.
    if ("," in cell) == (delimiter == ";"):
        return "comma" if "," in cell else "point"
    raise InputError(
        f"{path}, line {line}: {cell!r} could hold a decimal mark or a thousands separator; "
        "set `decimal` to comma or point"
    )
