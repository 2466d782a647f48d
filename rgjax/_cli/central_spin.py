"""`rgjax central-spin`."""

import os
import sys
from pathlib import Path

import numpy as np

from rgjax._cli import flags
from rgjax._cli.output import (
    RESULT_FILES,
    output_folder,
    print_json,
    require_solved,
    write_results,
)
from rgjax._cli.progress import progress_bar
from rgjax._errors import InputError
from rgjax._files.levels import read_levels
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of


def read_couplings(path: Path) -> list[float]:
    reading = read_levels(path)
    if any(x is not None for x in (reading.degeneracy, reading.state, reading.blocked)):
        raise InputError(f"couplings: {path} must hold one column or row of numbers")
    return reading.levels.tolist()


def run_central_spin(
    couplings: str,
    field: float | list[float],
    flipped: int,
    spins: list[float],
    state: list[int] | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    from rgjax._cli import figures
    from rgjax._observables.spins import central_spin

    is_file = os.path.exists(couplings) or isinstance(flags.levels(couplings), str)
    strengths = (
        read_couplings(Path(couplings)) if is_file else flags.numbers("--couplings", couplings)
    )
    fields, echo = np.atleast_1d(field), sys.stderr if as_json else sys.stdout
    sizes = spins[0] if len(spins) == 1 else spins
    with output_folder(out, "central-spin", RESULT_FILES, overwrite) as folder:
        title = f"{len(strengths)} bath spins, {flipped} flipped"
        print(f"{title}; couplings from {min(strengths):g} to {max(strengths):g}", file=echo)
        with progress_bar():
            found = central_spin(fields, strengths, flipped, spins=sizes, state=state, throw=False)
        inputs = {"couplings": strengths, "flipped": flipped, "spins": sizes, "state": state}
        arrays = {"field": fields, **arrays_of(found)}
        saved = Saved("central-spin", {"title": title, **inputs}, arrays)
        write_results(folder, saved, arrays, lambda: figures.central_spin(saved))
    if as_json:
        print_json({name: x if isinstance(field, list) else x[0] for name, x in arrays.items()})
    for point in () if as_json else sorted({0, len(fields) - 1}):
        energy, centre = saved.energy[point], saved.magnetisation[point, 0]
        result = f"energy = {energy:.11g}, central spin's Sz = {centre:.7f}"
        print(f"B = {fields[point]:.10g}: {result if saved.ok[point] else 'failed'}")
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}", file=echo)
    require_solved("B", fields, saved.status)
