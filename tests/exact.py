"""Exact diagonalisation of the pairing model: the tests' independent reference."""

import numpy as np


def configurations(slots, pairs):
    """Every way to put `pairs` pairs on levels with these slots, as rows."""
    rows = [()]
    for index, capacity in enumerate(slots):
        room_after = sum(slots[index + 1 :])
        rows = [
            (*row, n)
            for row in rows
            for n in range(capacity + 1)
            if 0 <= pairs - sum(row) - n <= room_after
        ]
    return np.array(rows, dtype=int).reshape(len(rows), len(slots))


def lowering_operators(slots, pairs):
    """The matrices of b_j, from the states with `pairs` pairs to those with one fewer."""
    upper, lower = configurations(slots, pairs), configurations(slots, pairs - 1)
    position = {tuple(row): index for index, row in enumerate(lower)}
    operators = np.zeros((len(slots), len(lower), len(upper)))
    for column, row in enumerate(upper):
        for level in np.flatnonzero(row):
            target = row.copy()
            target[level] -= 1
            amplitude = np.sqrt(row[level] * (slots[level] - row[level] + 1))
            operators[level, position[tuple(target)], column] = amplitude
    return operators


def slots_of(levels, degeneracy):
    return [1] * len(levels) if degeneracy is None else [int(d) for d in degeneracy]


def hamiltonian(levels, g, pairs, degeneracy=None):
    """The basis (pairs per level) and H = Σ 2ε_j N_j − g P†P in it."""
    slots = slots_of(levels, degeneracy)
    basis = configurations(slots, pairs)
    lower = lowering_operators(slots, pairs).sum(axis=0)
    return basis, np.diag(basis @ (2 * np.asarray(levels))) - g * lower.T @ lower


def diagonalise(levels, g, pairs, degeneracy=None):
    """All seniority-zero energies, ascending, and the occupations [state, level]."""
    shift = np.mean(levels)
    basis, matrix = hamiltonian(np.asarray(levels) - shift, g, pairs, degeneracy)
    energies, vectors = np.linalg.eigh(matrix)
    return energies + 2 * shift * pairs, (vectors**2).T @ basis


def scale(levels, g, pairs, energy, degeneracy=None):
    """The scale that the accuracy of a result is stated against."""
    slots = sum(slots_of(levels, degeneracy))
    return np.abs(energy) + pairs * (2 * np.ptp(levels) + np.abs(g) * slots)


def richardson_residual(levels, g, rapidities, degeneracy=None):
    """The largest residual of the Richardson equations, against the size of their terms."""
    roots = np.asarray(rapidities)
    to_levels = np.array(slots_of(levels, degeneracy)) / (2 * np.asarray(levels) - roots[:, None])
    apart = roots - roots[:, None] + np.diag(np.full(len(roots), np.inf))
    terms = np.hstack([np.full((len(roots), 1), 1 / g), -to_levels, 2 / apart])
    return np.max(np.abs(terms.sum(axis=1)) / np.abs(terms).sum(axis=1))
