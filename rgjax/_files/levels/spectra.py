"""Files of many spectra, one in each row."""

import collections
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels import binary, cells, doubts, headings, orbits, roles
from rgjax._files.levels import table as tables
from rgjax._files.levels.cells import DecimalMark
from rgjax._files.levels.table import Table
from rgjax._files.text import MEGABYTE, read_start
from rgjax._limits import MAX_LEVELS
from rgjax._models.shells import Shells, shells_of

_NO_LEVEL = re.compile(
    r"(?i)((random|rng)[ _]?)?seed|(\w+[ _])?(id|index|idx|no|nr|number)|i|#|row|unnamed: ?0|label"
    r"|name|notes?|comments?|remarks?|sample|run|trial|reali[sz]ation|spectrum|replica"
    r"|config(uration)?|iter(ation)?|step|case|draw|nucleus|isotope|file(name)?|"
)
_SETTING = re.compile(
    r"(?i)[gmnlt]|coupling|pairs|particles|weight|temperature|width|disorder|total|sum|mean"
    r"|(g|coupling|seed)[ _](value|strength|constant)|mass"
)
_DEFORMATION = re.compile(r"(?i)[#$\\]*(beta|β|delta|δ|gamma|γ|def|deform\w*|q)_?\{?[\d₂₄]*\W*")
_BEFORE_NILSSON = re.compile(r"(?i)[#$\\]*(eps|ε|eta|η)")  # Elsewhere these name energies.
_SKIP_IT = "take it out, or mark it `skip` in `columns`"
_TEXT_LIMIT = 8 * MEGABYTE
_BLOCK_VALUES = 2**20


class SpectraFile:
    """A .npy file is read a slice at a time; a table is small, and is held whole."""

    def __init__(
        self,
        path: Path,
        decimal: DecimalMark | None = None,
        *,
        columns: Sequence[str] | None = None,
        sheet: str | None = None,
        pair_energies: bool = False,
    ) -> None:
        if not path.is_file():
            raise InputError(f"spectra: {path} is not a file")
        self._path, self._held = path, None
        content, is_whole = read_start(path, _TEXT_LIMIT)
        if not content.startswith(binary.NPY_SIGNATURE):
            if not is_whole:
                raise InputError(f"{path} is over {_TEXT_LIMIT // MEGABYTE} MB; save it as .npy")
            table = tables.read(content, path, decimal, None, sheet).headed(_are_names)
            self._held = of_table(table, columns, pair_energies)
        elif columns or sheet:
            raise InputError(f"columns and sheet do not apply to {path}, an array of spectra")
        self.degeneracy = self._held._given_degeneracy if self._held else None
        self.notes = self._held.notes if self._held else ()
        array = self._array()
        if array.ndim != 2 or not array.size or array.shape[1] > MAX_LEVELS:
            limits = f"with 1 to {MAX_LEVELS} levels, not {list(array.shape)}"
            raise InputError(f"{path} must have the shape [spectra, levels], {limits}")
        self.count, self.size = array.shape

    def rows(self, start: int, stop: int) -> np.ndarray:
        return np.array(self._array()[start:stop], dtype="<f8", order="C")

    def digest(self) -> str:
        """Hash the values, and check on the way that they are finite."""
        digest = hashlib.sha256()
        step = _BLOCK_VALUES // self.size
        for start in range(0, self.count, step):
            rows = self.rows(start, start + step)
            finite = np.isfinite(rows).all(axis=1)
            if not finite.all():
                row = start + int(np.argmin(finite))
                raise InputError(f"{self._path}: spectrum {row} has a level that is not finite")
            digest.update(rows.data)
        return digest.hexdigest()

    def _array(self) -> np.ndarray:
        # A mapping that stayed open would count every page read as memory in use.
        return binary.read_npy(self._path) if self._held is None else self._held.levels


def name_levels(names: Sequence[str | None]) -> list[bool]:
    """Which of these names, if two or more do, are orbits or of a family such as e1, e2, e3."""
    bare = [headings.without_unit(name or "") for name in names]
    stems = [headings.without_index(name) for name in bare]
    numbered = collections.Counter(stem for stem in stems if stem and stem not in bare)
    family = max(numbered, key=numbered.__getitem__, default=None)
    found = [bool(orbits.NILSSON.search(name)) for name in bare]
    if not any(found) and orbits.are_orbits(list(filter(orbits.parse, bare))):
        found = [bool(orbits.parse(name)) for name in bare]
    elif not any(found):
        found = [stem == family for stem in stems]
    return found if sum(found) > 1 else []


