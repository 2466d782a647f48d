"""A level file, with the tables of G_ij or V₀, and of V_ij, that belong to it."""

import re
from pathlib import Path

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._files.hamiltonians import matrix_table, projection
from rgjax._files.hamiltonians.matrix_table import Matrix
from rgjax._files.levels.cells import DecimalMark
from rgjax._models.shells import Shells
from rgjax._operators.hamiltonian import Hamiltonian

_SAYS = {
    "G": re.compile(r"(?<![^\W_])G(?:_?\{?(?:ij|ab)\}?)?(?![^\W_]|.[mM]atrix)"),
    "V0": re.compile(r"(?i)(?<![^\W_])(?:V[_^]?[({]?[0₀]|V?_?J ?= ?0)(?![^\W_])"),
}
_UNIT = re.compile(r"\b(?:[mkMG]?eV|Ry|Ha)\b")


def _table(path: Path, shells: Shells, decimal: DecimalMark | None, sheet: str) -> Matrix:
    found = matrix_table.read(path, shells, decimal, sheet)
    units, others = (set(_UNIT.findall(x)) for x in (found.words, " ".join(shells.notes)))
    if units and others and units != others:
        shown = " and ".join(sorted(units | others))
        raise InputError(f"{path} and its level file speak of {shown}; use one unit")
    return found


def _kind(table: Matrix, path: Path) -> str:
    # The columns V0, V1, … of a data frame are only numbered.
    words = "" if re.search(r"\bV1\b", table.words) else table.words
    said = [kind for kind in _SAYS if _SAYS[kind].search(words)]
    if said[1:] or (not said and re.search(r"\bV(_?ij|_?ab)?\b|TBME", words)):
        raise InputError(f"{path} could speak of both G and V₀; set `pairing_kind` to G or V0")
    # G attracts if it is positive, and V₀ if it is negative.
    diagonal = table.values.diagonal()
    if not said and (diagonal if diagonal.any() else table.values).min() < 0:
        cause = "has negative entries, which repel as G and attract as V₀"
        raise InputError(f"{path} {cause}; set `pairing_kind` to G or V0")
    if said == ["V0"] and (diagonal > 0).all():
        cause = "speaks of V₀, but as V₀ its positive entries repel"
        raise InputError(f"{path} {cause}; set `pairing_kind` to V0 if so, or else to G")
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
    table = _table(pairing, shells, decimal, "pairing")
    kind = kind or _kind(table, pairing)
    matrix, monopoles = table.values, np.zeros_like(table.values)
    share = "" if density is None else " + δ_ij V_ii/d_i"
    what = "G_ij" if kind == "G" else f"V₀(ii, jj), for G_ij = −V₀/√(d_i d_j){share}"
    notes = ["; ".join([f"{source.name}: {len(shells.levels)} levels", *shells.notes])]
    notes.append(f"{pairing.name}: {what}; {table.layout}")
    if density is not None:
        monopoles, layout, _ = _table(density, shells, decimal, "density")
        notes.append(f"{density.name}: V_ij; {layout}")
    if kind != "G":
        matrix = projection.pairing_matrix(matrix, monopoles, shells.degeneracy)
    notes.append("kept: every entry" + ("" if density else "; there are no density terms"))
    if shells.state is not None or shells.blocked is not None:
        notes.append("dropped: the level file's state and blocked levels, which are no part of H")
    return Hamiltonian(shells, matrix, density=monopoles)._as_read(notes, particles)
