"""What an FCIDUMP and a PySCF object share: the paired part of their integrals, and its echo."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._operators.hamiltonian import Hamiltonian
from rgjax._operators.integrals import Integrals

UNRESTRICTED = "unrestricted (UHF) integrals"
COMPLEX = "complex integrals"
UNPAIRED = "but at most one unpaired electron is treated; for the paired state in these orbitals,"


def refusal(source: str, kind: str) -> InputError:
    return InputError(
        f"{source} holds {kind}; only real orbitals that both spins share are treated, "
        "such as those of RHF, ROHF or CASSCF"
    )


class MoleculeFile(NamedTuple):
    """The ε, G and V of `terms`, and the `integrals` that they came from, if those were kept.

    `objection` is the message for a source that asks for a state which is not paired.
    """

    source: str
    terms: tuple[np.ndarray, np.ndarray, np.ndarray]
    integrals: Integrals | None
    constant: float
    electrons: int | None
    objection: str | None
    notes: Sequence[str]

    def hamiltonian(self, particles: int | None) -> Hamiltonian:
        levels, pairing, density = self.terms
        sizes = f"{len(levels)} orbitals"
        sizes += "" if self.electrons is None else f", {self.electrons} electrons"
        notes = [f"{self.source}: {sizes}", *self.notes]
        if particles is not None and particles != self.electrons:
            notes.append(f"for {_checks.particles(particles, len(levels))} electrons, as given")
        elif self.objection:
            raise InputError(self.objection)
        notes += [
            "kept: the core energy, h_ii, (ii|jj) and (ij|ij), which are all that acts among "
            "states with at most one unpaired electron, in a fixed orbital",
            "dropped: the other integrals, which break pairs or move that electron",
        ]
        return Hamiltonian(levels, pairing, density=density, constant=self.constant)._as_read(
            notes, self.electrons if particles is None else particles, integrals=self.integrals
        )
