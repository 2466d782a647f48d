"""Text to lines: which are comments, and which are only the frame of a table."""

import re
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.levels import cells
from rgjax._files.levels.cells import Line

QUOTED = re.compile(r'"[^"]*"')
SPECIES_HEADING = re.compile(
    r"(?i)\W*+(proton|neutron)s?( single.particle)?"
    r"( ?(levels|orbit(al)?s|shells|states|energies))?\W*"
)
_COMMENT = re.compile(r"^\s*(?:[#!%]|//)+|(?<=[\d\s])[#!](?=\s|[^\W\d]|\d[spdfghi]|$)|\s(?:%|//)\s")
_RULE = re.compile(r"[\s|:+]*[-=_*]{3}[-=_*\s|:+]*|\s*```\w*\s*")
_EMPTY = re.compile(r'[\s,;|"]*')
_END = re.compile(r"(?i)\s*(&?end|eof|/)\s*")
_TEX_FRAME = re.compile(r"\\(hline|(top|mid|bottom)rule|(begin|end)\{tabular\}.*)|\\\\|\$")
_SPACED_SPECIES = re.compile(r"(?i)\b(p r o t o n|n e u t r o n)( s)?\b")
_QUOTED_FIELD = re.compile(r'(?m)(?<![^,;\t\n])"((?:[^"]|"")*+)"(?![^,;\t\n])')
_STARTS_A_ROW = re.compile(r"\n\s*[-+]?[\d.]+\s*[,;\t]")


def _with_fields_joined(text: str) -> str:
    """A spreadsheet quotes a cell that has line breaks. They move to the end of its row."""
    lines, last, number = text.split("\n"), 0, 0
    joins: list[int] = []
    for field in _QUOTED_FIELD.finditer(text):
        number, last = number + text.count("\n", last, field.start()), field.start()
        is_comment = lines[number].lstrip().startswith(("#", "!", "%", "//"))
        # Two ditto marks would enclose a whole row.
        if not (is_comment or _STARTS_A_ROW.search(field[1]) or field[1].startswith("\n")):
            joins += range(number, number + field[1].count("\n"))
    for number in reversed(joins):
        lines[number : number + 2] = f"{lines[number]} {lines[number + 1]}", ""
    return "\n".join(lines)


def split(text: str, path: Path) -> tuple[list[Line], dict[int, str]]:
    """The lines that say something, and by their numbers the comments that end them."""
    text = _SPACED_SPECIES.sub(lambda word: word[0].replace(" ", ""), text)
    text = _with_fields_joined(text) if '"' in text else text
    if text.lstrip().startswith("[") and text.rstrip().endswith("]") and text.count("[") == 1:
        text = text.replace("[", " ").replace("]", " ")
    if any(
        "&" in line and "\\\\" in line and not _COMMENT.match(line) for line in text.split("\n")
    ):
        text = _TEX_FRAME.sub("", text).replace("&", "|")
    lines, tails = [], {}
    for number, line in enumerate(text.split("\n"), start=1):
        if _EMPTY.fullmatch(line) or _RULE.fullmatch(line):
            continue
        # Spreadsheets write errors such as #DIV/0!, which must not pass as comments.
        for cell in re.split(r"[\s,;]+", line) if "#" in line else ():
            if cell.startswith("#") and cells.is_missing(cell):
                raise InputError(f"{path}, line {number}: {cell!r} is not a finite number")
        mark = _COMMENT.search(QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line))
        if mark is None:
            lines.append(Line(number, line, bool(SPECIES_HEADING.fullmatch(line))))
        elif line[: mark.start()].strip():
            lines.append(Line(number, line[: mark.start()], False))
            tails[number] = line[mark.end() :]
        else:
            lines.append(Line(number, line[mark.end() :], True))
    if lines and _END.fullmatch(lines[-1].text):
        lines.pop()
    return lines, tails
