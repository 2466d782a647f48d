"""A level at exactly zero, in a model whose levels must be positive, as the limit from above.

The engines get a level that is so small a share of the next one that no result can tell. Pairs
tunnel to it at the square root of that share, which is still far below rounding.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from rgjax._models.model import Model
from rgjax._numerics.trees import array_module, is_traced

_SHARE = 1e-36
_IF_ALL_ARE_ZERO = 1e-60


def next_above(levels: Any, floor: Any) -> Any:
    """[..., 1]: the lowest level above the `floor`; infinite if there is none."""
    xp: Any = np if isinstance(levels, np.ndarray) else jnp
    return xp.where(levels > floor, levels, np.inf).min(axis=-1, keepdims=True)


def raised(model: Model, levels: Any) -> Any:
    """Levels [..., L] as the model's engines need them. One at zero has no derivative."""
    if not model.positive or not (is_traced(levels) or (levels == 0).any()):
        return levels
    xp = array_module(levels)
    lowest = next_above(levels, 0)
    return xp.where(
        levels == 0, _SHARE * xp.where(lowest < np.inf, lowest, _IF_ALL_ARE_ZERO), levels
    )


def stands_for_zero(z: Any) -> Any:
    """[..., L]: which of the `raised` levels."""
    following = next_above(z, z.min(axis=-1, keepdims=True))
    return (z <= 2 * _SHARE * following) & (following < np.inf)
