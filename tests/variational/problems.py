"""Seeded Hamiltonians like those of deformed and spherical nuclei."""

import numpy as np

import rgjax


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
