"""Exact diagonalisation of the pairing model: the tests' independent reference."""

import math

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


def residues(levels, model):
    return 2 * np.asarray(levels) if model == "hyperbolic" else np.ones(len(levels))


def hamiltonian(levels, g, pairs, degeneracy=None, model="rational"):
    """The basis (pairs per level) and H = Σ 2ε_j N_j − g P†P in it, or the hyperbolic H."""
    slots = slots_of(levels, degeneracy)
    basis = configurations(slots, pairs)
    lower = np.tensordot(np.sqrt(residues(levels, model)), lowering_operators(slots, pairs), 1)
    return basis, np.diag(basis @ (2 * np.asarray(levels))) - g * lower.T @ lower


def diagonalise(levels, g, pairs, degeneracy=None):
    """All seniority-zero energies, ascending, and the occupations [state, level]."""
    shift = np.mean(levels)
    basis, matrix = hamiltonian(np.asarray(levels) - shift, g, pairs, degeneracy)
    energies, vectors = np.linalg.eigh(matrix)
    return energies + 2 * shift * pairs, (vectors**2).T @ basis


def scale(levels, g, pairs, energy, degeneracy=None, model="rational"):
    """The scale that the accuracy of a result is stated against."""
    slots = residues(levels, model) @ slots_of(levels, degeneracy)
    return np.abs(energy) + pairs * (2 * np.ptp(levels) + np.abs(g) * slots)


def richardson_residual(levels, g, rapidities, degeneracy=None):
    """The largest residual of the Richardson equations, against the size of their terms."""
    roots = np.asarray(rapidities)
    to_levels = np.array(slots_of(levels, degeneracy)) / (2 * np.asarray(levels) - roots[:, None])
    apart = roots - roots[:, None] + np.diag(np.full(len(roots), np.inf))
    terms = np.hstack([np.full((len(roots), 1), 1 / g), -to_levels, 2 / apart])
    return np.max(np.abs(terms.sum(axis=1)) / np.abs(terms).sum(axis=1))


def follow(levels, g, pairs, state, degeneracy=None, steps=400):
    """The eigenvector that grows out of `state`, by overlaps along real g.

    H has true crossings, and is degenerate at g = 0; a random sum of the charges is neither.
    """
    slots = slots_of(levels, degeneracy)
    basis, products = spin_products(slots, pairs)
    weights = np.random.default_rng(0).normal(size=len(slots))
    gaps = np.subtract.outer(levels, levels) + np.diag(np.full(len(slots), np.inf))
    interaction = np.einsum("i,ij,ijab->ab", weights, 1 / gaps, products)
    vector = np.all(basis == state, axis=1).astype(float)
    for coupling in g * np.geomspace(1e-4, 1, steps):
        vectors = np.linalg.eigh(np.diag(basis @ weights) - coupling * interaction)[1]
        overlaps = np.abs(vector @ vectors)
        assert overlaps.max() > 0.9
        vector = vectors[:, overlaps.argmax()]
    return vector


def hopping(slots, pairs):
    """The matrices of b_i† b_j, as [i, j, row, column]."""
    lower = lowering_operators(slots, pairs)
    return np.einsum("ika,jkb->ijab", lower, lower)


def spin_products(slots, pairs):
    """The basis, and the matrices of S_i·S_j as [i, j, row, column]."""
    basis = configurations(slots, pairs)
    along_z = basis - np.array(slots) / 2
    hops = hopping(slots, pairs)
    diagonal = along_z[:, :, None] * along_z[:, None] - np.eye(len(slots)) * along_z[:, :, None]
    products = (hops + hops.swapaxes(0, 1)) / 2
    return basis, products + np.einsum("aij,ab->ijab", diagonal, np.eye(len(basis)))


