"""`rgjax legacy`."""

from pathlib import Path

import numpy as np

from rgjax._cli.out_folder import output_folder
from rgjax._cli.output import require_solved
from rgjax._files.legacy import COUPLINGS, OUTPUT_FILES, read_input, write_output
from rgjax._results.base import arrays_of


def run_legacy(source: Path, exact: bool, out: Path | None, overwrite: bool) -> None:
    given = read_input(source)
    levels, state, pairs = given.levels, given.state, int(given.state.sum())
    shells, shell_of_slot, degeneracy = np.unique(levels, return_inverse=True, return_counts=True)
    split = len(shells) < len(levels) and not exact
    with output_folder(out or source, source.name, OUTPUT_FILES, overwrite) as folder:
        from rgjax._solvers.solve import solve, solve_split

        sizes = f"{len(shells)} levels, {len(levels)} pair slots, {pairs} pairs"
        print(f"type {given.spectrum_type}: {sizes}", flush=True)
        true = solve(
            shells,
            COUPLINGS,
            pairs,
            degeneracy=degeneracy,
            state=np.bincount(shell_of_slot, weights=state),
            rapidities=not split,
            throw=False,
        )
        written = arrays_of(solve_split(levels, COUPLINGS, state, 1.0) if split else true)
        lambdas = written["lambdas"] if split else written["lambdas"][:, shell_of_slot]
        write_output(folder.hidden, written["rapidities"], lambdas)

    print(f"exact energy at g = {COUPLINGS[-1]:g}: {np.asarray(true.energy)[-1]:.11g}")
    if split:
        _report_splitting(written["energy"], np.asarray(true.energy))
    print(f"wrote {', '.join(OUTPUT_FILES)} in {folder}")
    require_solved("g", COUPLINGS, written["status"])
    require_solved("g", COUPLINGS, np.asarray(true.status))


def _report_splitting(split: np.ndarray, exact: np.ndarray) -> None:
    distance = np.abs(split - exact)
    worst = np.argmax(np.nan_to_num(distance, nan=-1))
    last = complex(split[-1])
    shown = f"{last:.11g}" if abs(last.imag) > 1e-9 * abs(last) else f"{last.real:.11g}"
    print(
        f"energy with imaginary splitting, as the original computes it: {shown}\n"
        f"that is another Hamiltonian, up to {distance[worst]:.4g} from the exact energy "
        f"(at g = {COUPLINGS[worst]:g}); pass --exact for the true one"
    )
