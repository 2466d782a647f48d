"""What an FCIDUMP and a PySCF object share: the paired part of their integrals, and its echo."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._operators.hamiltonian import Hamiltonian
from rgjax._operators.integrals import Integrals

UNRESTRICTED = "unrestricted (UHF) integrals"
COMPLEX = "complex integrals"
RELATIVISTIC = "relativistic integrals, which are complex"


def refusal(source: str, kind: str) -> InputError:
    return InputError(
        f"{source} holds {kind}; only real orbitals that both spins share are treated, "
        "such as those of RHF, ROHF or CASSCF"
    )


class MolecularTerms(NamedTuple):
    """The ε, G and V of `terms`, and the `integrals` that they came from, if those were kept."""

    source: str
    terms: tuple[np.ndarray, np.ndarray, np.ndarray]
    integrals: Integrals | None
    constant: float
    electrons: int | None
    twice_spin: int
    notes: Sequence[str] = ()

    def hamiltonian(self, particles: int | None) -> Hamiltonian:
        levels, pairing, density = self.terms
        sizes = f"{len(levels)} orbitals"
        sizes += "" if self.electrons is None else f", {self.electrons} electrons"
        notes = [f"{self.source}: {sizes}", *self.notes]
        if particles is not None and particles != self.electrons:
            notes.append(f"for {_checks.particles(particles, len(levels))} electrons, as given")
        elif self.twice_spin > 1:
            cause = f"2S = MS2 = {self.twice_spin}, but at most one unpaired fermion is treated"
            warnings.warn(f"{self.source} has {cause}", stacklevel=3)
            notes.append(cause)
        notes += [
            "kept: the core energy, h_ii, (ii|jj) and (ij|ij), which are all that acts among "
            "states with at most one unpaired electron, in a fixed orbital",
            "dropped: the other integrals, which break pairs or move that electron",
        ]
        return Hamiltonian(levels, pairing, density=density, constant=self.constant)._as_read(
            notes, self.electrons if particles is None else particles, integrals=self.integrals
        )
