"""A molecule's integrals in real orthonormal orbitals, and their part that acts on paired states.

With the Coulomb and exchange integrals J_ij = (ii|jj) and K_ij = (ij|ij), in chemists' notation,

    ε_i = h_ii,    G_ij = −K_ij,    V_ij = J_ij − K_ij/2 for i ≠ j,    V_ii = 0.

This is the exact projection on the states with at most one unpaired electron.
"""

from typing import Any, NamedTuple

import numpy as np


def packed_index(i: Any, j: Any) -> Any:
    """The place of (i, j) in a symmetric matrix whose lower triangle is stored row by row."""
    high, low = np.maximum(i, j).astype(np.int64), np.minimum(i, j)
    return high * (high + 1) // 2 + low


def paired_part(one_body: Any, coulomb: Any, exchange: Any) -> tuple[Any, Any, Any]:
    """The ε, G and V of a `Hamiltonian`, from the matrices h, J and K. They may be traced."""
    return one_body.diagonal(), -exchange, (coulomb - exchange / 2) * (1 - np.eye(len(coulomb)))


class Integrals(NamedTuple):
    """The matrix h_ij, and (ij|kl) at `packed_index` of the two packed indices, as in PySCF."""

    one_body: np.ndarray
    two_body: np.ndarray

    def paired(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, j = np.indices(self.one_body.shape)
        coulomb = self.two_body[packed_index(packed_index(i, i), packed_index(j, j))]
        exchange = self.two_body[packed_index(packed_index(i, j), packed_index(i, j))]
        return paired_part(self.one_body, coulomb, exchange)
