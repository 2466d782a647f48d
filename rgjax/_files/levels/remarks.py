"""What a file's titles, comments and settings say about its numbers."""

import bisect
import dataclasses
import re

import numpy as np

from rgjax._files.levels import cells, headings, keywords, orbits, roles
from rgjax._files.levels.cells import Row
from rgjax._files.levels.lines import SPECIES_HEADING
from rgjax._files.levels.species import SPECIES
from rgjax._files.levels.table import Table

_PAIR_ENERGIES = re.compile(
    r"pair[ _-]?energ|energ(y|ies) ?([=:]|per|of( a| the)?) ?pair|two.particle energ"
    r"|(twice( the)?|doubled|\b2 ?[*·x×]) ?energ|energies( are)? doubled"
    # In a Hamiltonian, 2ε stands before a number operator, and the levels are ε.
    r"|\b2 ?[*·]? ?(ε|eps)(?!\w*+ ?\*? ?n(\b|_))",
    re.I,
)
_DENIED_BEFORE = re.compile(r"\b(not|no|half|than)( of)?( the)? $", re.I)
_DENIED_AFTER = re.compile(r"\w* ?[=:] ?(false|no)\b|\w*,? halved", re.I)
_HEDGED = re.compile(r"\b(not|false|no|half|halved)\b|single.?particle|\bspe\b", re.I)
_IN_PASSING = re.compile(r"cooper|pair[ _-]?energy (scale|gap|cutoff)", re.I)
_FILLER = re.compile(rf"\b(in|the|of|levels|z|true|yes|{cells.UNIT})\b|[=:,]", re.I)
_FERMION_STATES = re.compile(
    r"2 ?\*? ?j ?\+ ?1(?!\)? ?/ ?2)|(fermion|spin)[ _]?degen|(includ\w{1,3}|with) spin|m-states",
    re.I,
)
_TWICE_J = re.compile(r"\b2 ?\*? ?j\b(?! ?\+)", re.I)
_REVERSED = re.compile(r"(binding|separation)[ _]?energ", re.I)
_CHANGES_LEVELS = re.compile(r"scale|factor|shift|offset|d|omega|ω|slots|2?j", re.I)
_DEGENERACY = re.compile(r"(pair[ _]?)?deg(eneracy|eneracies)?|2j ?\+ ?1", re.I)


def texts(table: Table) -> list[tuple[int, str]]:
    """All that is written beside the rows, each with its line."""
    found = [(row.line, " ".join(row.cells)) for row in (*table.titles, *table.comments)]
    found += [(entry.line, f"{entry.key} = {entry.value}") for entry in table.settings]
    return found + [(line, " ".join(text.split())) for line, text in table.tails.items()]


def _mentions(pattern: re.Pattern[str], text: str) -> bool:
    return any(
        not _DENIED_BEFORE.search(text, max(found.start() - 20, 0), found.start())
        and not _DENIED_AFTER.match(text, found.end(), found.end() + 20)
        for found in pattern.finditer(text)
    )


def _doubt(table: Table, line: int, text: str, meaning: str, remedy: str) -> None:
    """Refuse the table for what a remark says, or only warn.

    A warning is for a line that may say the opposite, or speak of its own row alone.
    """
    cause = f"{text[:40]!r} could mean that {meaning}; {remedy}, or name the columns with `columns`"
    if not (_HEDGED.search(text) or _IN_PASSING.search(text) or line in table.tails):
        raise table.error(line, cause)
    table.warn(line, cause)


def means_pair_energies(table: Table, name: str = "") -> bool:
    """Whether a line beside the table, or the unknown `name` of its energies, says so."""
    said = [*texts(table), (table.rows[0].line, name)]
    for line, text in [entry for entry in said if _REVERSED.search(entry[1])][:1]:
        table.warn(line, f"{text[:40]!r}: a bound level's energy is negative; check the signs")
    for line, text in said:
        if _mentions(_PAIR_ENERGIES, text):
            words = headings.joined(_FILLER.sub(" ", text)).split()
            is_plain = line not in table.tails and not _HEDGED.search(text)
            if is_plain and set(map(headings.role, words)) == {"pair-energy"}:
                return True
            _doubt(table, line, text, "the energies are 2ε", "say so with `pair_energies`")
            break
    return False


