"""`rgjax central-spin`."""

import os
from pathlib import Path

import numpy as np

import rgjax
from rgjax._cli import flags, runner
from rgjax._cli.levels import counts_of
from rgjax._cli.output import print_json, require_solved
from rgjax._cli.runner import Destination
from rgjax._errors import InputError
from rgjax._files.levels.reader import read_levels
from rgjax._results.base import stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import Report


def read_couplings(path: Path) -> list[float]:
    reading = read_levels(path)
    if any(counts_of(reading).values()):
        raise InputError(f"couplings: {path} must hold one column or row of numbers")
    return reading.levels.tolist()


def run_central_spin(
    couplings: str,
    field: float | list[float],
    flipped: int,
    spins: list[float],
    state: list[int] | None,
    destination: Destination,
) -> None:
    is_file = os.path.exists(couplings) or isinstance(flags.levels(couplings), str)
    strengths = (
        read_couplings(Path(couplings)) if is_file else flags.numbers("--couplings", couplings)
    )
    fields, sizes = np.atleast_1d(field), spins[0] if len(spins) == 1 else spins
    title = f"{len(strengths)} bath spins, {flipped} flipped"

    def solve(_: Report) -> Saved:
        result = rgjax.central_spin(
            fields, strengths, flipped, spins=sizes, state=state, throw=False
        )
        return stored(result, title=title)

    def report(saved: Saved) -> None:
        if destination.as_json:
            print_json(
                {name: x if isinstance(field, list) else x[0] for name, x in saved.arrays.items()}
            )
            return
        for point in sorted({0, len(fields) - 1}):
            energy, centre = saved.energy[point], saved.magnetisation[point, 0]
            result = f"energy = {energy:.11g}, central spin's Sz = {centre:.7f}"
            print(f"B = {fields[point]:.10g}: {result if saved.ok[point] else 'failed'}")

    intro = f"{title}; couplings from {min(strengths):g} to {max(strengths):g}"
    saved = runner.run(
        "central-spin",
        destination,
        intro=intro,
        solve=solve,
        columns=lambda saved: saved.arrays,
        report=report,
    )
    require_solved("B", fields, saved.status)
