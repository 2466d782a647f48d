"""KSHELL's .snt, as its operator_jscheme.f90 reads it.

np nn Z N             the proton and neutron orbits, and the core
index n l 2j tz       for each orbit
count method [ħω]     method 10 multiplies the energies by ħω (A − 1)/A; 0 and 1 leave them
i j energy            for each one-body term; one that is left out is zero
count method [...]    method 1, with `A₀ power`, multiplies the two-body terms by (A/A₀)^power
a b c d J V [T]       for each two-body term; method 10, with `ħω`, adds T ħω/A
"""

from pathlib import Path

from rgjax._files.levels.cells import Row
from rgjax._files.levels.orbits import SPECIES
from rgjax._files.levels.shell_model.records import (
    Element,
    Interaction,
    MassScaling,
    Part,
    are_whole,
)

_KINETIC = 10


def is_one(rows: list[Row], path: Path) -> bool:
    if len(rows) < 2 or not are_whole(rows[0].cells + rows[1].cells):
        return False
    widths = len(rows[0].cells), len(rows[1].cells)
    return widths == (4, 5) or (path.suffix.lower() == ".snt" and max(widths) > 3)


class Kshell(Interaction):
    def __init__(self, rows: list[Row], path: Path) -> None:
        super().__init__(rows, path, "KSHELL")
        protons, neutrons, *core = self.whole("np nn Z N", 4)
        self.require_sizes(protons, neutrons)
        self.space, self.core, self.notes = [], sum(core), ["KSHELL"]
        for place in range(protons + neutrons):
            index, n, ell, twice_j, tz = self.whole("index n l 2j tz", 5)
            if (index, tz) != (place + 1, -1 if place < protons else 1):
                raise self.error(f"{protons} proton orbits (tz = -1) come first, numbered from 1")
            self.space.append(self.orbit(n, ell, twice_j, SPECIES[tz > 0]))
        self.require_distinct(self.space)
        count, method, given = self._heading({0: "", 1: "", _KINETIC: "ħω"})
        self.unit = given[0] if method == _KINETIC else None
        if self.unit is not None:
            self.object_to(f"method {method} makes the energies depend on the mass")
        listed: dict[int, float] = {}
        for _ in range(count):
            i, j, energy = self.one_body_term(len(self.space))
            if i == j and i in listed:
                raise self.error(f"the one-body term {i + 1} {j + 1} is repeated; keep one")
            if i == j:
                listed[i] = energy
            elif energy:
                self.drop_mixing(i, j)
        self.energies = {orbit: listed.get(i, 0.0) for i, orbit in enumerate(self.space)}
        if missing := [str(orbit) for i, orbit in enumerate(self.space) if i not in listed]:
            # If the count is too small, the next line is an energy, and no `count method`.
            following = self.next.cells if self.next else []
            if not following or not are_whole(following[:3]) or following[1:2] == following[:1]:
                cause = f"the one-body terms end with no energy for {missing[0]}"
                raise self.error(f"{cause}; correct their count")
            self.notes.append(f"no energy is listed for {' '.join(missing[:8])}, so it is 0")

    def _heading(self, methods: dict[int, str]) -> tuple[int, int, list[float]]:
        """The line above a list of terms. `methods` names the numbers that each method needs."""
        numbers = self.numbers("count method", 1, 4)
        count, method = self.integers([*numbers, 0.0][:2], "count method")
        if method not in methods:
            raise self.error("this line must be `count method`, with the method 0, 1 or 10")
        if len(numbers[2:]) < len(methods[method].split()):
            raise self.error(f"this line must be `count method {methods[method]}`")
        return count, method, numbers[2:]

    def parts(self) -> list[Part]:
        count, method, given = self._heading({0: "", 1: "mass power", _KINETIC: "ħω"})
        layout, width = ("a b c d J V T", 7) if method == _KINETIC else ("a b c d J V", 6)
        elements, recoil = [], []
        for _ in range(count):
            numbers = self.numbers(layout, width, 7)
            if any(numbers[width:]):
                raise self.error(f"method {method} has no seventh column; delete it, or use 10")
            *indices, total = self.integers(numbers[:5], "a b c d J")
            if not 1 <= min(indices) <= max(indices) <= len(self.space):
                raise self.error(f"the orbits are numbered from 1 to {len(self.space)}")
            orbits = [self.space[i - 1] for i in indices]
            elements.append(Element(orbits, total, numbers[5], self.line))
            if method == _KINETIC:
                recoil.append(Element(orbits, total, numbers[6], self.line))
        self.require_end(f"lines follow the {count} two-body terms; correct that count")
        mass, power = given[:2] if method == 1 else (1, 0)
        scaling = self.scaling(mass, power, f"two-body terms × (A/{mass:g})^{power:g}")
        parts = [Part(self.energies), Part({}, elements, scaling)]
        if self.unit is not None:
            parts[0] = Part({x: self.unit * energy for x, energy in self.energies.items()})
            scaling = MassScaling(1, -1, f"energies × {self.unit:g} (A − 1)/A", unscaled=0)
            parts.append(Part({x: -energy for x, energy in parts[0].energies.items()}, (), scaling))
        if method == _KINETIC:
            law = f"two-body terms + {given[0]:g}/A × their kinetic column"
            parts.append(Part({}, recoil, self.scaling(given[0], -1, law, unscaled=0)))
        return parts
