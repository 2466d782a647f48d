"""The .int of NuShellX and BIGSTICK, as the latter's binput_tbme.f90 reads it.

count energies        over one line or several; a negative count promises three more numbers,
                      which scale the two-body terms with the mass; zeros may pad the list
a b c d J T V         for each two-body term; further columns are not read
count                 and then rows `i j energy`, which add to the energies; may be absent

In isospin form both species share the energies and the numbers of the orbits. In proton–neutron
form the neutrons follow the protons. A comment `!xpn`, `!upn` or `!def` may say which it is.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from rgjax._files.levels import cells
from rgjax._files.levels.cells import Row, line_error
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.shell_model.model_space import Space
from rgjax._files.levels.shell_model.records import OneBody, Records, are_whole
from rgjax._limits import MAX_LEVELS

_KIND = "NuShellX or BIGSTICK .int"
_STATED_FORM = re.compile(r"(?m)^[!#](xpn|upn|def|XPN|UPN|DEF)(?![^\W\d])")


class Contents(NamedTuple):
    """The energies, and what a reader of the two-body terms needs.

    Attributes:
        size: How many orbits the terms number: half of the space, in isospin form.
        stated: The count of the terms with its sign, if the file has one.
        scaling: The numbers after the energies.
        unread: The rows among the terms that are none.
    """

    one_body: OneBody
    size: int
    stated: int | None
    scaling: list[float]
    terms: list[Row]
    unread: list[Row]


def _is_two_body(row: Row) -> bool:
    words = row.cells
    return len(words) >= 7 and are_whole(words[:6]) and min(map(int, words[:4])) > 0


def isospins(term: Row) -> list[str]:
    """A two-body term's T. One that mixes isospins has a second."""
    has_two = len(term.cells) > 7 and are_whole(term.cells[6:7]) and "." in term.cells[7]
    return term.cells[5 : 6 + has_two]


def value_of(term: Row) -> float | None:
    return cells.number(term.cells[5 + len(isospins(term))], "point")


def is_one(rows: list[Row], path: Path) -> bool:
    if not rows or not all(map(cells.is_number, rows[0].cells)) or _is_two_body(rows[0]):
        return False
    if len(rows) == 1:
        return are_whole(rows[0].cells[:1]) and path.suffix.lower() == ".int"
    terms = [row for row in rows if _is_two_body(row)]
    starts_a_table = are_whole(rows[0].cells[:6]) and len(rows[0].cells) == len(rows[-1].cells)
    has_values = bool(terms) and "." in "".join(terms[-1].cells[6:8])
    return len(rows[0].cells) > 1 and has_values and not starts_a_table


