"""`load` and `read_levels`: the output of the command line, and its input."""

import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import reader as levels
from rgjax._files.levels.cells import DecimalMark
from rgjax._files.levels.reading import SPECIES
from rgjax._files.sweep_folder import SWEEP_NAME, SweepFolder
from rgjax._models.shells import LevelFile
from rgjax._results import saved as results
from rgjax._results.saved import RESULT_NAME, Saved

_MARKS = ("point", "comma")
_EXPORTS = {".csv": "a table for other programs", ".png": "a figure"}


def load(
    path: str | os.PathLike[str],
) -> Saved:
    """Open a stored result, of this release or any earlier one.

    A sweep's folder is read whole. If that is too large, load the files in its `chunks` folder one
    at a time.

    Args:
        path: A command's output folder, an .npz file in it, or a file from a result's `save`.

    Returns:
        The arrays, their axes, and the inputs that gave them.

    Examples:
        >>> import rgjax
        >>> path = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.25, 0.5], pairs=2).save("fence.npz")
        >>> saved = rgjax.load(path)
        >>> saved.inputs["pairs"], round(float(saved.energy[-1]), 6)
        (2, 2.635548)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file or a folder, not {path!r:.60}")
    path = Path(path).expanduser()
    if path.name and not path.exists() and results.with_archive_suffix(path).is_file():
        path = results.with_archive_suffix(path)
    if path.name == SWEEP_NAME and path.is_file():
        return SweepFolder.open(path.parent).load()
    if (path / SWEEP_NAME).is_file():
        if not (path / RESULT_NAME).is_file():
            return SweepFolder.open(path).load()
        # No sweep starts beside other results, but release 0.1.0 could write those over a sweep.
        warnings.warn(f"{path} also holds an older sweep; load its {SWEEP_NAME}", stacklevel=2)
    if path.suffix.lower() in _EXPORTS and not path.is_dir() and not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is {_EXPORTS[path.suffix.lower()]}, and load needs all of the results; "
            f"give it their folder, or the {RESULT_NAME} in it"
        )
    return results.read(path / RESULT_NAME if path.is_dir() else path)


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must name a file, not {value!r:.60}")
    return Path(value).expanduser()


def require_one_of(name: str, word: object, allowed: Sequence[str]) -> None:
    if word is not None and word not in allowed:
        raise InputError(f"{name} must be {' or '.join(allowed)}, not {word!r:.60}")


def as_species(species: str | None) -> str | None:
    species = species.removesuffix("s") if isinstance(species, str) else species
    require_one_of("species", species, SPECIES)
    return species


def read_levels(
    path: str | os.PathLike[str],
    *,
    species: str | None = None,
    orbits: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    columns: Sequence[str] | None = None,
    decimal: DecimalMark | None = None,
    pair_energies: bool = False,
    fermion_degeneracy: bool = False,
) -> LevelFile:
    """Read a table, a workbook, an array or a shell-model interaction, as `--levels` does.

    Args:
        path: The file.
        species: "proton" or "neutron", for a file that holds both.
        orbits: The .sp or .sps file that belongs to a NuShellX or BIGSTICK .int file.
        sheet: The name of a workbook's sheet.
        columns: What each column holds, in place of the header.
        decimal: "point" or "comma", where the file leaves that open.
        pair_energies: Whether the file's energies are 2ε.
        fermion_degeneracy: Whether its degeneracies are 2j + 1.

    Returns:
        The `levels` and `degeneracy`, each [L], as one object that any solver takes as `levels`.

    Raises:
        InputError: The file is damaged, contradicts itself, or could be read in two ways.

    Examples:
        >>> import pathlib, rgjax
        >>> _ = pathlib.Path("sd.txt").write_text("0d5/2 -3.9\\n1s1/2 -3.2\\n0d3/2 2.1")
        >>> shells = rgjax.read_levels("sd.txt")
        >>> shells.degeneracy.tolist(), list(shells.labels)
        ([3, 1, 2], ['0d5/2', '1s1/2', '0d3/2'])
    """
    require_one_of("decimal", decimal, _MARKS)
    reading = levels.read_levels(
        as_path("path", path),
        species=as_species(species),
        orbits=None if orbits is None else as_path("orbits", orbits),
        sheet=sheet,
        columns=columns.split(",") if isinstance(columns, str) else columns,
        decimal=decimal,
        pair_energies=pair_energies,
        fermion_degeneracy=fermion_degeneracy,
    )
    ones = np.ones(len(reading.levels), np.int64)
    file = LevelFile(reading.levels, ones if reading.degeneracy is None else reading.degeneracy)
    file.state, file.blocked = reading.state, reading.blocked
    file.labels, file.notes = reading.labels, reading.notes
    return file
