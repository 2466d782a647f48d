"""Signs that a table which can be read may mean something else. Each is refused."""

import collections
import itertools
import re

import numpy as np

from rgjax._files.levels import cells, headings, roles
from rgjax._files.levels.table import Table

_GIVE_SLOTS = {"degeneracy", "2j+1", "orbit", "j", "2j", "l", "m", "2m"}
_NAME_THEM = "or name the columns with `columns`"
_PARAMETER = (
    r"g|coupling|pairs|particles|neutrons|protons|slots|gap|mu|μ|(sub)?tot(als?)?|sum|mean|average"
    r"|std\w*|variance|(e_?)?fermi[\w ]*|e_?f|all|range|count|scale|shift|offset|table"
    r"|lambda|λ|m(in|ax)(imum)?|median|chemical.potential|delta|h(bar)?.?(w|omega)"
)
_PARAMETERS = re.compile(rf"(?i)(?:(?:{_PARAMETER}|n|levels|number|of|and)\b\W*+){{1,6}}")
# In a Hamiltonian, 2ε stands before a number operator, and the levels are ε.
_PAIR_ENERGIES = (
    r"(?<!not )(?<!cooper )pair[ _-]?energ|energ(y|ies) ?([=:]|per|of( a| the)?) ?pair|^\W*z\W*$"
    r"|two.particle energ|(twice( the)?|doubled|\b2 ?[*·x×]) ?energ|energies( are)? doubled"
    r"|\b2 ?[*·]? ?(ε|eps)(?!\w*+ ?\*? ?n(\b|_))|\be(nerg\w+|ps\w*)? ?[(\[]\w{0,20}pair(?!ed|ing)"
)
_NEGATED = (
    r"(?<!tight.)(binding|separation)[ _]?energ|\be\w* ?[(\[]\w{0,9}(binding|separation)"
    r"|^(binding|be|[-|]e\w*)\W*(\w?ev\W)?$"
)


def _refuse_remark(table: Table, pattern: str, meaning: str) -> None:
    """A remark never changes a number, so one that might have to is refused."""
    remarks = [line[:2] for line in table.remarks if line.number != table.header_line]
    names = [(0, name) for name in table.names if name]
    for line, text in (*remarks, *table.tails.items(), *names):
        if re.search(pattern, " ".join(text.split()), re.IGNORECASE):
            cause = f"{text.strip()[:40]!r} could mean that {meaning}"
            raise table.error(f"{cause}, {_NAME_THEM}", line)


def check_energies(table: Table, are_doubled: bool) -> None:
    if not are_doubled:
        _refuse_remark(table, _PAIR_ENERGIES, "the energies are 2ε; say so with `pair_energies`")
    _refuse_remark(table, _NEGATED, "ε has the other sign; take it out")
    changed = r"(scale|factor|shift|offset) ?[=:] ?[-+.\d]"
    _refuse_remark(table, changed, "the energies are to be changed; apply it and take it out")


def check_rows(table: Table, found: list[str]) -> None:
    """A parameter, a count or the totals may have the shape of a level."""
    first, last = table.rows[0], table.rows[-1]
    skipped = [x for x, role in enumerate(found) if role == "skip"]
    labels = [table.column(x) for x in skipped if not headings.NOTES.match(table.names[x] or "")]
    tails = [table.tails.get(x.line, "") if x in (first, last) else "" for x in table.rows]
    for words in (*labels, tails):
        counts = collections.Counter(word.lower() for word in words)
        for row, word in zip(table.rows, words, strict=True):
            # G and N may be letters of the alphabet, or points of a Brillouin zone.
            is_letter = len(word) == 1 and {"f", "h", "m", "x"} & counts.keys()
            if _PARAMETERS.fullmatch(word) and counts[word.lower()] == 1 and not is_letter:
                cause = f"{word[:40]!r} could be a level or a setting"
                raise table.error(f"{cause}; start the line with #, {_NAME_THEM}", row.line)
    rest = table.column(0)[1:]
    if not any(table.names) and rest and all(map(str.isdecimal, first.cells)):
        stands_out = not any(cell.lstrip("-").isdecimal() for cell in rest)
        steps = np.diff(table.numbers(0))
        in_order = len(rest) > 1 and ((steps >= 0).all() or (steps <= 0).all())
        remedy = f"write {first.cells[0]}.0, or start the line with #"
        if str(len(rest)) in first.cells and (stands_out or not in_order):
            doubt = f"{' '.join(first.cells)} could be a level or the number of levels"
            raise table.error(f"{doubt}; {remedy}")
        # This is how pandas heads unnamed columns. A lone 0 is a level, if it is in its place.
        is_odd = found[1:] or (len(rest) > 2 and steps[0] <= 0 < steps[1:].min())
        if stands_out and is_odd and first.cells == list(map(str, range(len(found)))):
            raise table.error(f"0, 1, … could be a level or a header; {remedy}")
    whole = [row for row in table.rows if row.cells[0].lstrip("-").isdecimal()]
    if len(rest) > 2 and whole == [last] and last.cells == [str(len(rest))]:
        raise table.error(f"{last} could be the number of levels; add .0, or a #", last.line)
    summed = {*headings.ENERGY_ROLES, "degeneracy", "2j+1"}
    values = np.array([table.numbers(i) for i, role in enumerate(found) if role in summed])
    with np.errstate(all="ignore"):
        is_sum = np.allclose(values[:, :-1].sum(axis=1), values[:, -1], rtol=1e-9, atol=0)
    # Among a few whole numbers, such as 1, 2, 3, that is chance.
    is_telling = len(rest) > 3 or (len(rest) > 1 and len(values) > 1 and (values % 1).any())
    is_unlabelled = any(all(words[:-1]) and not words[-1] for words in labels)
    if is_sum and values[:, -1].all() and len(rest) > 1 and (is_telling or is_unlabelled):
        cause = "could be a row of totals, since it is the sum of the others"
        raise table.error(f"{cause}; take it out, {_NAME_THEM}", last.line)


