"""ANTOINE's interactions, as TAURUS reads them (module_basis.f90 and module_hamiltonian.f90).

a title
type count orbits     each as 1000 n + 100 l + 2j
energies              once for type 1; for type 2, the protons' and then the neutrons'
scaling Z N power     scaling 1 makes the two-body terms depend on the mass, and 2 the energies too
"""

import itertools
from pathlib import Path

from rgjax._files.levels.cells import Row
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.shell_model.records import TABULATE, OneBody, Records, are_whole
from rgjax._files.levels.species import SPECIES

SCALES_ENERGIES = 2


def _parts(code: int) -> tuple[int, int, int]:
    return code // 1000, code // 100 % 10, code % 100


def start(rows: list[Row], path: Path) -> int | None:
    """The row that lists the orbits, if this is such a file. The title may be blank, or absent."""
    for place, (row, following) in enumerate(itertools.pairwise(rows[:3])):
        if len(row.cells) > 2 and are_whole(row.cells):
            _, count, *codes = map(int, row.cells)
            are_orbits = count >= len(codes) and all(Orbit(*_parts(x)).exists for x in codes)
            # The rows of a table have one width.
            is_unlike_a_table = max(codes) > 100 and len(following.cells) != len(row.cells)
            if are_orbits and (is_unlike_a_table or path.suffix.lower() == ".sho"):
                return place
    return None


def read_head(records: Records) -> tuple[dict[Orbit, float], dict[int, Orbit], list[float]]:
    """The energies, the orbit of each code, and the numbers `scaling Z N power`."""
    layout = "type count orbits"
    kind, count, *codes = records.whole(layout, len(records.next.cells) if records.next else 3)
    if kind not in (1, 2):
        raise records.error(f"the type must be 1 or 2, not {kind}; {TABULATE}")
    records.require_sizes(count)
    codes += records.integers(records.listed(layout, count - len(codes)), layout)
    space = [records.orbit(*_parts(code)) for code in codes]
    records.require_distinct(space)
    lists = [records.listed(f"the {count} energies", count) for _ in range(kind)]
    if lists[0] != lists[-1]:
        records.warn("the first energies are read as the protons', and these as the neutrons'")
    scaling = records.numbers("scaling Z N power", 4, 6)[:4]
    if scaling[0] not in (0, 1, SCALES_ENERGIES):
        raise records.error("this line must be `scaling Z N power`, with the scaling 0, 1 or 2")
    energies = {
        orbit._replace(species=species): energy
        for species, own in zip(SPECIES, (lists[0], lists[-1]), strict=True)
        for orbit, energy in zip(space, own, strict=True)
    }
    return energies, dict(zip(codes, space, strict=True)), scaling


def read(rows: list[Row], path: Path) -> OneBody:
    """Read the energies, starting from the row that lists the orbits."""
    records = Records(rows, path, "ANTOINE")
    energies, _, (scaling, _, _, power) = read_head(records)
    if scaling == SCALES_ENERGIES and power:
        raise records.error(f"scaling 2 makes the energies depend on the mass; {TABULATE}")
    return OneBody(energies, ["ANTOINE"])
