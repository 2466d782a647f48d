"""Files of orbits alone, as BIGSTICK's binput.f90 reads them. It stops after the last orbit.

NuShellX .sp    t or pn; A Z; the number of orbits; the groups' sizes; rows `index n l 2j`
BIGSTICK .sps   iso, pnw, pns or wpn; the number of orbits; rows `n l j weight`

With pns and wpn the neutrons have rows of their own, and with pnw a second weight. A weight of 99
excludes the orbit. Any other only orders the orbits for a truncation, which is chosen elsewhere.
"""

from pathlib import Path
from typing import NamedTuple

from rgjax._errors import InputError
from rgjax._files.levels.orbits import SPECIES, Orbit
from rgjax._files.levels.shell_model.records import Records, rows_of

_NUSHELL, _BIGSTICK = ("t", "pn"), ("iso", "pnw", "pns", "wpn")
_EXCLUDED = 99


class Space(NamedTuple):
    """The proton orbits and then the neutron ones, as an interaction numbers them."""

    orbits: list[Orbit]
    excluded: set[Orbit]
    may_share: bool  # one set of energies, as an interaction in isospin form has
    path: Path
    kind: str


def opened(text: str, path: Path) -> tuple[str, Records] | None:
    """The mark that starts a file of orbits, and the rows below it; None for any other file."""
    rows = rows_of(text, _NUSHELL + _BIGSTICK)
    mark = rows[0].cells[0].lower() if rows else ""
    if not mark.isalpha() or not any(len(row.cells) >= 4 for row in rows[2:6]):
        return None
    return mark, Records(rows[1:], path, "NuShellX .sp" if mark in _NUSHELL else "BIGSTICK .sps")


def read(text: str, path: Path) -> Space:
    if (found := opened(text, path)) is None:
        marks = ", ".join(_NUSHELL + _BIGSTICK)
        raise InputError(f"orbits: {path} is no .sp or .sps file, which starts with one of {marks}")
    mark, records = found
    listed = _sp(records, mark) if mark in _NUSHELL else _sps(records, mark)
    listed.sort(key=lambda entry: entry[0].species != SPECIES[0])
    orbits, weights = [orbit for orbit, _ in listed], [weight for _, weight in listed]
    records.require_distinct(orbits)
    if min(weights) < 0 and {_EXCLUDED, _EXCLUDED + min(weights)} & set(weights):
        raise records.error("BIGSTICK shifts negative weights, and with them 99; start them from 0")
    protons, neutrons = ([x[:3] for x in orbits if x.species == name] for name in SPECIES)
    excluded = {orbit for orbit, weight in listed if weight == _EXCLUDED}
    return Space(orbits, excluded, mark != "pn" and protons == neutrons, path, records.kind)


def _sp(records: Records, mark: str) -> list[tuple[Orbit, int]]:
    records.whole("A Z", 2)
    (count,) = records.whole("number of orbits", 1)
    records.require_sizes(count)
    _, *groups = records.whole("number of groups, and the orbits in each", 2, count + 2)
    if sum(groups) != count or (mark == "pn" and len(groups) != 2):
        parts = "protons and neutrons" if mark == "pn" else "groups"
        raise records.error(f"this line must divide the {count} orbits into {parts}")
    listed = []
    for place in range(count):
        index, n, ell, twice_j = records.whole("index n l 2j", 4)
        is_neutron = mark == "pn" and place >= groups[0]
        if index not in (place + 1, place + 1 - is_neutron * groups[0]):
            raise records.error("the orbits must be numbered in order, from 1")
        owners = [SPECIES[is_neutron]] if mark == "pn" else SPECIES
        listed += [(records.orbit(n, ell, twice_j, name), 0) for name in owners]
    return listed


def _sps(records: Records, mark: str) -> list[tuple[Orbit, int]]:
    counts = records.whole("number of orbits", 1, 2)
    records.require_sizes(*counts)
    owners = [SPECIES] * counts[0]
    if mark in ("pns", "wpn"):
        owners = [SPECIES[:1]] * counts[0] + [SPECIES[1:]] * counts[-1]  # type: ignore[assignment]
    listed = []
    for names in owners:
        n, ell, j, *weights = records.numbers("n l j weight", 3, 5)
        n, ell, twice_j = records.integers([n, ell, 2 * j], "n l 2j")
        weights = weights[: 2 if mark == "pnw" else 1] or [0]
        own = zip(names, (weights[0], weights[-1]), strict=False)
        listed += [(records.orbit(n, ell, twice_j, name), int(weight)) for name, weight in own]
    return listed
