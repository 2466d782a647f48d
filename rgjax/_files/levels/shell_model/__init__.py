"""The files of shell-model codes, as far as their orbits and energies.

Each format is read as its own program reads it. All that a file says is used, is known not to
change the energies, or is reported.
"""

import re
import warnings
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels.cells import Row
from rgjax._files.levels.shell_model import antoine, interaction, kshell, model_space
from rgjax._files.levels.shell_model.records import TABULATE, OneBody, rows_of
from rgjax._files.levels.species import SPECIES, of_species
from rgjax._files.text import read_text
from rgjax._models.shells import Shells, shells_of

_NOT_READ = {
    r"Oscillator parameters, Model space|^Legend: +n +l +2j": "an imsrg (Oslo) .sps file, which "
    "holds only orbits and oscillator energies",
    r"====> Interaction part": "an imsrg (Oslo) interaction, which holds only two-body terms",
    r"\A[!#]mfd\b": "an interaction in MFD's format, which holds only two-body terms",
}


class Identified(NamedTuple):
    """A file's format, its rows from the first that counts, and for an .int file its orbits."""

    kind: Literal["kshell", "antoine", "int"]
    rows: list[Row]
    space: model_space.Space | None = None


def read(text: str, path: Path, species: str | None, orbits: Path | None) -> Shells | None:
    """Read the single-particle energies; None for a file of no shell-model format."""
    if (found := identify(text, path, orbits)) is None:
        return None
    if found.space is not None:
        one_body = interaction.read(text, found.rows, path, found.space).one_body
    else:
        one_body = (kshell.read if found.kind == "kshell" else antoine.read)(found.rows, path)
    return _reading(one_body, species, path)


def identify(text: str, path: Path, orbits: Path | None) -> Identified | None:
    """Tell the formats apart; None for a file of no shell-model format."""
    _refuse_known(text, path)
    rows = rows_of(text)
    if kind := model_space.kind_of(rows):
        raise InputError(
            f"{path} is a {kind} file, which holds orbits but no energies; "
            "give the .int file as `levels`, and this one as `orbits`"
        )
    start = antoine.start(rows, path)
    if start is not None or kshell.is_one(rows, path):
        if orbits is not None:
            raise InputError(f"orbits does not apply to {path}, which lists its own")
        return Identified("kshell", rows) if start is None else Identified("antoine", rows[start:])
    if orbits is not None:
        _refuse_known(listing := read_text(orbits), orbits)
        return Identified("int", rows, model_space.read(rows_of(listing), orbits))
    if path.suffix.lower() == ".sho" and any(len(row.cells) == 1 for row in rows[:2]):
        raise InputError(f"{path} is not in ANTOINE's format, and so holds no energies; {TABULATE}")
    if interaction.is_one(rows, path):
        near = sorted(x.name for suffix in ("*.sp", "*.sps") for x in path.parent.glob(suffix))
        raise InputError(
            f"{path} is a NuShellX or BIGSTICK interaction, which does not list its orbits; give "
            "its .sp or .sps file as `orbits`" + f" (beside it: {', '.join(near[:5])})" * bool(near)
        )
    return None


def _refuse_known(text: str, path: Path) -> None:
    if re.search(r"(?im)\A\s*[&$]FCI\b", text[:4096]):
        raise InputError(
            f"{path} is an FCIDUMP, which holds a general Hamiltonian and no list of levels; give "
            f"it to `read_hamiltonian` or `rgjax variational`, or {TABULATE}"
        )
    for pattern, kind in _NOT_READ.items():
        if re.search(pattern, text[:4096], re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{path} is {kind}; {TABULATE}")


def _reading(found: OneBody, species: str | None, path: Path) -> Shells:
    readings = {}
    for name in SPECIES:
        if own := [orbit for orbit in found.energies if orbit.species == name]:
            readings[name] = shells_of(
                np.array([found.energies[orbit] for orbit in own]),
                np.array([orbit.slots for orbit in own]),
                notes=found.notes,
                labels=list(map(str, own)),
            )
    if not readings:
        raise InputError(f"every orbit of {path} is excluded by the weight 99")
    reading = of_species(readings, species, path)
    if not reading.levels.any():
        warn_of_zeros(species, path)
    return reading._noting(" ".join(reading.labels or ()), "two-body terms are not used")


def warn_of_zeros(species: str | None, path: Path) -> None:
    warnings.warn(
        f"{path}: every {species or 'single-particle'} energy is zero; if this is one part of "
        "an interaction, give the part that holds the energies",
        stacklevel=2,
    )
