"""The .int of NuShellX and BIGSTICK, as the latter's binput_tbme.f90 reads it.

count energies        over one line or several, and perhaps padded with zeros; `core A₀ power` may
                      follow, which multiply the two-body terms by (A₀/A)^power
a b c d J T V         for each two-body term; further columns are not read
count                 and then rows `i j energy`, which add to the energies; may be absent

In isospin form both species share the energies and the numbers of the orbits. In proton–neutron
form the neutrons follow the protons. A comment `!xpn`, `!upn` or `!def` may say which it is.
Between like particles all forms have one normalisation.
"""

import itertools
import math
import re
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.levels import cells
from rgjax._files.levels.cells import Row
from rgjax._files.levels.orbits import SPECIES
from rgjax._files.levels.shell_model.model_space import Space
from rgjax._files.levels.shell_model.records import Element, Interaction, Part, are_whole
from rgjax._limits import MAX_LEVELS

_STATED_FORM = re.compile(r"(?m)^[!#](xpn|upn|def|XPN|UPN|DEF)(?![^\W\d])")
_UNCOUNTED = 999  # NuShellX reads to the end, so writers put this or 0 in place of the count.


def _is_term(row: Row) -> bool:
    return len(row.cells) >= 7 and are_whole(row.cells[:6]) and min(map(int, row.cells[:4])) > 0


def is_one(rows: list[Row], path: Path) -> bool:
    if not rows or not all(map(cells.is_number, rows[0].cells)) or _is_term(rows[0]):
        return False
    if len(rows) == 1:
        return are_whole(rows[0].cells[:1]) and path.suffix.lower() == ".int"
    last = next(filter(_is_term, reversed(rows)), None)
    starts_a_table = are_whole(rows[0].cells[:6]) and len(rows[0].cells) == len(rows[-1].cells)
    has_values = last is not None and "." in "".join(last.cells[6:8])
    return len(rows[0].cells) > 1 and has_values and not starts_a_table


def _length_of_head(rows: list[Row]) -> int:
    """It ends at the two-body terms or, if there are none, at the one-body terms."""
    terms = (i for i, row in enumerate(rows) if i and _is_term(row))
    widths = enumerate((len(a.cells), len(b.cells)) for a, b in itertools.pairwise(rows))
    blocks = (i for i, x in widths if i and x == (1, 3) and are_whole(rows[i].cells))
    return next(itertools.chain(terms, blocks), len(rows))


def _is_scaling(values: list[float]) -> bool:
    """Whether these are `core A₀ power`, and then only padding."""
    core, mass, power, *padding = values
    are_masses = core.is_integer() and mass.is_integer() and core >= 0 and mass > 1
    return are_masses and abs(power) <= 2 and not any(padding)