def check_degeneracy(table: Table, index: int, slots: np.ndarray) -> None:
    """Nothing but its name and its values shows that this column holds pair slots."""
    name = (table.names[index] or "").lower()
    remedy = "name that column `slots`, in a header or with `columns`"
    if re.search(r"pair|slot|j ?\+", name):
        return
    if not (slots % 2).any():
        cause = "the degeneracies are all even, so they could be pair slots or 2j + 1"
        raise table.error(f"{cause}; for 2j + 1 set `fermion_degeneracy`, and otherwise {remedy}")
    if (slots % 2).all() and slots.max() > 1:
        if headings.without_unit(name) in ("omega", "ω"):
            cause = "odd values of Ω could be pair slots, or twice a deformed orbit's projection"
            raise table.error(f"{cause}; for the second write `2m`, and otherwise {remedy}")
        _refuse_remark(table, r"\b2 ?\*? ?j\b(?! ?\+)", "the degeneracies are 2j; add a header")


def check_lost_slots(table: Table, found: list[str], energies: np.ndarray, is_told: bool) -> None:
    """Labels and comments may tell of spins, or of degeneracies, that no column gives."""
    if _GIVE_SLOTS & {*found}:
        return
    repeats = collections.Counter(energies.tolist()).values()
    skipped = [index for index, role in enumerate(found) if role == "skip"]
    words = " ".join(itertools.chain(*map(table.column, skipped), table.tails.values()))
    if all(count % 2 == 0 for count in repeats):
        # The momenta k and −k have a slot each.
        spins = (x for x in skipped if not (table.names[x] or "").lower().startswith("k"))
        has_signs = any(roles.are_signs(table, index) for index in spins)
        if has_signs or re.search(r"(?i)(?<![a-z])(down|dn)\b|↓|\bm_?[js]? ?= ?-", words):
            cause = "the energies come with both spins, so two rows could be one pair slot"
            remedy = "if so, name the column of spins `m`; if not, add a column `slots` of ones"
            raise table.error(f"{cause}; {remedy}")
    # A list in which many energies repeat has a row for each slot already.
    if not is_told and 4 * len(repeats) > 3 * len(energies):
        meaning = "a level has several pair slots; add a column `slots`"
        keyed = r"\b(2j ?\+ ?1|2?j|d|omega|slots|deg\w*)\d* ?[=:] ?(?!1\b(?!\d|/))\d"
        _refuse_remark(table, rf"{keyed}|\b\d?[spdfghi]_?\d+/2|^(\d[spdfghi]\d|deg \d)", meaning)
        if re.match(r"s p\b|[x×][2-9]\d* [x×]", words):
            raise table.error(f"the labels could mean that {meaning}, {_NAME_THEM}")


def check_units(table: Table) -> None:
    """Units may stand after the numbers, in the header, or in a column of their own."""
    named = " ".join([*filter(None, table.names), *table.notes])
    units = set(re.findall(rf"(?:[(\[/_]|\bin ) ?({cells.UNIT})\b", named))
    for column in map(table.column, range(len(table.names))):
        if all(re.fullmatch(cells.UNIT, cell) for cell in column) and {*column} - {"J", "K"}:
            units.update(column)
    if len(units) > 1:
        raise table.error(f"mixes {' with '.join(sorted(units, key=str.lower))}; use one unit")