def check_degeneracy(table: Table, degeneracy: np.ndarray) -> None:
    """Look for remarks on degeneracies that nothing else shows to be pair slots."""
    if (degeneracy % 2 == 0).all():
        pattern, meaning, remedy = _FERMION_STATES, "2j + 1", "say so with `fermion_degeneracy`"
    elif (degeneracy % 2 == 1).all():
        pattern, meaning, remedy = _TWICE_J, "2j", "add a header"
    else:
        return
    for line, text in [entry for entry in texts(table) if _mentions(pattern, entry[1])][:1]:
        _doubt(table, line, text, f"the degeneracies are {meaning}", remedy)


def _with(table: Table, found: list[str], added: dict[str, list[str]]) -> tuple[Table, list[str]]:
    rows = [
        Row(row.line, [*row.cells, *(column[place] for column in added.values())])
        for place, row in enumerate(table.rows)
    ]
    return dataclasses.replace(table, rows=rows), [*found, *added]


def with_species(table: Table, found: list[str]) -> tuple[Table, list[str]]:
    """Add a column for the headings "protons" and "neutrons" that divide a table."""
    matches = ((x.line, SPECIES_HEADING.fullmatch(" ".join(x.cells))) for x in table.comments)
    names = {line: match[1] for line, match in matches if match}
    starts = list(names)
    if not names or {"species", *SPECIES} & set(found):
        return table, found
    if starts[0] > table.rows[0].line or starts[-1] > table.rows[-1].line:
        if len({name.lower() for name in names.values()}) == 1 and starts[0] > table.rows[-1].line:
            return table, found
        raise table.error(
            starts[-1], "cannot tell which levels this heading covers; add a column `species`"
        )
    column = [names[starts[bisect.bisect(starts, row.line) - 1]] for row in table.rows]
    return _with(table, found, {"species": column})


def with_columns(table: Table, found: list[str]) -> tuple[Table, list[str]]:
    """Add the columns that are written elsewhere: orbits in comments, and `degeneracy = 2`."""
    added: dict[str, list[str]] = {}
    labels = [_orbit_in(table.tails.get(row.line, "")) for row in table.rows]
    has_degeneracy = bool({"degeneracy", "2j+1", "orbit", "j", "2j"} & set(found))
    if not {"orbit", "j", "2j"} & set(found) and all(labels) and roles.holds_orbits(labels):
        added["orbit"] = labels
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
    lists = {
        x
        for x in unused
        if "=" not in x.value and len(keywords.values(x.value)) == len(table.rows) > 2
    }
    for entry in [*unused, *filter(None, in_comments)]:
        matters = _CHANGES_LEVELS.fullmatch(entry.key) or _DEGENERACY.fullmatch(entry.key)
        is_count = entry.key.lower() not in ("scale", "factor", "shift", "offset")
        adds_slots = not has_degeneracy and orbits.twice(entry.value.split()[0]) not in (None, 2)
        if matters and (adds_slots or not is_count):
            table.warn(entry.line, f"'{entry}' is not applied to the levels")
        elif entry in lists:
            table.warn(entry.line, f"'{entry}' has an entry for each level, but is not used")
    return _with(dataclasses.replace(table, settings=unused), found, added)


def _orbit_in(comment: str) -> str:
    """The only orbit that the comment names. One without a half, as 0g7, must be all of it."""
    words = re.findall(r"[^\s,;]+", comment)
    words = words if len(words) == 1 else list(filter(orbits.has_half, words))
    orbit = orbits.parse(words[0]) if len(words) == 1 else None
    return words[0] if orbit and orbit.twice_j else ""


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
