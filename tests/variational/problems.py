"""Seeded Hamiltonians like those of deformed and spherical nuclei."""

import numpy as np

import rgjax
from tests import exact


def symmetric(matrix):
    return np.triu(matrix) + np.triu(matrix, 1).T


def random_problem(seed, sign=1, size=None):
    """A Hamiltonian and a number of fermions. Every third has shells and density terms.

    G_ij is scattered by 20 to 50% about a mean of 0.2 to 0.75 level spacings. Half of the problems
    have random phases.
    """
    draw = np.random.default_rng(seed)
    if seed % 3 == 2:
        size = size or draw.integers(4, 9)
        levels, slots, g = (
            draw.uniform(0, 7, size),
            draw.integers(1, 7, size),
            draw.uniform(0.08, 0.2),
        )
        density = symmetric(draw.normal(0, 0.02, (size, size)))
        particles = draw.integers(slots.sum() // 2, 3 * slots.sum() // 2)
    else:
        size = size or draw.integers(10, 17)
        levels, slots = np.sort(draw.uniform(0, 0.4 * size, size)), np.ones(size, int)
        g, density, particles = draw.uniform(0.08, 0.3), None, size + draw.integers(-3, 3)
    scatter = 1 + draw.uniform(0.2, 0.5) * symmetric(draw.uniform(-1, 1, (size, size)))
    phases = draw.choice([1, draw.choice([1, -1])], size)
    pairing = sign * g * scatter * np.outer(phases, phases)
    return rgjax.Hamiltonian(levels, pairing, density=density, degeneracy=slots), int(particles)


def general_matrix(hamiltonian, pairs, blocked):
    """H between the configurations, from its definition and the tests' own operators."""
    levels, pairing, density = (
        np.asarray(getattr(hamiltonian, name)) for name in ("levels", "pairing", "density")
    )
    slots = (
        hamiltonian.slots if hasattr(hamiltonian, "slots") else hamiltonian.degeneracy
    ) - blocked
    n = 2 * exact.configurations(slots, pairs) + blocked
    lower = exact.lowering_operators(slots, pairs)
    diagonal = (
        hamiltonian.constant + n @ levels + (np.sum(n @ density * n, 1) - n @ np.diag(density)) / 2
    )
    return np.diag(diagonal) - np.einsum("ikm,ij,jkn->mn", lower, pairing, lower, optimize=True)


def ground_and_uncorrelated(hamiltonian, particles):
    """The lowest eigenvalue and the lowest diagonal element, over all places for an odd fermion."""
    slots = hamiltonian.degeneracy
    places = np.eye(len(slots), dtype=int)[slots > 0] if particles % 2 else [0 * slots]
    matrices = [general_matrix(hamiltonian, particles // 2, x) for x in places]
    return np.min([(np.linalg.eigvalsh(x)[0], x.diagonal().min()) for x in matrices], axis=0)
