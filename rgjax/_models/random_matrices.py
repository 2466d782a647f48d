"""Unfolded levels of the Gaussian orthogonal ensemble.

Its eigenvalues are distributed as those of a tridiagonal matrix with N(0, 2) on the diagonal and
χ_{n−1}, …, χ_1 beside it (Dumitriu and Edelman, J. Math. Phys. 43, 5830), which costs n² and not
n³. They fill Wigner's semicircle of radius 2√n.
"""

import numpy as np

_FEWEST_SPARE = 16  # eigenvalues on either side of those kept, since the edges behave differently


def goe_levels(count: int, seed: int, rows: range) -> np.ndarray:
    """[rows, count] levels. Each row has its own stream, so any slice can be drawn alone."""
    from scipy.linalg import eigvalsh_tridiagonal

    spare = max(count // 2, _FEWEST_SPARE)
    size, kept = count + 2 * spare, np.empty((len(rows), count))
    for own, row in zip(kept, rows, strict=True):
        stream = np.random.Generator(np.random.PCG64([seed, row]))
        diagonal = stream.normal(0, np.sqrt(2), size)
        beside = np.sqrt(stream.chisquare(np.arange(size - 1, 0, -1)))
        own[:] = eigvalsh_tridiagonal(diagonal, beside)[spare:-spare]
    # This is the mean count of eigenvalues below each, with the correction of order 1/n.
    x = np.clip(kept / (2 * np.sqrt(size)), -1, 1)
    return count / 2 + (size * x * np.sqrt(1 - x**2) + (size - 0.5) * np.arcsin(x)) / np.pi
