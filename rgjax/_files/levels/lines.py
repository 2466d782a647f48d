"""Text to lines, and lines to cells. Comments and the frame of a table are set aside."""

import csv
import re
from pathlib import Path

from rgjax._files.levels import cells, headings, orbits
from rgjax._files.levels.cells import DecimalMark, Line, Row, line_error

SPECIES_HEADING = re.compile(
    r"(?i)\W*+(p ?r ?o ?t ?o ?n|n ?e ?u ?t ?r ?o ?n) ?s?( single.particle)?"
    r"( ?(levels|orbit(al)?s|shells|states|energies))?(?: \(\w?eV\))?\W*"
)
_QUOTED = re.compile(r'"[^"]*"')
_BRACKETED = re.compile(r"\[[^\[\]]{0,40}\]|\([^()]{0,40}\)")
_COMMENT = re.compile(r"^\s*(?:[#!%]|//)+|(?<=[\d\s])[#!](?=\s|[^\W\d]|\d[spdfghi]|$)|\s(?:%|//)\s")
_FRAME = re.compile(r'[\s,;|"{}]*|[\s|:+]*[-=_*]{3}[-=_*\s|:+]*|\s*(```\w*|\[\[\w+\]\]|sep=.)\s*')
_TEX_FRAME = re.compile(r"\\(hline|(top|mid|bottom)rule|(begin|end)\{tabular\}.*)|\\\\|\$")
_PRINTED_ARRAY = re.compile(r"\s*(?:array\()?([\[{][-+\d.eE,\s\[\]{}]*[\]}])\)?\s*")
# A line break in a quoted cell ends no row, unless numbers follow it, as between two ditto marks.
_QUOTED_CELL = re.compile(
    r'(?<![^,;\t\n])"(?!\n)(?:[^"\n]|""|\n(?!([^,;\t\n]*[,;\t])?[-+\d.]+[,;\t]))*+"(?![^,;\t\n])'
)
_KEYED_LIST = re.compile(r"""(?m)^[ \t]*["']?\w+["']? *[=:] *[\w.]*\(?\[[^\[\]]*+\]""")
_FOOTNOTE = re.compile(r'"?([^\W\d]+[.:]? ){2}[^\d,;|\t]+[,;\t]*')
_NUMBERS_ONLY = re.compile(r"""[-+\d.,;|\s"'eEdD]*\d[-+.,;|\s"']*+""")
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_ONLY_A_FRACTION = re.compile(r"-0,|,0\d|,\d{5}|,\d+[eEdD]")
_SPREADSHEET_TEXT = re.compile(r"""^(?:=?"(.*)"|'(.*?)'?)$""")


def split(text: str, path: Path) -> tuple[list[Line], dict[int, str]]:
    """The lines that say something, and by their numbers the comments that end them."""
    text = orbits.closed_up(cells.plain(text))
    if array := _PRINTED_ARRAY.fullmatch(text):
        text = re.sub(r"[\]}][\s,\]}]*", "\n", re.sub(r"[\[{\n]", " ", array[1]))
    if re.search(r"(?m)^(?![#!%])[^&\n]*+&.*\\\\", text):
        text = _TEX_FRAME.sub("", text).replace("&", "|")
    # A vertical tab stands for a line break within a row, so that the lines keep their numbers.
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\v"), text)
    text = _KEYED_LIST.sub(lambda entry: re.sub("(#.*)?\n", "\v", entry[0]), text)
    lines, tails, following = [], {}, 1
    for line in text.split("\n"):
        number, following = following, following + 1 + line.count("\v")
        if _FRAME.fullmatch(line):
            continue
        # Spreadsheets write errors such as #DIV/0!, which must not pass as comments.
        for cell in filter(cells.is_missing, re.findall(r"#[^\s,;]+", line)):
            raise line_error(path, number, f"{cell!r} is not a finite number")
        mark = _COMMENT.search(_QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line))
        if mark is None:
            lines.append(Line(number, line, bool(SPECIES_HEADING.fullmatch(line))))
        elif line[: mark.start()].strip():
            lines.append(Line(number, line[: mark.start()]))
            tails[number] = line[mark.end() :].strip()
        else:
            lines.append(Line(number, line[mark.end() :], is_remark=True))
    if lines and re.fullmatch(r"(?i)&?end|eof|/", lines[-1].text.strip(" \t,;")):
        lines.pop()
    if lines and _FOOTNOTE.fullmatch(lines[-1].text):
        lines[-1] = lines[-1]._replace(is_remark=True)
    return lines, tails


def _closed(text: str) -> str:
    """Nothing in brackets delimits, so that a label such as 1+[4, 0, 0] is one cell."""
    return _BRACKETED.sub(lambda part: re.sub(r"[ ,;]", "", part[0]), text)


def delimiter(lines: list[Line], path: Path, decimal: DecimalMark | None, width: int | None) -> str:
    """The first of `;`, `|`, tab, comma and space that the rows hold. Titles have no say in it."""
    body = [line for line in lines if not line.is_remark]
    data = [line for line in body[:-1] if _NUMBERS_ONLY.fullmatch(line.text)] + body[-1:]
    text = _QUOTED.sub('""', _closed("\n".join(line.text.strip(" ") for line in data)))
    for mark in ";|":
        if mark in text:
            return mark
    if "\t" in text and not re.search(r"[\d.] +[-+\d.]|, |\d,\t", text):
        return "\t"
    if "," not in text or decimal == "comma":
        return " "
    words = text.split()
    is_spaced = len(words) > len(data)
    are_decimals = all(_COMMA_NUMBER.fullmatch(x) or ("," not in x and is_spaced) for x in words)
    is_mixed = re.fullmatch(r"[-+]?\d+,\d+(,\s+[-+]?\d+(,\d+)?)+", text.partition("\n")[0])
    if decimal == "point" or not (are_decimals or is_mixed):
        return ","
    # What is left reads both ways, as 4,5 does. The number of columns may be known.
    if are_decimals:
        above = [line.text.split(",") for line in lines if line.number < data[0].number]
        named = [len(names) for names in above if any(map(headings.role, names))]
        if width := 1 if is_spaced else width or max(named, default=0):
            return "," if width > 1 else " "
        if _ONLY_A_FRACTION.search(text):
            return " "
    line = next(line for line in data if "," in line.text)
    cause = f"in {line.text.strip()[:40]!r} a comma could be a decimal mark or a delimiter"
    raise line_error(path, line.number, f"{cause}; add a header, or set `decimal`: comma or point")


def row(line: Line, delimiter: str, path: Path) -> Row:
    text = _closed(line.text)
    if delimiter == " ":
        fields = re.findall(r'"[^"]*"|\S+', text)
    else:
        try:
            fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise line_error(path, line.number, str(error)) from None
    if '"' in text or "'" in text:
        fields = [_SPREADSHEET_TEXT.sub(r"\1\2", field.strip()) for field in fields]
    return Row(line.number, list(map(str.strip, fields)))
