"""Text to lines: which are comments, and which are only the frame of a table."""

import re
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files import cells
from rgjax._files.cells import Line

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


def split(text: str, path: Path) -> tuple[list[Line], dict[int, str]]:
    """The lines that say something, and by their numbers the comments that end them."""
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
