"""Padding, by which problems of different sizes share one compiled program.

An added level has no slots and repeats the highest energy, so it changes neither the equations nor
the width of the spectrum. An added coupling is NaN, which every engine skips.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from rgjax._numerics.trees import is_traced


def _lengthened(values: Any, size: int, filler: Any) -> Any:
    if (more := size - values.shape[-1]) == 0:
        return values
    xp: Any = jnp if is_traced(values) else np
    return xp.concatenate([values, xp.full((*values.shape[:-1], more), filler, values.dtype)], -1)


def levels(energies: Any, size: int) -> Any:
    """Energies [..., L] as [..., size]."""
    xp: Any = jnp if is_traced(energies) else np
    highest = xp.take_along_axis(energies, xp.argmax(energies.real, axis=-1, keepdims=True), -1)
    return _lengthened(energies, size, highest)


def counts(per_level: Any, size: int) -> Any:
    """Slots, pairs or unpaired fermions [..., L] as [..., size]."""
    return _lengthened(per_level, size, 0)


def couplings(g: Any, size: int) -> Any:
    """Couplings [..., G] as [..., size]."""
    return _lengthened(g, size, np.nan)
