"""ANTOINE's interactions, as TAURUS reads them (module_basis.f90 and module_hamiltonian.f90).

a title
type count orbits              each as 1000 n + 100 l + 2j
energies                       once for type 1; for type 2, the protons' and then the neutrons'
scaling Z N power              1 multiplies the two-body terms by ((Z + N + 2)/A)^power, and 2 all
Tmin Tmax a b c d Jmin Jmax    and a row of elements for each T, up to the end or a line of text
"""

import itertools
from pathlib import Path

from rgjax._files.levels.cells import Row, is_number
from rgjax._files.levels.orbits import SPECIES, Orbit
from rgjax._files.levels.shell_model.records import Element, Interaction, Part, are_whole

# Whose elements a row holds, by its T and Tmax.
_OWNERS = {
    (1, 1): SPECIES,
    (1, 2): SPECIES[1:],
    (2, 2): SPECIES[:1],
    (2, 3): SPECIES[1:],
    (3, 3): SPECIES[:1],
}


def _decoded(code: int) -> tuple[int, int, int]:
    return code // 1000, code // 100 % 10, code % 100


def start(rows: list[Row], path: Path) -> int | None:
    """The row that lists the orbits, if this is such a file. A title may start with a number."""
    for place, (row, following) in enumerate(itertools.pairwise(rows[:3])):
        if len(row.cells) > 2 and are_whole(row.cells):
            _, count, *codes = map(int, row.cells)
            are_orbits = count >= len(codes) and all(Orbit(*_decoded(x)).exists for x in codes)
            # The rows of a table have one width.
            is_unlike_a_table = max(codes) > 100 and len(following.cells) != len(row.cells)
            if are_orbits and (is_unlike_a_table or path.suffix.lower() == ".sho"):
                return place
    return None


class Antoine(Interaction):
    def __init__(self, rows: list[Row], path: Path) -> None:
        super().__init__(rows, path, "ANTOINE")
        layout, self.notes = "type count orbits", ["ANTOINE"]
        kind, count, *codes = self.whole(layout, len(rows[0].cells))
        if kind not in (1, 2):
            raise self.error(f"the type must be 1 or 2; the energies of {kind} are in another file")
        self.require_sizes(count)
        codes += self.integers(self.listed(layout, count - len(codes)), layout)
        space = [self.orbit(*_decoded(code)) for code in codes]
        self.require_distinct(space)
        self.orbit_of = dict(zip(codes, space, strict=True))
        lists = [self.listed(f"the {count} energies", count) for _ in range(kind)]
        if lists[0] != lists[-1]:
            self.notes.append("the protons' energies come first, as in TAURUS")
        self.energies = {
            orbit._replace(species=species): energy
            for species, own in zip(SPECIES, (lists[0], lists[-1]), strict=True)
            for orbit, energy in zip(space, own, strict=True)
        }
        method, *core, power = self.numbers("scaling Z N power", 4, 6)[:4]
        if method not in (0, 1, 2):
            raise self.error("this line must be `scaling Z N power`, with the scaling 0, 1 or 2")
        self.core, self.power = sum(self.integers(core, "Z N")), power if method else 0
        self.scales_all = method == 2
        if self.scales_all and power:
            self.object_to("scaling 2 makes the energies depend on the mass")

    def parts(self) -> list[Part]:
        elements = []
        while self.next and is_number(self.next.cells[0]):
            low, high, *codes, least, most = self.whole("Tmin Tmax a b c d Jmin Jmax", 8)
            if not (0 <= low <= high <= 3 and 0 <= least <= most < 100):
                raise self.error("T must rise within 0 to 3, and J from Jmin to Jmax")
            if foreign := set(codes) - self.orbit_of.keys():
                cause = f"this term names the unlisted orbit {min(foreign)}"
                raise self.error(f"{cause}; list the orbit, or delete its terms")
            for isospin in range(low, high + 1):
                values = self.listed(f"the elements of J = {least} to {most}", most - least + 1)
                for species in _OWNERS.get((isospin, high), ()):
                    orbits = [self.orbit_of[code]._replace(species=species) for code in codes]
                    elements += [Element(orbits, *x, self.line) for x in enumerate(values, least)]
        self.require_end("this text stands among the terms; delete it")
        self.ending = None if self.next else "end it with the line END"
        law = f"{'all' if self.scales_all else 'two-body'} terms × ({self.core + 2}/A)^"
        scaling = self.scaling(self.core + 2, -self.power, f"{law}{self.power:g}")
        if self.scales_all:
            return [Part(self.energies, elements, scaling)]
        return [Part(self.energies), Part({}, elements, scaling)]