def fock_energies(levels, g, particles):
    """Every eigenvalue of H on non-degenerate levels, from the fermion operators themselves."""
    modes = 2 * len(levels)
    states = [n for n in range(2**modes) if n.bit_count() == particles]
    position = {n: index for index, n in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    for n in states:
        matrix[position[n], position[n]] = sum(levels[m // 2] for m in range(modes) if n >> m & 1)
        for source in (3 << 2 * j for j in range(len(levels))):
            for target in (3 << 2 * j for j in range(len(levels))):
                if n & source == source and (n - source) & target == 0:
                    matrix[position[n - source + target], position[n]] -= g
    return np.linalg.eigvalsh(matrix)


def multiplets(levels, g, particles, degeneracy=None, model="rational"):
    """The energies of every sector of unpaired fermions, ascending, and their multiplicities."""
    slots, found = np.array(slots_of(levels, degeneracy)), []
    for unpaired in range(particles % 2, particles + 1, 2):
        pairs = (particles - unpaired) // 2
        for blocked in configurations(slots, unpaired) if pairs + unpaired <= sum(slots) else ():
            ways = math.prod(
                math.comb(2 * d, v) - (math.comb(2 * d, v - 2) if v > 1 else 0)
                for d, v in zip(slots.tolist(), blocked.tolist(), strict=True)
            )
            energies = np.linalg.eigvalsh(hamiltonian(levels, g, pairs, slots - blocked, model)[1])
            found += [(energy + blocked @ levels, ways) for energy in energies]
    return tuple(map(np.array, zip(*sorted(found), strict=True)))


def collision(levels, pairs, largest=2.0):
    """The first g > 0 at which two rapidities of the ground state meet, on non-degenerate levels.

    They meet on a level, where P(z) = Π (z − E_ν) changes sign. P follows from g P′ = Λ P at
    the levels, and Λ from the charges.
    """
    levels = np.asarray(levels)
    basis, products = spin_products([1] * len(levels), pairs)
    gaps = np.subtract.outer(levels, levels) + np.diag(np.full(len(levels), np.inf))

    def condition(g):
        vector = np.linalg.eigh(hamiltonian(levels, g, pairs)[1])[1][:, 0]
        pull = g * np.sum(1 / gaps, axis=1)
        charges = vector**2 @ basis - 0.5 - g * np.sum(products @ vector @ vector / gaps, axis=1)
        powers = np.vander(2 * levels, pairs + 1, increasing=True)
        slopes = np.roll(powers, 1, axis=1) * np.arange(pairs + 1)
        rows = g * slopes - (charges + 0.5 + pull / 4)[:, None] * powers
        return powers @ np.append(np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0], 1)

    grid = np.linspace(1e-2, largest, 100)
    signs = np.sign([condition(g) for g in grid])
    step, level = np.argwhere(signs[1:] != signs[:-1])[0]
    low, high = grid[step : step + 2]
    for _ in range(60):
        middle = (low + high) / 2
        same = np.sign(condition(middle)[level]) == signs[step, level]
        low, high = (middle, high) if same else (low, middle)
    return low


def central_spin_evolution(field, couplings, times, bath=None, spins=0.5):
    """⟨S_0^z⟩ from the centre up and ⟨S_0⁺⟩ from (↑ + ↓)/√2; a bath of None is fully mixed."""
    slots = np.append(1, 2 * np.broadcast_to(spins, len(couplings))).astype(int)
    flips = np.indices(slots + 1).reshape(len(slots), -1).T
    along_z = flips - slots / 2
    matrix = np.diag(along_z[:, 0] * (field + along_z[:, 1:] @ couplings))
    for j, coupling in enumerate(couplings, 1):
        (before,) = np.nonzero((flips[:, 0] == 0) & (flips[:, j] > 0))
        after = before + np.prod(slots[1:] + 1) - np.prod(slots[j + 1 :] + 1)
        lowering = np.sqrt(flips[before, j] * (slots[j] - flips[before, j] + 1))
        matrix[before, after] = matrix[after, before] = coupling / 2 * lowering
    energies, vectors = np.linalg.eigh(matrix)
    down, up = np.split(vectors, 2)
    rows = slice(None) if bath is None else [np.ravel_multi_index(bath, slots[1:] + 1)]
    phases, mixed = np.exp(1j * np.outer(times, energies)), len(up[rows])

    def mean(start, operator):
        return np.sum(phases @ (start.T @ start * operator / mixed) * phases.conj(), axis=1)

    spin_z = (up.T @ up - down.T @ down) / 2
    return mean(up[rows], spin_z).real, mean((up + down)[rows] / np.sqrt(2), up.T @ down)
