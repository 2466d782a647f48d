"""KSHELL's .snt, as its operator_jscheme.f90 reads it.

np nn Z N             the proton and neutron orbits, and the core
index n l 2j tz       for each orbit
count method [ħω]     method 10 multiplies the energies by ħω (A − 1)/A; 0 and 1 leave them
i j energy            for each one-body term; one that is left out is zero
count method [...]    and then the two-body terms
"""

from pathlib import Path

from rgjax._files.levels.cells import Row
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.shell_model.records import TABULATE, OneBody, Records, are_whole
from rgjax._files.levels.species import SPECIES

WITH_THE_MASS = 10
_METHODS = (0, 1, WITH_THE_MASS)


def is_one(rows: list[Row], path: Path) -> bool:
    if len(rows) < 2 or not are_whole(rows[0].cells + rows[1].cells):
        return False
    widths = len(rows[0].cells), len(rows[1].cells)
    return widths == (4, 5) or (path.suffix.lower() == ".snt" and max(widths) > 3)


def count_and_method(records: Records) -> tuple[int, int, list[float]]:
    """The line that heads a list of terms; its last numbers are the method's own."""
    numbers = records.numbers("count method", 1, 4)
    count, method = records.integers([*numbers, 0.0][:2], "count")
    if method not in _METHODS:
        raise records.error("this line must be `count method`, with the method 0, 1 or 10")
    return count, method, numbers[2:]


def read_space(records: Records) -> tuple[list[Orbit], list[int]]:
    """The orbits, and the protons and neutrons of the core."""
    protons, neutrons, *core = records.whole("np nn Z N", 4)
    records.require_sizes(protons, neutrons)
    space = []
    for place in range(protons + neutrons):
        index, n, ell, twice_j, tz = records.whole("index n l 2j tz", 5)
        if (index, tz) != (place + 1, -1 if place < protons else 1):
            raise records.error(f"{protons} proton orbits (tz = -1) come first, numbered from 1")
        space.append(records.orbit(n, ell, twice_j, SPECIES[tz > 0]))
    records.require_distinct(space)
    return space, core


def read_energies(records: Records, space: list[Orbit], count: int) -> dict[Orbit, float]:
    """The energies that the one-body terms list."""
    energies: dict[int, float] = {}
    for i, j, energy in records.one_body_terms(count, len(space)):
        if i != j and energy:
            records.drop_mixing(i, j)
        if i == j and i in energies:
            raise records.error(f"the one-body term {i + 1} {j + 1} is repeated")
        energies |= {i: energy} if i == j else {}
    if missing := [str(orbit) for i, orbit in enumerate(space) if i not in energies]:
        # If the count is too small, the next line is an energy, and no start of two-body terms.
        if records.next is None or not are_whole(records.next.cells[:3]):
            raise records.error(f"the one-body terms end with no energy for {missing[0]}")
        records.warn(f"no energy is given for {' '.join(missing[:8])}; as in KSHELL, it is 0")
    return {space[i]: energy for i, energy in energies.items()}


def read(rows: list[Row], path: Path) -> OneBody:
    records = Records(rows, path, "KSHELL")
    space, _ = read_space(records)
    count, method, _ = count_and_method(records)
    if method == WITH_THE_MASS:
        raise records.error(f"method {method} makes the energies depend on the mass; {TABULATE}")
    energies = read_energies(records, space, count)
    if len(energies) < len(space):
        count_and_method(records)
    return OneBody({orbit: energies.get(orbit, 0.0) for orbit in space}, ["KSHELL"])
