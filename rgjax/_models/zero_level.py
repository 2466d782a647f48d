"""A level at exactly zero, in a model whose levels must be positive, as the limit from above.

The engines get a level that is so small a share of the next one that no result can tell. Pairs
tunnel to it at the square root of that share, which is still far below rounding.

A derivative in that level is one-sided, and finite, but the equations give it with rounding errors
of ε/z. It also has poles in g, where a pair jumps to the level or from it.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._models.model import Model
from rgjax._models.problem import Problem
from rgjax._numerics.trees import array_module, is_traced, without_derivatives

_SHARE = 1e-36
_IF_ALL_ARE_ZERO = 1e-60
_NEGLIGIBLE = 1e-7  # against the next level


def next_above(levels: Any, floor: Any) -> Any:
    """[..., 1]: the lowest level above the `floor`; infinite if there is none."""
    xp: Any = np if isinstance(levels, np.ndarray) else jnp
    return xp.where(levels > floor, levels, np.inf).min(axis=-1, keepdims=True)


def raised(model: Model, levels: Any) -> Any:
    """Levels [..., L] as the model's engines need them."""
    if not model.positive or not (is_traced(levels) or (levels == 0).any()):
        return levels
    xp = array_module(levels)
    lowest = without_derivatives(next_above(levels, 0))
    stand_in = _SHARE * xp.where(lowest < np.inf, lowest, _IF_ALL_ARE_ZERO)
    return levels + xp.where(levels == 0, stand_in, 0)


def stands_for_zero(z: Any) -> Any:
    """[..., L]: which of the `raised` levels."""
    following = next_above(z, z.min(axis=-1, keepdims=True))
    return (z <= 2 * _SHARE * following) & (following < np.inf)


def is_negligible(problem: Problem) -> Array:
    """[L]: the lowest shell, if a derivative must treat it as one at zero."""
    z = jnp.where(problem.slots > 0, lax.stop_gradient(problem.z), jnp.inf)
    following = next_above(z, z.min())
    return (z == z.min()) & (z < _NEGLIGIBLE * following) & (following < jnp.inf)


def jumps(problem: Problem, occupations: Array) -> Array:
    """The two values of 1/g at which that shell may gain a pair, and lose one; NaN if it cannot.

    With n pairs on its d slots, one of the other roots can be zero at 1/g = Ω − d − 2(M − n − 1).
    """
    low, pairs = is_negligible(problem), jnp.sum(problem.state)
    held, slots = jnp.round(jnp.sum(occupations, where=low)), jnp.sum(problem.slots, where=low)
    gaining = jnp.sum(problem.slots) - slots - 2 * (pairs - held - 1)
    can = jnp.stack([held < jnp.minimum(slots, pairs), held > 0])
    return jnp.where(can, gaining - np.array([0, 2]), jnp.nan)
