"""Levels against the deformation, as in a Nilsson diagram, with a spectrum in each row."""

import dataclasses
import itertools
import re

from rgjax._files.levels import headings, roles
from rgjax._files.levels.cells import Row
from rgjax._files.levels.orbits import NILSSON
from rgjax._files.levels.table import Table

DEFORMATION = re.compile(r"(?i)[$\\]*(beta|β|delta|δ|gamma|γ|def|deform\w*|q)_?\{?[\d₂₄]*\W*")
# These name an energy too, unless Nilsson's labels follow them.
_BEFORE_NILSSON = re.compile(rf"{DEFORMATION.pattern}|[$\\]*(eps|ε|eta|η)")


def _parameters(width: int, words: list[str]) -> tuple[int, list[str] | None]:
    """How many columns these words name as deformations, and what they call the levels."""
    if labels := len(NILSSON.findall(" ".join(words))):
        count = len(list(itertools.takewhile(_BEFORE_NILSSON.match, words)))
        return count * (count + labels == width), None
    count = len(list(itertools.takewhile(DEFORMATION.fullmatch, words)))
    rest = words[count:]
    are_levels = len(rest) > 1 and (roles.holds_orbits(rest) or headings.stem(rest))
    return count * (bool(are_levels) and len(words) == width), rest


def without_deformation(table: Table) -> tuple[Table, list[str]]:
    """The table without such columns, and their names."""
    above = (*filter(None, [table.header]), *table.titles, *table.comments)
    for row in (row for row in above if row.line < table.rows[0].line):
        words = [word for cell in row.cells if (word := cell.lstrip("#"))]
        count, names = _parameters(table.width, words)
        if count:
            return dataclasses.replace(
                table,
                header=Row(row.line, names) if names else None,
                rows=[Row(line, cells[count:]) for line, cells in table.rows],
                titles=[other for other in table.titles if other is not row],
                comments=[other for other in table.comments if other is not row],
            ), words[:count]
        labels = len(NILSSON.findall(" ".join(words)))
        if _parameters(table.width - 1, words)[0]:
            cause = f"names {words[0]} and the levels, but one of {table.width} columns has no name"
            table.warn(row.line, f"{cause}; all are read as levels, so take out an index column")
        elif 1 < labels < table.width <= labels + 2 and row is not table.header:
            cause = f"names {labels} Nilsson orbits, but the table has {table.width} columns"
            table.warn(row.line, f"{cause}; if one holds the deformation, call it `beta`")
        elif 1 < table.width <= labels == len(words) - 1 and _BEFORE_NILSSON.match(words[0]):
            cause = f"names {words[0]} and {labels} Nilsson orbits, but has {table.width} columns"
            table.warn(row.line, f"{cause}; all are read as levels, so fill in the missing ones")
    return table, []
