"""`read_levels`: which format a file has, and which reader takes it."""

import dataclasses
import inspect
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.arguments import as_path, require_one_of
from rgjax._files.levels import diagrams, headings, level_table, roles, shell_model, workbook
from rgjax._files.levels.arrays import NPY_SIGNATURE, read_npy, require_real
from rgjax._files.levels.cells import DecimalMark, Row
from rgjax._files.levels.species import as_species
from rgjax._files.levels.table import Table, parse_table
from rgjax._files.text import MEGABYTE, decode, read_start, too_large
from rgjax._limits import MAX_LEVELS
from rgjax._models.shells import Shells

_LONGEST_INTERACTION = 32 * MEGABYTE
_MOST_COLUMNS = 256
_MOST_ROWS = 8 * MAX_LEVELS  # m-states of both species outnumber the levels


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
    width = len(columns) if columns else None
    is_array, is_workbook = content.startswith(NPY_SIGNATURE), workbook.is_workbook(content)
    if sheet is not None and not is_workbook:
        raise InputError(f"sheet does not apply to {path}, which is no .xlsx workbook")
    if not is_array and not is_workbook:
        # In the other formats, the two-body terms that make a file large come after all the rest.
        text = decode(content, path, cut=not is_whole)
        if reading := shell_model.read(text, path, species, orbits):
            if columns or decimal or pair_energies or fermion_degeneracy:
                keys = "columns, decimal, pair_energies and fermion_degeneracy"
                raise InputError(f"{keys} do not apply to {path}, whose format fixes them")
            if orbits is not None and not is_whole:
                cause = f"is read only as far as {limit // MEGABYTE} MB"
                warnings.warn(f"{path} {cause}; one-body terms at its end are missed", stacklevel=2)
            return _of_allowed_size(reading, path)
    if not is_whole:
        raise too_large(path, limit)
    if orbits is not None:
        raise InputError(f"orbits applies to a NuShellX or BIGSTICK .int file, which {path} is not")
    if is_array:
        table = _array_table(read_npy(path, content), path)
    elif is_workbook:
        table = workbook.read_table(path, content, sheet, decimal, width)
    else:
        table = parse_table(text, path, decimal=decimal, width=width)
    table = _one_row_as_column(table if columns else _at_one_deformation(table), columns)
    if table.width > _MOST_COLUMNS:
        cause = f"has {table.width} columns; a level file has a row for each level"
        raise table.error(table.rows[0].line, cause)
    if len(table.rows) > _MOST_ROWS:
        _check_size(len(table.rows), path)
    reading = level_table.read(table, species, columns, pair_energies, fermion_degeneracy)
    return _of_allowed_size(reading, path)


# The commands pass these on by name.
KEYWORDS = tuple(inspect.signature(read_levels).parameters)[1:]


def _check_size(count: int, path: Path) -> None:
    if not 1 <= count <= MAX_LEVELS:
        raise InputError(f"{path} holds {count} levels; the limits are 1 and {MAX_LEVELS}")


def _of_allowed_size(reading: Shells, path: Path) -> Shells:
    _check_size(len(reading.levels), path)
    return reading


def _array_table(array: np.ndarray, path: Path) -> Table:
    """An array as a table, so that it is read as text is. Its rows count as lines."""
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(f"{path} must hold one or two axes, not the shape {array.shape}")
    _check_size(len(array) if array.size else 0, path)
    if array.dtype.names:
        header, records = Row(1, list(array.dtype.names)), array.tolist()
    else:
        require_real(array, path)
        header, records = None, array.reshape(len(array), -1).tolist()
    rows = [Row(line, list(map(str, record))) for line, record in enumerate(records, start=1)]
    return Table(path, header, rows, "point")


def _at_one_deformation(table: Table) -> Table:
    levels, names = diagrams.without_deformation(table)
    if names and len(table.rows) > 1:
        cause = f"has a row of levels for each {names[0]}"
        raise table.error(table.rows[1].line, f"{cause}; keep one row, or sweep it as `spectra`")
    notes = [f"at {name} = {x}" for name, x in zip(names, table.rows[0].cells, strict=False)]
    return dataclasses.replace(levels, notes=[*levels.notes, *notes])


def _one_row_as_column(table: Table, columns: Sequence[str] | None) -> Table:
    header = table.header
    if len(table.rows) > 1:
        return table
    line, values = table.rows[0]
    if header and not columns and roles.holds_orbits(header.cells):
        rows = [Row(line, list(pair)) for pair in zip(header.cells, values, strict=True)]
        return dataclasses.replace(table, header=None, rows=rows)
    stem = headings.stem(header.cells) if header else None
    is_shell = len(values) > 1 and roles.holds_orbits(values[:1])
    if not (len(columns) == 1 if columns else (header is None and not is_shell) or stem):
        return table
    header = Row(header.line, [stem]) if header and stem else None
    return dataclasses.replace(table, header=header, rows=[Row(line, [cell]) for cell in values])
