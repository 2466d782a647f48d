"""`read_levels`: which format a file has, and which reader takes it."""

import dataclasses
import inspect
import os
from collections.abc import Sequence

from rgjax._errors import InputError
from rgjax._files.arguments import as_path, require_one_of
from rgjax._files.levels import binary, cells, headings, level_table, shell_model, spectra
from rgjax._files.levels import table as tables
from rgjax._files.levels.cells import DecimalMark, Row
from rgjax._files.levels.species import as_species
from rgjax._files.text import MEGABYTE, decode, read_start, too_large
from rgjax._limits import MAX_LEVELS
from rgjax._models.shells import Shells

_LONGEST_INTERACTION = 32 * MEGABYTE
_MOST_COLUMNS = 256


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
) -> Shells:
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
    require_one_of("decimal", decimal, ("point", "comma"))
    path, species = as_path("path", path), as_species(species)
    orbits = None if orbits is None else as_path("orbits", orbits)
    columns = columns.split(",") if isinstance(columns, str) else columns
    # An .int file may end in one-body terms, so all of it counts.
    limit = MEGABYTE if orbits is None else _LONGEST_INTERACTION
    content, is_whole = read_start(path, limit)
    if sheet is not None and not binary.is_workbook(content):
        raise InputError(f"sheet does not apply to {path}, which is no .xlsx workbook")
    reading = None
    is_text = not (content.startswith(binary.NPY_SIGNATURE) or binary.is_workbook(content))
    if is_text and (is_whole or orbits is None):
        # In the other formats, the two-body terms that make a file large come after all the rest.
        reading = shell_model.read(decode(content, path, cut=not is_whole), path, species, orbits)
    if reading and (columns or decimal or pair_energies or fermion_degeneracy):
        keys = "columns, decimal, pair_energies and fermion_degeneracy"
        raise InputError(f"{keys} do not apply to {path}, whose format fixes them")
    if reading is None:
        if not is_whole:
            raise too_large(path, limit)
        if orbits is not None:
            raise InputError(f"orbits applies to a NuShellX or BIGSTICK .int file, not to {path}")
        table = tables.read(content, path, decimal, len(columns) if columns else None, sheet)
        table = _one_row_as_column(table.headed(_are_names), columns)
        has_energies = any(headings.role(x or "") in headings.ENERGY_ROLES for x in table.names)
        if spectra.name_levels(table.names) and not (columns or species or has_energies):
            reading = _one_spectrum(table, pair_energies)
        elif len(table.names) > _MOST_COLUMNS:
            raise table.error(f"has {len(table.names)} columns; give a row for each level")
        else:
            reading = level_table.read(table, species, columns, pair_energies, fermion_degeneracy)
    if (count := len(reading.levels)) > MAX_LEVELS:
        raise InputError(f"{path} holds {count} levels; the limit is {MAX_LEVELS}")
    return reading


# The commands and `read_hamiltonian` pass these on by name.
KEYWORDS = tuple(inspect.signature(read_levels).parameters)[1:]


def _are_names(names: list[str]) -> bool:
    is_remark = any(name.endswith(":") or cells.is_number(name) for name in names)
    return not is_remark and (any(map(headings.role, names)) or bool(spectra.name_levels(names)))


def _one_row_as_column(table: tables.Table, columns: Sequence[str] | None) -> tables.Table:
    line, row = table.rows[0]
    is_list = len(columns) == 1 if columns else not any(table.names) and cells.is_number(row[0])
    if table.rows[1:] or not is_list:
        return table
    if not columns and len(row) in (2, 3) and all(map(cells.is_number, row)):
        slots, *pairs = [table.number(table.rows[0], x) for x in range(1, len(row))]
        if slots >= 1 and slots % 1 == 0 and all(x % 1 == 0 and 0 <= x <= slots for x in pairs):
            cause = f"{table.rows[0]} could be {len(row)} levels, or one and its degeneracy"
            raise table.error(f"{cause}; add a header, or give each level a line")
    return dataclasses.replace(table, rows=[Row(line, [cell]) for cell in row], names=[None])


def _one_spectrum(table: tables.Table, pair_energies: bool) -> Shells:
    """A header that names the levels, as that of a Nilsson diagram does, above one row."""
    if table.rows[1:]:
        cause = "has a spectrum in each row; keep one row, or sweep it as `spectra`"
        raise table.error(cause, table.rows[1].line)
    reading = spectra.of_table(table, None, pair_energies)
    return reading._replace(levels=reading.levels[0] / (2 if pair_energies else 1))
