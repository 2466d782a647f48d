"""`read_levels`. Its keywords are also the flags and the keys of a config, which are made from it.

So `--help` imports this module, and the readers with their NumPy load only when a file is read.
"""

import inspect
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from rgjax._errors import InputError
from rgjax._files.text import MEGABYTE, as_path, decode, read_start, read_unpacked
from rgjax._limits import MAX_LEVELS

if TYPE_CHECKING:
    from rgjax._models.shells import Shells


def read_levels(
    path: str | os.PathLike[str],
    *,
    species: Literal["proton", "neutron"] | None = None,
    orbits: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    columns: Sequence[str] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    pair_energies: bool = False,
    fermion_degeneracy: bool = False,
) -> "Shells":
    """Read a table, a workbook, an array or a shell-model interaction, as `--levels` does.

    Args:
        path: The file.
        species: Whose levels to read from a file that holds both: proton or neutron.
        orbits: The .sp or .sps file that belongs to a NuShellX or BIGSTICK .int file.
        sheet: The name of a workbook's sheet.
        columns: What each column holds, in place of the header, such as skip,energy.
        decimal: The decimal mark, where the file leaves that open: point or comma.
        pair_energies: Whether the energies given are those of pairs, twice a fermion's.
        fermion_degeneracy: Whether the degeneracies given are 2j + 1.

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
    from rgjax._files.levels import binary, level_table, shell_model, table

    if decimal not in (None, "point", "comma"):
        raise InputError(f"decimal must be point or comma, not {decimal!r:.60}")
    path, orbits = as_path("path", path), None if orbits is None else as_path("orbits", orbits)
    columns = columns.split(",") if isinstance(columns, str) else columns
    # An .int file may end in one-body terms. In the other formats, the two-body terms come last.
    start = (read_unpacked(path, 32 * MEGABYTE), True) if orbits else read_start(path, MEGABYTE)
    (content, is_whole), reading = start, None
    if sheet is not None and not binary.is_workbook(content):
        raise InputError(f"sheet does not apply to {path}, which is no .xlsx workbook")
    if not (content.startswith(binary.NPY_SIGNATURE) or binary.is_workbook(content)):
        reading = shell_model.read(decode(content, path, cut=not is_whole), path, species, orbits)
    if reading and (columns or decimal or pair_energies or fermion_degeneracy):
        keys = "columns, decimal, pair_energies and fermion_degeneracy"
        raise InputError(f"{keys} do not apply to {path}, whose format fixes them")
    if reading is None:
        if orbits is not None:
            raise InputError(f"orbits applies to a NuShellX or BIGSTICK .int file, not to {path}")
        content = content if is_whole else read_unpacked(path, MEGABYTE)
        rows = table.read(content, path, decimal, len(columns) if columns else None, sheet)
        reading = level_table.read(rows, species, columns, pair_energies, fermion_degeneracy)
    if (count := len(reading.levels)) > MAX_LEVELS:
        raise InputError(f"{path} holds {count} levels; the limit is {MAX_LEVELS}")
    return reading


KEYWORDS = dict(list(inspect.signature(read_levels).parameters.items())[1:])