def _sections(rows: list[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows before the two-body terms, those from the first term to the last, and the rest."""
    places = [place for place, row in enumerate(rows) if place and _is_two_body(row)]
    if places:
        return rows[: places[0]], rows[places[0] : places[-1] + 1], rows[places[-1] + 1 :]
    for place in range(1, len(rows) - 1):
        count, term = rows[place].cells, rows[place + 1].cells
        if (len(count), len(term)) == (1, 3) and are_whole(count + term[:2]):
            return rows[:place], [], rows[place:]
    return rows, [], []


def read(text: str, rows: list[Row], path: Path, space: Space, projects: bool = False) -> Contents:
    head, body, tail = _sections(rows)
    records, terms = Records(head, path, _KIND), list(filter(_is_two_body, body))
    layout = "count, then the single-particle energies"
    values = [x for _ in range(len(head) or 1) for x in records.numbers(layout, 1, 2 * MAX_LEVELS)]
    has_count = are_whole(head[0].cells[:1])
    is_scaled, values = has_count and values[0] < 0, values[has_count:]
    stated = _STATED_FORM.search("\n".join(text.split("\n", head[0].line)[: head[0].line]))
    size = _number_of_energies(values, is_scaled, terms, space, stated and stated[1].lower())
    if size is None:
        count = len(space.orbits) // (1 + space.may_share)
        raise records.error(
            f"these {len(values)} numbers are not the energies of the {count} orbits in "
            f"{space.path}, with or without three scaling numbers; are those the right orbits?"
        )
    _check_terms(terms, space.orbits[:size], path, space.path)
    last = max((i for i in range(size) if values[i]), default=size)
    # A species whose energies are all zero gets a warning of its own.
    is_partly_zero = space.orbits[min(last, size - 1)].species == space.orbits[size - 1].species
    if (
        terms
        and is_partly_zero
        and not any(values[size:])
        and max(last + 1, _highest(terms)) < size
    ):
        cause = f"{space.orbits[size - 1]} has no two-body term, and its energy of 0 may be padding"
        records.warn(f"{cause}; are those in {space.path} the right orbits?")

    energies, notes = values[:size], [f"orbits from the {space.kind} file {space.path.name}"]
    unread = [row for row in body if not _is_two_body(row)]
    if tail and len(tail[0].cells) == 1 and are_whole(tail[0].cells):
        count = _add_one_body_terms(
            last_part := Records(tail, path, _KIND, projects), energies, space
        )
        notes += [f"with the one-body terms from line {tail[0].line}"] * (
            count > 0
        ) + last_part.notes
        tail = tail[1 + max(count, 0) :]
    for row in (unread + tail)[:1]:
        cause = f"{' '.join(row.cells)[:40]!r} is no part of a {_KIND} file, and is not used"
        warnings.warn(str(line_error(path, row.line, cause)), stacklevel=2)
    if space.excluded:
        names = dict.fromkeys(f"{x.species} {x}" for x in space.orbits if x in space.excluded)
        notes.append(f"excluded by the weight 99: {', '.join(names)}")
    kept = {x: energies[i % size] for i, x in enumerate(space.orbits) if x not in space.excluded}
    promised = int(head[0].cells[0]) if has_count else None
    return Contents(OneBody(kept, notes), size, promised, values[size:], terms, unread + tail)


def _highest(terms: list[Row]) -> int:
    return max((int(cell) for row in terms for cell in row.cells[:4]), default=0)


def _is_scaling(values: list[float]) -> bool:
    """Whether these can be a core's mass, the mass at which the terms hold, and a power."""
    masses = values[:2]
    return (
        len(values) == 3 and all(x >= 0 and x.is_integer() for x in masses) and abs(values[2]) <= 2
    )


def _number_of_energies(
    values: list[float], is_scaled: bool, terms: list[Row], space: Space, stated: str | None
) -> int | None:
    """How many of the leading numbers are energies, in the isospin or proton–neutron form.

    The form must account for every number and every term. None if neither does.
    """
    both, highest = len(space.orbits), _highest(terms)

    def starts_the_scaling(place: int) -> bool:
        three, padding = values[place : place + 3], values[place + 3 :]
        if not _is_scaling(three) or any(padding):
            return False
        return three[1] > 1 and (is_scaled or 0 < three[2] < 1)

    def fits(size: int) -> bool:
        rest = values[size:]
        is_known = not any(rest) or (_is_scaling(rest[:3]) and not any(rest[3:]))
        # Scaling numbers must not pass as the energies of orbits that no term names.
        takes_them = any(map(starts_the_scaling, range(max(highest, 1), size)))
        return len(values) >= size >= highest and is_known and not takes_them

    half = both // 2
    if not space.may_share or stated in ("xpn", "upn") or highest > half:
        forms = [both] * (stated != "def" or not space.may_share)
    elif stated == "def" or any(int(row.cells[5]) == 0 and value_of(row) for row in terms):
        # Only a proton and a neutron have isospin 0, so here the two share their orbits' numbers.
        forms = [half]
    elif len(values) == both and not is_scaled and not any(values[half:]):
        # These zeros may be no padding, but the neutrons of a part that holds only the protons.
        forms = [both]
    else:
        forms = [half, both]
    return next(filter(fits, forms), None)


def _add_one_body_terms(records: Records, energies: list[float], space: Space) -> int:
    """Add the one-body terms that end the file to the energies, and return their number."""
    (count,), size = records.whole("count", 1), len(energies)
    for i, j, energy in records.one_body_terms(count, size):
        takes_part = (set(space.orbits[k::size]) - space.excluded for k in (i, j))
        if i == j:
            energies[i] += energy
        elif energy and all(takes_part):
            records.drop_mixing(i, j)
    return count


def _check_terms(terms: list[Row], space: list[Orbit], path: Path, source: Path) -> None:
    """The two-body terms show whether the orbits are the right ones, in the right order."""
    for row in terms:
        orbits, total = [space[int(cell) - 1] for cell in row.cells[:4]], int(row.cells[4])
        a, b, c, d = (orbit.twice_j or 0 for orbit in orbits)
        couples = max(abs(a - b), abs(c - d)) <= 2 * total <= min(a + b, c + d)
        if value_of(row) and (not couples or sum(orbit.ell or 0 for orbit in orbits) % 2):
            cause = f"by {source} this term joins {' '.join(map(str, orbits))} at J = {total}"
            raise line_error(
                path, row.line, f"{cause}, which cannot be; are those the right orbits?"
            )
