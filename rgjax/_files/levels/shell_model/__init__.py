"""The files of shell-model codes: which format one has, and its energies as levels."""

import re
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels.orbits import choose_species
from rgjax._files.levels.shell_model import antoine, interaction, kshell, model_space
from rgjax._files.levels.shell_model.records import TABULATE, Interaction, rows_of
from rgjax._files.text import read_text
from rgjax._models.shells import Shells, shells_of

_START = 2**14  # characters, in which these formats show themselves
_NOT_READ = {
    r"^ *[&$]FCI\b": "an FCIDUMP, which holds a general Hamiltonian for `read_hamiltonian` or "
    "`rgjax variational`",
    r"Oscillator parameters, Model space|^Legend: +n +l +2j": "an imsrg (Oslo) .sps file, which "
    "holds only orbits and oscillator energies",
    r"====> Interaction part": "an imsrg (Oslo) interaction, which holds only two-body terms",
    r"\A[!#]mfd\b": "an interaction in MFD's format, which holds only two-body terms",
}


def _refuse_known(text: str, path: Path) -> None:
    for pattern, kind in _NOT_READ.items():
        if re.search(pattern, text[:4096], re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{path} is {kind}; {TABULATE}")


def identify(text: str, path: Path, orbits: Path | None) -> Interaction | None:
    """Read a file as far as its energies; None if it is of no shell-model format."""
    _refuse_known(text, path)
    if space := model_space.opened(text[:_START], path):
        raise InputError(
            f"{path} is a {space[1].kind} file, which holds orbits but no energies; "
            "give the .int file as `levels`, and this one as `orbits`"
        )
    rows = rows_of(text)
    start = antoine.start(rows, path)
    if start is not None or kshell.is_one(rows, path):
        if orbits is not None:
            raise InputError(f"orbits does not apply to {path}, which lists its own")
        return kshell.Kshell(rows, path) if start is None else antoine.Antoine(rows[start:], path)
    if orbits is not None:
        _refuse_known(listing := read_text(orbits), orbits)
        found = interaction.IntFile(text, rows, path, model_space.read(listing, orbits))
        if not found.energies:
            raise InputError(f"every orbit of {orbits} is excluded by the weight 99")
        return found
    if path.suffix.lower() == ".sho" and any(len(row.cells) == 1 for row in rows[:2]):
        raise InputError(f"{path} is not in ANTOINE's format, and so holds no energies; {TABULATE}")
    if interaction.is_one(rows, path):
        near = sorted(x.name for suffix in ("*.sp", "*.sps") for x in path.parent.glob(suffix))
        raise InputError(
            f"{path} is a NuShellX or BIGSTICK interaction, which does not list its orbits; give "
            f"its .sp or .sps file as `orbits` (beside it: {', '.join(near[:5]) or 'none'})"
        )
    return None


def read(text: str, path: Path, species: str | None, orbits: Path | None) -> Shells | None:
    """Read the single-particle energies; None for a file of no shell-model format."""
    if (found := identify(text, path, orbits)) is None:
        return None
    if found.objection:
        raise found.objection
    spaces = found.spaces()
    held = {x: ([*own.values()], [orbit.slots for orbit in own]) for x, own in spaces.items()}
    name, whose = choose_species(held, species, path)
    labels = list(map(str, spaces[name]))
    reading = shells_of(*map(np.array, held[name]), notes=found.notes, labels=labels)
    if len(reading.levels) > 1 and not reading.levels.any():
        raise InputError(
            f"{path}: every {species or 'single-particle'} energy is zero; if this is one part of "
            f"an interaction, give the part that holds the energies, or else {TABULATE}"
        )
    return reading._noting(whose, " ".join(labels), "two-body terms are not used")
