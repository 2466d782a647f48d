"""A level file, with the tables of G_ij or V₀, and of V_ij, that belong to it."""

import re
import warnings
from pathlib import Path

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._files.hamiltonians import matrix_table, projection
from rgjax._files.hamiltonians.level_names import LevelNames
from rgjax._files.levels.cells import DecimalMark
from rgjax._files.text import read_unpacked
from rgjax._limits import MAX_INTERACTION_BYTES
from rgjax._models.shells import Shells
from rgjax._operators.hamiltonian import Hamiltonian

KINDS = ("G", "V0")
_SAYS = {
    "G": re.compile(r"(?<![^\W_])G(?:_?\{?(?:ij|ab)\}?)?(?![^\W_])"),
    "V0": re.compile(r"(?i)(?<![^\W_])(?:V[_^]?[({]?[0₀]|V?_?J ?= ?0)(?![^\W_])"),
}
_UNIT = re.compile(r"\b(?:[mkMG]?eV|Ry|Ha)\b")


def _table(path: Path, shells: Shells, decimal: DecimalMark | None) -> matrix_table.Matrix:
    names = LevelNames(shells.degeneracy, shells.labels)
    found = matrix_table.read(read_unpacked(path, MAX_INTERACTION_BYTES), path, names, decimal)
    units, others = (set(_UNIT.findall(x)) for x in (found.words, " ".join(shells.notes)))
    if units and others and units != others:
        raise InputError(
            f"{path} speaks of {' and '.join(sorted(units))}, but the levels are in "
            f"{' and '.join(sorted(others))}; use one unit"
        )
    return found


def _kind(table: matrix_table.Matrix, path: Path) -> str:
    # The columns V0, V1, … of a data frame are only numbered.
    words = "" if re.search(r"\bV1\b", table.words) else table.words
    said = [kind for kind in KINDS if _SAYS[kind].search(words)]
    if len(said) > 1:
        raise InputError(f"{path} speaks of both G and V₀; set `pairing_kind` to G or V0")
    if not said and (table.values.diagonal() < 0).all():
        warnings.warn(
            f"{path} is read as G, so its negative entries repel; set `pairing_kind` to G to say "
            "so, or to V0 if they are matrix elements at J = 0",
            stacklevel=4,
        )
    if said == ["V0"] and (table.values.diagonal() > 0).all():
        warnings.warn(
            f"{path} is read as V₀ by its header, so its positive entries repel; set "
            "`pairing_kind` to V0 to say so, or to G if they are pairing strengths",
            stacklevel=4,
        )
    return said[0] if said else "G"


def read(
    shells: Shells,
    source: Path,
    pairing: Path,
    kind: str | None,
    density: Path | None,
    decimal: DecimalMark | None,
    particles: int | None,
) -> Hamiltonian:
    if particles is not None:
        _checks.particles(particles, int(shells.degeneracy.sum()))
    table = _table(pairing, shells, decimal)
    kind, matrix, monopoles = (
        kind or _kind(table, pairing),
        table.values,
        np.zeros_like(table.values),
    )
    notes = ["; ".join([f"{source.name}: {len(shells.levels)} levels", *shells.notes])]
    what = "G_ij" if kind == "G" else "V₀(ii, jj), for G_ij = −V₀/√(d_i d_j)"
    what += " + δ_ij V_ii/d_i" * (kind != "G" and density is not None)
    notes.append("; ".join(filter(None, [f"{pairing.name}: {what}", table.layout, table.doubt])))
    if density is not None:
        table = _table(density, shells, decimal)
        monopoles = table.values
        notes.append("; ".join(filter(None, [f"{density.name}: V_ij", table.layout, table.doubt])))
    if kind != "G":
        matrix = projection.pairing_matrix(matrix, monopoles, shells.degeneracy)
    notes.append("kept: every entry" + "; there are no density terms" * (density is None))
    if shells.state is not None or shells.blocked is not None:
        notes.append("dropped: the level file's state and blocked levels, which are no part of H")
    return Hamiltonian(shells, matrix, density=monopoles)._as_read(notes, particles)
