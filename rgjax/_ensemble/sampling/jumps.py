"""Which walkers to solve when the summed function jumps at some energies, as a bin's count does.

A solve then changes the sum only if it moves a state across a jump. With solves spread evenly, such
crossings would be rare and heavy, and their scatter a poor guide to the error.
"""

import numpy as np


def _nearest(energy: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    return jumps[np.searchsorted((jumps[:-1] + jumps[1:]) / 2, energy)]


def nearness(energy: np.ndarray, jumps: np.ndarray, residual: float) -> np.ndarray:
    """1 on a jump, and falling to 0 over distances beyond the surrogate's residual."""
    if not len(jumps):
        return np.zeros(len(energy))
    return (residual / np.hypot(residual, energy - _nearest(energy, jumps)).clip(1e-300)) ** 2


def chances(energy: np.ndarray, jumps: np.ndarray, near: np.ndarray, solves: float) -> np.ndarray:
    """Most solves go `near` a jump. The rest are shared equally by the stretches between jumps."""
    stretch = np.searchsorted(jumps, energy)
    anywhere = 1 / np.bincount(stretch)[stretch]
    urgency = anywhere / anywhere.sum() + 2 * near / (near.sum() or 1)
    return np.minimum(solves * urgency / urgency.sum(), 1)


def across(energy: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Each energy's mirror image in the nearest jump."""
    return 2 * _nearest(energy, jumps) - energy
