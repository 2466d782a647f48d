"""Counts of the pairing model's eigenvalues in an interval, in rational arithmetic."""

import itertools
from fractions import Fraction

from flint import fmpq, fmpq_mat, fmpq_poly

from tests import exact


def rational(x):
    return fmpq(*Fraction(x).as_integer_ratio())


def characteristic_polynomial(levels, g, pairs, degeneracy=None, model="rational"):
    """In a basis that is not normalised, the Hamiltonian has no square roots."""
    z, g = [2 * rational(x) for x in levels], rational(g)
    slots = [1] * len(z) if degeneracy is None else [int(d) for d in degeneracy]
    residues = z if model == "hyperbolic" else [1] * len(z)
    basis = {tuple(row): k for k, row in enumerate(exact.configurations(slots, pairs).tolist())}
    matrix = fmpq_mat(len(basis), len(basis))
    for counts, column in basis.items():
        matrix[column, column] += sum(n * x for n, x in zip(counts, z, strict=True))
        for i, j in itertools.product(range(len(z)), repeat=2):
            moved = tuple(n + (k == i) - (k == j) for k, n in enumerate(counts))
            if moved in basis:
                lowering = counts[j] * (slots[j] - counts[j] + 1)
                matrix[basis[moved], column] -= g * residues[i] * lowering
    return matrix.charpoly()


def eigenvalues_within(polynomial, centre, radius):
    """All roots are real, so Descartes's rule of signs counts those above a point exactly."""

    def above(point):
        signs = [x > 0 for x in polynomial(fmpq_poly([point, 1])).coeffs() if x != 0]
        return sum(a != b for a, b in itertools.pairwise(signs))

    return above(rational(centre) - rational(radius)) - above(rational(centre) + rational(radius))
