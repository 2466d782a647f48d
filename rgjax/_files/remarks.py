"""What a file's titles, comments and settings say about its numbers."""

import dataclasses
import re

import numpy as np

from rgjax._files import cells, headings, keywords, orbits, roles
from rgjax._files.cells import Row
from rgjax._files.table import Table

_PAIR_ENERGIES = re.compile(r"pair[ _-]?energ|\b2 ?[*·]? ?(ε|eps)|energ\w* *[=:] *pair", re.I)
_DENIED = re.compile(r"\b(not|false|no|half|halved)\b|single.?particle|\bspe\b", re.I)
_FILLER = re.compile(rf"\b(in|the|of|levels|z|true|yes|{cells.UNIT})\b|[=:,]", re.I)
_FERMION_STATES = re.compile(r"2j ?\+ ?1(?!\)? ?/ ?2)|(fermion|spin)[ _]?degen", re.I)
_REVERSED = re.compile(r"(binding|separation)[ _]?energ", re.I)
_CHANGES_LEVELS = re.compile(r"scale|factor|shift|offset|d|omega|ω|slots|2?j", re.I)
_DEGENERACY = re.compile(r"(pair[ _]?)?deg(eneracy|eneracies)?|2j ?\+ ?1", re.I)


def _texts(table: Table) -> list[tuple[int, str]]:
    texts = [(row.line, " ".join(row.cells)) for row in (*table.titles, *table.comments)]
    return texts + [(entry.line, f"{entry.key} = {entry.value}") for entry in table.settings]


def means_pair_energies(table: Table, name: str = "") -> bool:
    """Whether a line beside the table, or the unknown `name` of its energies, says so."""
    for line, text in [*_texts(table), (table.rows[0].line, name)]:
        if _REVERSED.search(text):
            table.warn(line, f"{text[:40]!r}: a bound level's energy is negative; check the signs")
        if _PAIR_ENERGIES.search(text) and not _DENIED.search(text):
            words = [
                headings.role(word) for word in headings.joined(_FILLER.sub(" ", text)).split()
            ]
            if words and set(words) == {"pair-energy"}:
                return True
            raise table.error(
                line,
                f"{text[:40]!r} could mean that the energies are 2ε; "
                "say so with `pair_energies`, or name the columns with `columns`",
            )
    return False


def check_degeneracy(table: Table, degeneracy: np.ndarray) -> None:
    """For degeneracies that nothing else shows to be pair slots."""
    for line, text in _texts(table) if (degeneracy % 2 == 0).all() else ():
        if _FERMION_STATES.search(text) and not _DENIED.search(text):
            raise table.error(
                line,
                f"{text[:40]!r} could mean that the degeneracies are 2j + 1; "
                "say so with `fermion_degeneracy`, or name the columns with `columns`",
            )


def with_columns(table: Table, found: list[str]) -> tuple[Table, list[str]]:
    """Add the columns that are written elsewhere: orbits in comments, and `degeneracy = 2`."""
    added: dict[str, list[str]] = {}
    labels = [_orbit_in(table.tails.get(row.line, "")) for row in table.rows]
    has_degeneracy = bool({"degeneracy", "2j+1", "orbit", "j", "2j"} & set(found))
    if not {"orbit", "j", "2j"} & set(found) and any(labels):
        if all(labels):
            added["orbit"] = labels
        elif not has_degeneracy:
            line = table.rows[labels.index(max(labels))].line
            table.warn(line, "only some comments name an orbit, so each level gets one pair slot")
    unused = []
    for entry in table.settings:
        values = keywords.values(entry.value)
        if _DEGENERACY.fullmatch(entry.key) and all(map(cells.is_number, values)):
            if has_degeneracy or len(values) not in (1, len(table.rows)):
                raise table.error(entry.line, f"'{entry}' does not fit the table; take one out")
            added[headings.role(entry.key) or ""] = values * (len(table.rows) // len(values))
        else:
            unused.append(entry)
    in_comments = (
        keywords.setting(cells.Line(x.line, " ".join(x.cells), True)) for x in table.comments
    )
    for entry in [*unused, *filter(None, in_comments)]:
        matters = _CHANGES_LEVELS.fullmatch(entry.key) or _DEGENERACY.fullmatch(entry.key)
        is_count = entry.key.lower() not in ("scale", "factor", "shift", "offset")
        adds_slots = not has_degeneracy and orbits.twice(entry.value.split()[0]) not in (None, 2)
        if matters and (adds_slots or not is_count):
            table.warn(entry.line, f"'{entry}' is not applied to the levels")
    rows = [
        Row(row.line, [*row.cells, *(column[place] for column in added.values())])
        for place, row in enumerate(table.rows)
    ]
    return dataclasses.replace(table, rows=rows, settings=unused), [*found, *added]


def _orbit_in(comment: str) -> str:
    words = [word for word in re.split(r"[\s,;]+", comment) if orbits.has_half(word)]
    return words[0] if len(words) == 1 and roles.holds_orbits(words) else ""


def notes(table: Table) -> list[str]:
    found = ["decimal commas"] * (table.decimal == "comma") + [*table.notes]
    if table.unit:
        found.append(f"in {table.unit}")
    if table.titles:
        found.append(
            f"skipped as a title: line {', '.join(str(x.line) for x in table.titles[:10])}"
        )
    if table.settings:
        found.append(f"not used: {', '.join(map(str, table.settings[:10]))}")
    return found
