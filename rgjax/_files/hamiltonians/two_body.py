"""The two-body terms of shell-model files, and how all terms depend on the mass A.

KSHELL      count method [...], then rows `a b c d J V`. Method 1, with `A₀ power`, multiplies them
            by (A/A₀)^power; method 10, with `ħω`, adds ħω/A times a seventh column.
.int        rows `a b c d J T V`; `core A₀ power` after the energies multiply them by (A₀/A)^power.
ANTOINE     `Tmin Tmax a b c d Jmin Jmax`, then a row for each T; they hold at A₀ = core + 2.

Between like particles all have one normalisation: xpn and upn differ only for a proton with a
neutron, and the isospin form gives the elements of T = 1.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from rgjax._errors import InputError
from rgjax._files.hamiltonians.projection import Channel, ordered, totals
from rgjax._files.levels.cells import Row, line_error
from rgjax._files.levels.orbits import Orbit
from rgjax._files.levels.shell_model import antoine, interaction, kshell
from rgjax._files.levels.shell_model.model_space import Space
from rgjax._files.levels.shell_model.records import Records
from rgjax._files.levels.species import SPECIES

_ANY_COUNT = (0, 999)  # what writers of NuShellX files put in place of the count
_MOST_POWER = 4
# Whose elements a row of ANTOINE's holds, by its T and Tmax, as TAURUS reads them.
_OWNERS = {
    (1, 1): SPECIES,
    (1, 2): SPECIES[1:],
    (2, 2): SPECIES[:1],
    (2, 3): SPECIES[1:],
    (3, 3): SPECIES[:1],
}


class Part(NamedTuple):
    """Terms that share the factor (A/`reference`)^`power`, or `unscaled` if A is not known."""

    energies: Mapping[Orbit, float]
    elements: Mapping[Channel, float]
    reference: float = 1.0
    power: float = 0.0
    unscaled: float = 1.0


class Interaction(NamedTuple):
    """The `parts` add up to it. The first names every orbit, and `laws` words their factors."""

    parts: Sequence[Part]
    core: int
    laws: Sequence[str]
    notes: Sequence[str]


class _LikeElements:
    """The elements between like particles, by channel. Formats differ on a repeated one."""

    def __init__(self, path: Path, repeats: Literal["last", "sum", "equal"]) -> None:
        self.values: dict[Channel, float] = {}
        self._path, self._repeats, self.notes = path, repeats, list[str]()

    def add(self, orbits: Sequence[Orbit], total: int, value: float, line: int) -> None:
        if len({x.species for x in orbits}) > 1:
            if value and sorted(x.species or "" for x in orbits[:2]) != sorted(
                x.species or "" for x in orbits[2:]
            ):
                raise line_error(self._path, line, "this term changes the charge; check its orbits")
            return
        is_odd = sum(x.ell or 0 for x in orbits) % 2
        if is_odd or total not in totals(*orbits[:2]) or total not in totals(*orbits[2:]):
            if value:
                cause = f"two {orbits[0].species}s cannot join {' '.join(map(str, orbits))}"
                raise line_error(self._path, line, f"{cause} at J = {total}; check this term")
            return
        channel, sign = ordered(orbits, total)
        value *= sign
        if (earlier := self.values.get(channel)) is not None:
            value = self._settled(earlier, value, line)
        self.values[channel] = value

    def _settled(self, earlier: float, value: float, line: int) -> float:
        cause = "this element is given twice, perhaps with its orbits in another order"
        if self._repeats == "sum":
            if earlier and value:
                self._warn(line, f"{cause}; as in BIGSTICK, repeated elements are added")
            return earlier + value
        if not math.isclose(earlier, value, rel_tol=1e-6):
            cause += f", as {earlier:g} and {value:g}"
            if self._repeats == "equal":
                raise line_error(self._path, line, f"{cause}; keep one, or their sum")
            self._warn(line, f"{cause}; as in the format's own program, the last holds")
        return value

    def _warn(self, line: int, cause: str) -> None:
        if not self.notes:
            self.notes.append(f"line {line}: {cause}")
            warnings.warn(f"{self._path}, {self.notes[0]}", stacklevel=2)


def _require_scaling(core: float, reference: float, power: float, path: Path) -> None:
    if power and (core < 0 or reference <= 0 or abs(power) > _MOST_POWER):
        raise InputError(
            f"{path}: a core of {core:g}, the mass {reference:g} and the power {power:g} are no "
            "mass scaling; correct them, or set the power to 0"
        )


def _parameters(records: Records, given: list[float], layout: str) -> list[float]:
    if len(given) < (count := len(layout.split())):
        raise records.error(f"this line must be `count method {layout}`")
    return given[:count]


def of_kshell(rows: list[Row], path: Path) -> Interaction:
    records = Records(rows, path, "KSHELL", projects=True)
    space, core = kshell.read_space(records)
    count, method, given = kshell.count_and_method(records)
    parts, laws, unit = [], [], 1.0
    if is_kinetic := method == kshell.WITH_THE_MASS:
        (unit,) = _parameters(records, given, "ħω")
    listed = kshell.read_energies(records, space, count)
    energies = {orbit: unit * listed.get(orbit, 0.0) for orbit in space}
    if is_kinetic:
        parts.append(Part({x: -value for x, value in energies.items()}, {}, 1, -1, 0))
        laws.append(f"energies × {unit:g} (A − 1)/A")

    count, method, given = kshell.count_and_method(records)
    elements, recoil = _LikeElements(path, "last"), _LikeElements(path, "last")
    reference, power = _parameters(records, given, "mass power") if method == 1 else (1, 0)
    _require_scaling(min(core), reference, power, path)
    laws += [f"two-body terms × (A/{reference:g})^{power:g}"] * bool(power)
    if has_recoil := method == kshell.WITH_THE_MASS:
        (unit,) = _parameters(records, given, "ħω")
        parts.append(Part({}, recoil.values, unit, -1, 0))
        _require_scaling(min(core), unit, -1, path)
        laws.append(f"two-body terms + {unit:g}/A × their kinetic column")
    is_wider = False
    for _ in range(count):
        numbers = records.numbers("a b c d J V" + " T" * has_recoil, 6 + has_recoil, 7)
        is_wider |= any(numbers[6 + has_recoil :])
        *indices, total = records.integers(numbers[:5], "a b c d J")
        if not 1 <= min(indices) <= max(indices) <= len(space):
            raise records.error(f"the orbits are numbered from 1 to {len(space)}")
        for listing, value in zip((elements, recoil)[: 1 + has_recoil], numbers[5:], strict=False):
            listing.add([space[i - 1] for i in indices], total, value, records.line)
    notes = ["KSHELL", *records.notes, *elements.notes]
    if is_wider:
        notes.append(f"the seventh column of the two-body terms is not used by method {method}")
        records.warn(notes[-1])
    if records.next is not None:
        notes.append(f"the lines after the {count} two-body terms that it counts are not used")
        records.warn(notes[-1])
    parts = [Part(energies, {}), Part({}, elements.values, reference, power), *parts]
    return Interaction(parts, sum(core), laws, notes)


def _counted(
    found: interaction.Contents, path: Path, is_bigstick: bool
) -> tuple[list[Row], list[str]]:
    """The terms of an .int file that count, and what is to be said of their number."""
    terms, stated = found.terms, abs(found.stated or 0)
    for row in found.unread:
        if row.cells[0].isdigit() and len(row.cells) > 1 and len(terms) != stated:
            raise line_error(path, row.line, "this line must be `a b c d J T V`; is it cut off?")
    if found.stated is None or stated == len(terms) or (stated in _ANY_COUNT and not is_bigstick):
        return terms, []
    doubt = f"it counts {stated} two-body terms, but lists {len(terms)}; "
    if stated > len(terms):
        doubt += "is it cut off?"
    else:
        doubt += "as in BIGSTICK, the rest are not used" if is_bigstick else "all are used"
    warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return terms[:stated] if is_bigstick else terms, [doubt]


def of_int(text: str, rows: list[Row], path: Path, space: Space) -> Interaction:
    found = interaction.read(text, rows, path, space, projects=True)
    is_bigstick, is_isospin = space.kind.startswith("BIGSTICK"), found.size < len(space.orbits)
    terms, notes = _counted(found, path, is_bigstick)
    elements = _LikeElements(path, "sum" if is_bigstick else "equal")
    for row in terms:
        value, isospins = interaction.value_of(row), set(map(int, interaction.isospins(row)))
        if value is None or not math.isfinite(value) or not isospins <= {0, 1}:
            cause = "this line must be `a b c d J T V`, with T = 0 or 1 and a finite V"
            raise line_error(path, row.line, cause)
        for first in range(0, len(space.orbits), found.size):
            orbits = [space.orbits[first + int(cell) - 1] for cell in row.cells[:4]]
            if isospins == {1}:
                elements.add(orbits, int(row.cells[4]), value, row.line)
            elif value and not is_isospin and len({x.species for x in orbits}) == 1:
                cause = f"by {space.path} this term joins like particles, which cannot have T = 0"
                raise line_error(path, row.line, f"{cause}; are those the right orbits?")
    core, reference, power = [*found.scaling, 0, 0, 0][:3]
    power *= reference > 0
    if (found.stated or 0) < 0 and len(found.scaling) < 3:
        notes.append("its negative count promises a mass scaling, but none follows the energies")
        warnings.warn(f"{path}: {notes[-1]}", stacklevel=2)
    elif power and (found.stated or 0) >= 0:
        notes.append("its count is not negative, so its own program would not scale it unasked")
    form = "isospin form" if is_isospin else "proton–neutron form"
    return Interaction(
        [Part(found.one_body.energies, {}), Part({}, elements.values, reference or 1, -power)],
        int(core),
        [f"two-body terms × ({reference:g}/A)^{power:g}"] * bool(power),
        [form, *found.one_body.notes, *notes, *elements.notes],
    )


def of_antoine(rows: list[Row], path: Path) -> Interaction:
    records = Records(rows, path, "ANTOINE", projects=True)
    energies, orbit_of, (scaling, *sizes, power) = antoine.read_head(records)
    core, power = sum(records.integers(sizes, "Z N")), power * bool(scaling)
    _require_scaling(min(sizes), core + 2, power, path)
    elements, foreign = _LikeElements(path, "last"), set()
    for _ in rows:
        if records.next is None:
            break
        low, high, *codes, least, most = records.whole("Tmin Tmax a b c d Jmin Jmax", 8)
        if not (0 <= low <= high <= 3 and 0 <= least <= most < 100):
            raise records.error("T must rise within 0 to 3, and J from Jmin to Jmax")
        foreign |= set(codes) - orbit_of.keys()
        for isospin in range(low, high + 1):
            values = records.listed(f"the elements of J = {least} to {most}", most - least + 1)
            for species in _OWNERS.get((isospin, high), ()) if foreign.isdisjoint(codes) else ():
                orbits = [orbit_of[code]._replace(species=species) for code in codes]
                for total, value in enumerate(values, least):
                    elements.add(orbits, total, value, records.line)
    notes = ["ANTOINE", *elements.notes]
    if foreign:
        notes.append(f"the terms of the unlisted orbit {min(foreign)} are not used")
        warnings.warn(f"{path}: {notes[-1]}", stacklevel=2)
    scales_all = scaling == antoine.SCALES_ENERGIES
    return Interaction(
        [
            Part(energies, {}, core + 2, -power * scales_all),
            Part({}, elements.values, core + 2, -power),
        ],
        core,
        [f"{'all' if scales_all else 'two-body'} terms × ({core + 2}/A)^{power:g}"] * bool(power),
        notes,
    )
