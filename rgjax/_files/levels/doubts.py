"""Signs that a table which can be read may mean something else."""

import collections
import math
import re
from collections.abc import Iterator

import numpy as np

from rgjax._files.levels import cells, headings, orbits, remarks, roles
from rgjax._files.levels.roles import QUANTITY
from rgjax._files.levels.species import SPECIES
from rgjax._files.levels.table import Table

_GIVE_SLOTS = {"degeneracy", "2j+1", "orbit", "j", "2j", "l", "m", "2m"}
_PARAMETER = r"g|coupling|pairs|particles|neutrons|protons|slots|gap|mu|μ|total\w*|sum|mean"
_PARAMETER_LABEL = re.compile(rf"(?i)({_PARAMETER}|fermi\w*|e_?f|all|range)\W*")
_PARAMETER_COMMENT = re.compile(rf"(?i)(?:(?:{_PARAMETER}|n|levels|number|of|and)\b\W*+){{1,6}}")
_SLOTS_IN_WORDS = re.compile(r"(?i)\b(2j\+1|2?j|deg|degeneracy) ?[=:]? ?\d|\b\d[spdfghi]\d\b")
_SPIN_DOWN = re.compile(r"(?i)(?<![a-z])(down|dn)\b|↓|\bm_?[js]? ?= ?-")


def _labels(table: Table, found: list[str]) -> Iterator[list[str]]:
    return (table.column(index) for index, role in enumerate(found) if role == "skip")


def warn_of_parameters(table: Table, found: list[str]) -> None:
    """A first or last row such as "g 0.2" or "3 ! pairs" has the shape of a level."""
    tails = [table.tails.get(row.line, "").strip() for row in table.rows]
    named = [(column, _PARAMETER_LABEL) for column in _labels(table, found)]
    for words, pattern in [*named, (tails, _PARAMETER_COMMENT)]:
        for place in {0, len(words) - 1}:
            word = words[place]
            in_alphabet = word.lower() == "g" and {"f", "F", "h", "H", "X"} & set(words)
            if pattern.fullmatch(word) and words.count(word) == 1 and not in_alphabet:
                cause = f"{word[:40]!r} is read as a level; if it is none, start the line with #"
                table.warn(table.rows[place].line, cause)


def warn_of_quantum_numbers(table: Table, found: list[str]) -> None:
    """A column under j, n or m is read as the energies only for want of any other."""
    above = [row for row in (*table.titles, *table.comments) if row.line < table.rows[0].line]
    names = table.header or max(above, default=None)
    if names and len(names.cells) == table.width and "energy" in found[: table.width]:
        name = names.cells[found.index("energy")]
        if headings.role(name) in headings.QUANTUM_ROLES - set(SPECIES):
            cause = f"the column {name!r} is read as the energies, since no other holds them"
            table.warn(names.line, f"{cause}; if it does, call it `energy`")


def warn_of_lost_slots(table: Table, found: list[str], energies: np.ndarray) -> None:
    """Labels and comments may tell of degeneracies, or of spins, that no column gives."""
    if _GIVE_SLOTS & set(found):
        return
    lines = [row.line for row in table.rows]
    columns = list(_labels(table, found))
    repeats = collections.Counter(energies.tolist()).values()
    if all(count % 2 == 0 for count in repeats):
        labels = [entry for column in columns for entry in zip(lines, column, strict=True)]
        doubts = [x for x in (*labels, *table.tails.items()) if _SPIN_DOWN.search(x[1])]
        remedy = "if two rows make one, add a column `spin` or `m`"
    else:
        doubts, remedy = [], ""
    # A list in which many energies repeat has a row for each slot already.
    if not doubts and 4 * len(repeats) > 3 * len(energies):
        doubts = [x for x in table.tails.items() if _SLOTS_IN_WORDS.search(x[1])]
        doubts += [x for x in remarks.texts(table) if _names_orbit(x[1])]
        doubts += [(lines[0], column[0]) for column in columns if _may_count(column)]
        remedy = "if it has more, add a column `degeneracy`"
    for line, text in doubts[:1]:
        table.warn(line, f"despite {text.strip()[:40]!r}, each row gets one pair slot; {remedy}")


def _names_orbit(text: str) -> bool:
    words = filter(orbits.has_half, re.findall(r"[^\s,;]+", text))
    return any(map(orbits.parse, words))


def _may_count(labels: list[str]) -> bool:
    """Labels s, p, d, or factors such as x4 that are no index."""
    factors = [x[1:] for x in labels if re.fullmatch(r"[x×]\d+", x)]
    is_index = any(factors == [str(i + first) for i in range(len(labels))] for first in (0, 1))
    return labels[:2] == ["s", "p"] or (len(factors) == len(labels) and not is_index)


def warn_of_skipped_orbits(table: Table, found: list[str]) -> None:
    if not _GIVE_SLOTS & set(found) and any(
        roles.holds_orbits(table.column(index)) for index in range(table.width)
    ):
        cause = (
            "the orbits are skipped; to take the degeneracies from them, name the column `orbit`"
        )
        table.warn(table.rows[0].line, cause)


def check_last_row(table: Table, found: list[str]) -> None:
    """A row of totals need not say that it is one."""
    places = [
        i for i, role in enumerate(found) if QUANTITY.get(role, role) in ("energy", "degeneracy")
    ]
    columns = [[cells.number(cell, table.decimal) for cell in table.column(i)] for i in places]
    if len(table.rows) < 3 or not places or any(None in column for column in columns):
        return
    values = np.array(columns, dtype=float)
    with np.errstate(all="ignore"):
        sums = values[:, :-1].sum(axis=1)
    if not all(map(math.isclose, sums, values[:, -1])) or not np.isfinite(sums).all():
        return
    last = table.rows[-1]
    cause = "could be a row of totals, since it is the sum of the others"
    unlabelled = any(not last.cells[i] and all(table.column(i)[:-1]) for i in range(table.width))
    if unlabelled or (len(table.rows) > 3 and len(places) > 1 and (values % 1).any()):
        raise table.error(last.line, f"{cause}; take it out, or name the columns with `columns`")
    if len(table.rows) > 4 and sums.all():
        table.warn(last.line, f"{cause}, but is read as a level")
