"""Padding, by which problems of different sizes share one compiled program.

An added level has no slots and repeats the highest energy, so it changes neither the equations nor
the width of the spectrum. An added coupling is NaN, which every engine skips.
"""

import numpy as np

from rgjax._numerics.trees import Values, array_module


def _lengthened(values: Values, size: int, filler: Values | float) -> Values:
    if (more := size - values.shape[-1]) == 0:
        return values
    xp = array_module(values)
    return xp.concatenate([values, xp.full((*values.shape[:-1], more), filler, values.dtype)], -1)


def levels(energies: Values, size: int) -> Values:
    """Energies [..., L] as [..., size]."""
    if energies.shape[-1] == size:
        return energies
    xp = array_module(energies)
    highest = xp.take_along_axis(energies, xp.argmax(energies.real, axis=-1, keepdims=True), -1)
    return _lengthened(energies, size, highest)


def counts(per_level: Values, size: int) -> Values:
    """Slots, pairs or unpaired fermions [..., L] as [..., size]."""
    return _lengthened(per_level, size, 0)


def couplings(g: Values, size: int) -> Values:
    """Couplings [..., G] as [..., size]."""
    return _lengthened(g, size, np.nan)