def _are_names(names: list[str]) -> bool:
    """Whether these words name columns, unlike a title such as "Sample A" or "seed 42"."""
    known = [_SETTING, _DEFORMATION, _NO_LEVEL if names[2:] else re.compile("(?i)seed|id|index")]
    is_named = any(pattern.fullmatch(name) for name in names[:2] + names[-1:] for pattern in known)
    return bool(name_levels(names)) or (is_named and not any(map(cells.is_number, names)))


def _level_columns(table: Table, names: list[str]) -> list[int]:
    levels, kept = name_levels(names), []
    is_nilsson = any(map(orbits.NILSSON.search, names))
    is_alphabet = len(names) > 1 and "".join(names).lower() in "abcdefghijklmnopqrstuvwxyz"
    for index, name in enumerate(names):
        is_deformed = _DEFORMATION.fullmatch(name) or (is_nilsson and _BEFORE_NILSSON.match(name))
        if levels[index] if levels else is_alphabet and name:
            kept.append(index)
        elif _NO_LEVEL.fullmatch(name) and not levels:
            # A title may start with such a word by chance.
            if any((cells.number(cell, table.decimal) or 0) % 1 for cell in table.column(index)):
                raise table.error(f"the column {name!r} could hold levels; {_SKIP_IT}")
        elif not (_NO_LEVEL.fullmatch(name) or (levels and is_deformed)):
            if levels or is_deformed or _SETTING.fullmatch(name):
                raise table.error(f"the column {name!r} is no level, and is of no use; {_SKIP_IT}")
            kept.append(index)
    return kept


def _check_unnamed(table: Table, levels: np.ndarray) -> None:
    first, width = table.rows[0].cells, len(table.names)
    if first in ([str(start + index) for index in range(width)] for start in (0, 1)):
        doubt = f"{', '.join(first[:3])}, … could be a header"
        raise table.error(f"{doubt}; take it out, or write {first[0]}.0")
    is_whole = (levels % 1 == 0).all(axis=0)
    for index, column in enumerate(levels.T):
        is_apart = np.ptp(column) > 0 or (not index and (levels[:, 1:] < column[0]).all())
        stands_out = is_apart and 2 * is_whole.sum() <= width
        if is_whole[index] and (stands_out or (not index and table.counts_rows(0))):
            cause = f"column {index + 1} could be an index or a seed"
            raise table.error(f"{cause}; mark it `skip` or `energy` in `columns`")


def of_table(table: Table, columns: Sequence[str] | None, pair_energies: bool) -> Shells:
    """Read a spectrum from each row. If `pair_energies`, the caller halves them."""
    names = [headings.without_unit(name or "") for name in table.names]
    kept = [index for index, name in enumerate(table.names) if name != "" or columns]
    if columns:
        if not {*(found := roles.given(table, columns))} <= {"energy", "skip"}:
            raise InputError("columns: those of a spectra file are `energy` or `skip`")
        kept = [index for index in kept if found[index] == "energy"]
    elif any(names):
        kept = _level_columns(table, names)
    if not kept:
        raise table.error("no column holds levels; name them e1, e2, …")
    reading = shells_of(np.column_stack([table.numbers(index) for index in kept]))
    if skipped := sorted({*range(len(names))} - {*kept}):
        reading = reading._noting(f"skipped: {', '.join(names[x] or str(x + 1) for x in skipped)}")
    if not columns:
        if len(table.rows) > 1 and not (skipped or name_levels(names)):
            _check_unnamed(table, reading.levels)
        names = [names[index] for index in kept]
        is_doubled = {headings.role(headings.without_index(x)) for x in names} == {"pair-energy"}
        doubts.check_units(table)
        doubts.check_energies(table, is_doubled or pair_energies)
        if is_doubled and not pair_energies:
            reading = reading._replace(levels=reading.levels / 2)._noting("pair energies")
        if orbits.are_orbits(names):
            shells = [orbits.parse(name) or orbits.Orbit() for name in names]
            if not all(x.exists for x in shells) or len({x.species for x in shells}) > 1:
                raise table.error("the header must name orbits of one species")
            slots = np.array([orbit.slots for orbit in shells])
            reading = reading._replace(degeneracy=slots, labels=list(map(str, shells)))
            reading = reading._noting("degeneracies from j")
    return reading._noting(*table.notes)
