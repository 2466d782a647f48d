"""The input and output files of the paper's C++ program."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rgjax import presets
from rgjax._errors import InputError
from rgjax._files.text import read_text
from rgjax._limits import MAX_LEVELS
from rgjax._runtime.atomic import write_text

COUPLINGS = np.arange(1, 301) / 200
OUTPUT_FILES = (
    "energiesRe.txt",
    "energiesIm.txt",
    "Lambdas.txt",
    "energiesRe.csv",
    "energiesIm.csv",
    "lambdas.csv",
)

_PLAIN_TYPES: dict[int, Callable[[int], np.ndarray]] = {
    1: presets.picket_fence,
    2: presets.square_well,
    3: presets.hydrogen_like,
}
_SHELL_TYPES = {
    0: presets.two_level(1).levels,
    4: presets.well_2d(5).levels,
    5: presets.oscillator_2d(5).levels,
}


class LegacyInput(NamedTuple):
    """One single-particle energy, and a 0 or 1 at g = 0, for each pair slot."""

    spectrum_type: int
    levels: np.ndarray
    state: np.ndarray


def read_input(folder: Path) -> LegacyInput:
    init, energies = folder / "init.txt", folder / "energies.txt"
    settings = _integers(init)
    if len(settings) != 3:
        raise InputError(f"{init} must hold 3 integers (slots, pairs, type), not {len(settings)}")
    slots, pairs, spectrum_type = settings
    if spectrum_type not in _PLAIN_TYPES | _SHELL_TYPES:
        raise InputError(f"{init}: the type must be from 0 to 5, not {spectrum_type}")
    if not 1 <= slots <= MAX_LEVELS:
        raise InputError(f"{init}: the slots must be from 1 to {MAX_LEVELS}, not {slots}")
    if pairs > slots:
        raise InputError(f"{init}: {pairs} pairs do not fit in {slots} slots")

    values = _integers(energies)
    shells = len(_SHELL_TYPES.get(spectrum_type, ()))
    degeneracy, state = values[:shells], values[shells:]
    if len(state) != slots:
        first_line = f"{shells} degeneracies and then " if shells else ""
        raise InputError(
            f"{energies}: type {spectrum_type} needs {first_line}{slots} zeros and ones, "
            f"but the file holds {len(values)} numbers"
        )
    if shells and sum(degeneracy) != slots:
        raise InputError(
            f"{energies}: the first line holds the degeneracy of each level, not its occupation; "
            f"it adds up to {sum(degeneracy)}, but {init.name} has {slots} slots"
        )
    if max(state) > 1:
        raise InputError(f"{energies}: the state must be zeros and ones, but holds {max(state)}")
    if sum(state) != pairs:
        raise InputError(f"{energies}: the state has {sum(state)} ones, for {pairs} pairs")
    if shells:
        levels = np.repeat(_SHELL_TYPES[spectrum_type], degeneracy)
    else:
        levels = _PLAIN_TYPES[spectrum_type](slots)
    return LegacyInput(spectrum_type, levels, np.array(state))


def write_output(folder: Path, rapidities: np.ndarray, lambdas: np.ndarray) -> None:
    """Keep the original's layout, down to its trailing tabs and blank lines, with more digits."""
    for name, part in (("energiesRe", rapidities.real), ("energiesIm", rapidities.imag)):
        write_text(folder / f"{name}.txt", _rows(part, "\t{:.12g}", "\t\n"))
        write_text(folder / f"{name}.csv", _csv("E", part))
    write_text(folder / "Lambdas.txt", _rows(lambdas, "\t({0.real:.12g},{0.imag:.12g})", "\t\n\n"))
    write_text(folder / "lambdas.csv", _csv("L", lambdas.real))


def _integers(path: Path) -> list[int]:
    values = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        for word in re.findall(r"[^\s,;]+", line.partition("#")[0]):
            whole = re.fullmatch(r"\+?(\d{1,9})(\.0*)?", word)
            if whole is None:
                raise InputError(f"{path}, line {number}: {word[:20]!r} is not one of 0, 1, 2, …")
            values.append(int(whole[1]))
    return values


def _rows(values: np.ndarray, cell: str, end: str) -> str:
    rows = zip(COUPLINGS, values, strict=True)
    return "".join(f"{g:g}{''.join(map(cell.format, row))}{end}" for g, row in rows)


def _csv(prefix: str, values: np.ndarray) -> str:
    header = ",".join(["g", *(f"{prefix}{index}" for index in range(values.shape[1]))])
    return header + "\n" + _rows(values, ",{:.12g}", "\n")