class IntFile(Interaction):
    """Its `elements` are those of T = 1, and `isoscalar` the others that are not 0."""

    def __init__(self, text: str, rows: list[Row], path: Path, space: Space) -> None:
        super().__init__(rows, path, "NuShellX or BIGSTICK .int")
        self.space, self.adds_repeats = space, space.kind.startswith("BIGSTICK")
        layout, head = "count, then the single-particle energies", _length_of_head(rows) or 1
        values = [x for _ in range(head) for x in self.numbers(layout, 1, 2 * MAX_LEVELS)]
        self.is_counted = are_whole(rows[0].cells[:1])
        self.count = int(values.pop(0)) if self.is_counted else 0
        self.elements, self.isoscalar, self.highest = list[Element](), list[Element](), 0
        while self.next and _is_term(self.next):
            self._add_term(self.next)
        self.length = self.taken - head
        stated = _STATED_FORM.search("\n".join(text.split("\n", rows[0].line)[: rows[0].line]))
        energies, self.law = self._divide(values, stated and stated[1].lower())
        self.is_isospin = len(energies) < len(space.orbits)
        form = "isospin form" if self.is_isospin else "proton–neutron form"
        self.notes = [form, f"orbits from the {space.kind} file {space.path.name}"]
        if self.next and len(self.next.cells) == 1 and are_whole(self.next.cells):
            self._add_one_body_terms(energies)
        self.require_end("this line must be `a b c d J T V`; is it cut off? Complete or delete it")
        if abs(self.count) > self.length and abs(self.count) != _UNCOUNTED:
            raise self._miscounted("if it is not cut off, correct the count")
        every = zip(space.orbits, itertools.cycle(energies))
        self.energies = {x: energy for x, energy in every if x not in space.excluded}
        if names := [f"{x.species} {x}" for x in space.orbits if x in space.excluded]:
            self.notes.append(f"excluded by the weight 99: {', '.join(names)}")

    def _miscounted(self, remedy: str) -> InputError:
        cause = f"this line counts {abs(self.count)} two-body terms, but {self.length} follow"
        return self.error(f"{cause}; {remedy}", self.rows[0].line)

    def _misfit(self, cause: str, line: int | None = None) -> InputError:
        return self.error(f"{cause}; are those in {self.space.path} the right orbits?", line)

    def _add_term(self, row: Row) -> None:
        self.taken += 1
        # A term that mixes isospins has a second T.
        place = 7 if are_whole(row.cells[6:7]) and "." in "".join(row.cells[7:8]) else 6
        whole, value = list(map(int, row.cells[:place])), cells.number(row.cells[place], "point")
        if value is None or not math.isfinite(value) or not {*whole[5:]} <= {0, 1}:
            raise self.error("this line must be `a b c d J T V`, with T = 0 or 1 and a finite V")
        self.highest = max(self.highest, *whole[:4])
        if self.highest > len(self.space.orbits):
            raise self._misfit(f"this term names the orbit {self.highest}")
        orbits, total = [self.space.orbits[i - 1] for i in whole[:4]], whole[4]
        a, b, c, d = (orbit.twice_j or 0 for orbit in orbits)
        couples = max(abs(a - b), abs(c - d)) <= 2 * total <= min(a + b, c + d)
        if value and (not couples or sum(orbit.ell or 0 for orbit in orbits) % 2):
            cause = f"this term joins {' '.join(map(str, orbits))} at J = {total}"
            raise self._misfit(f"{cause}, which cannot be")
        if all(whole[5:]):
            self.elements.append(Element(orbits, total, value, row.line))
        elif value:
            self.isoscalar.append(Element(orbits, total, value, row.line))

    def _divide(self, values: list[float], stated: str | None) -> tuple[list[float], list[float]]:
        """The energies, and the scaling or padding. The form must explain every number and term."""
        orbits, line = self.space.orbits, self.rows[0].line
        both, half = len(orbits), len(orbits) // 2
        # The scaling follows the energy of every orbit that a term names.
        places = range(max(self.highest, 1), min(len(values) - 2, both + 1))
        end = next((i for i in places if _is_scaling(values[i:])), len(values))
        values, law = values[:end], values[end:]
        if not self.space.may_share or stated in ("xpn", "upn") or self.highest > half:
            size = both
        elif stated == "def" or self.isoscalar:
            size = half  # Only a proton and a neutron have T = 0, so the two share their numbers.
        else:
            # Zeros that fill the list exactly are the neutrons of a part with only the protons.
            is_full = end == both and (law or self.count >= 0)
            size = both if is_full or any(values[half:]) else half
        if len(values) < size or any(values[size:]):
            cause = f"these {len(values)} numbers are not the energies of the {size} orbits"
            raise self._misfit(cause, line)
        last = orbits[size - 1]
        own = [values[i] for i in range(size) if orbits[i].species == last.species]
        if 0 < self.highest < size and any(own) and not own[-1] and not law:
            cause = f"the energy 0 of {last} may be padding, unless you add a two-body term for it"
            raise self._misfit(cause, line)
        return values[:size], law or values[size:]

    def _add_one_body_terms(self, energies: list[float]) -> None:
        (count,), space, size = self.whole("count", 1), self.space, len(energies)
        if count > 0:
            self.notes.append(f"with the one-body terms from line {self.line}")
        for _ in range(count):
            i, j, energy = self.one_body_term(size)
            if i == j:
                energies[i] += energy
            elif energy and all({*space.orbits[k::size]} - space.excluded for k in (i, j)):
                self.drop_mixing(i, j)

    def parts(self) -> list[Part]:
        if abs(self.count) != self.length:
            self.ending = f"put the count {self.length} before the energies"
        if self.adds_repeats and self.is_counted and abs(self.count) < self.length:
            raise self._miscounted("BIGSTICK would drop the rest, so correct the count")
        if self.count < 0 and len(self.law) < 3:
            cause = "a negative count promises a mass scaling; add `core A₀ power`, or drop the -"
            raise self.error(cause, self.rows[0].line)
        elements = list(self.elements)
        if self.is_isospin:
            neutrons = {x: x._replace(species=SPECIES[1]) for x in self.space.orbits}
            elements += [x._replace(orbits=[neutrons[a] for a in x.orbits]) for x in elements]
        elif like := [x for x in self.isoscalar if len({a.species for a in x.orbits}) == 1]:
            raise self._misfit("this term joins like particles at T = 0", like[0].line)
        core, mass, power = [*self.law, 0, 0, 0][:3]
        self.core, law = int(core), f"two-body terms × ({mass:g}/A)^{power:g}"
        if power and self.count >= 0:
            self.notes.append("its count is not negative, but it is scaled all the same")
        return [Part(self.energies), Part({}, elements, self.scaling(mass, -power, law))]
