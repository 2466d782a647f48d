"""Which files in a folder are a command's result, and which the user's own.

A command records what it writes. A sweep grows, and has no record; nor has a folder of release
0.3.0 or earlier. There a file counts as ours by its name, its first bytes and its company.
"""

import re
from collections.abc import Collection
from pathlib import Path

from rgjax._files.sweep_folder import SWEEP_NAME, chunk_names
from rgjax._runtime import folders

_ARCHIVE = rb"PK\x03\x04.{26}format_version\.npy"
# Our figures have zlib's fastest compression, which is not Matplotlib's default.
_FIGURE = rb"\x89PNG.{,200}Matplotlib.{,200}IDAT\x78\x01"
_PAPER = (
    "picket-fence-tenfold picket-fence square-well hydrogen-like oscillator-2d well-2d two-level"
)
# The first file of each kind of result must be there for the others to count.
_SWEEP = {
    SWEEP_NAME: rb'\{\s*"format_version"',
    "summary.csv": rb"g,mean_energy,",
    "failed.csv": rb"spectrum,g,status,",
    "figure.png": _FIGURE,
}
_UNRECORDED = (
    {
        "result.npz": _ARCHIVE,
        "result.csv": rb"(g|time|field|particles|frequency|level)(,\w+)+(\n|,?\Z)",
        "trials.csv": rb"strategy,preset,pairs,",
        "summary.md": rb"\| strategy ",
        **dict.fromkeys(("figure.png", "by-size.png", "outcomes.png", "by-work.png"), _FIGURE),
    },
    {
        "certificate.json": rb'\{\s*"format": "rgjax certificate"',
        "energy.txt": rb"-?\d+\.\d+(\n|\Z)",
        "state.npz": _ARCHIVE,
        "hamiltonian.fcidump": rb" &FCI NORB=\d[^&]*&END\n +-?\d\.\d{16}e",
        "hamiltonian.npz": rb"PK\x03\x04.{4}\x00\x00.{20}indices\.npy",
        "fermions.data": rb"FermionOperator:\n",
        "qubits.data": rb"QubitOperator:\n",
        "paulis.json": rb'\[\["[IXYZ]*", ',
    },
    {
        # The paper's program writes these names too, but with six digits.
        "energiesRe.txt": rb"0\.005\t.*\d{10}",
        **dict.fromkeys(("energiesIm.txt", "Lambdas.txt"), rb"0\.005\t"),
        **dict.fromkeys(("energiesRe.csv", "energiesIm.csv", "lambdas.csv"), rb"g,[EL]0"),
    },
    {f"{name}.png": _FIGURE for name in _PAPER.split()},
)


def _starts_with(file: Path, pattern: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return re.match(pattern, stream.read(2**16), re.DOTALL) is not None


def _recognised(folder: Path, patterns: dict[str, bytes]) -> list[str]:
    found = [name for name, pattern in patterns.items() if _starts_with(folder / name, pattern)]
    return found if next(iter(patterns)) in found else []


def own_files(folder: Path, wanted: Collection[str] = ()) -> list[str]:
    """The paths within the folder of its result. Those that identify the others come first.

    A lone archive or certificate may be one that the user saved, and counts only if its name is
    `wanted` for a new file.
    """
    found = _recognised(folder, _SWEEP)
    found += chunk_names(folder) if found else []
    if record := folders.recorded(folder):
        found += [name for name, is_unchanged in record.items() if is_unchanged]
    else:
        for patterns in _UNRECORDED:
            own = _recognised(folder, patterns)
            found += own if len(own) > 1 or set(own) <= set(wanted) else []
    return list(dict.fromkeys(found))
