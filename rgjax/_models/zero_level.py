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
from rgjax._models.problem import Problem, earlier_in_shell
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


def _below_wide_gaps(problem: Problem) -> Array:
    """[i, j]: whether level j is at most level i, which is negligible against the next one."""
    z = jnp.where(problem.slots > 0, lax.stop_gradient(problem.z), jnp.inf)
    following = next_above(z, z[:, None])[:, 0]
    is_top = (z < _NEGLIGIBLE * following) & (following < jnp.inf)
    return (is_top & ~earlier_in_shell(z).any(axis=1))[:, None] & (z <= z[:, None])


def is_negligible(problem: Problem) -> Array:
    """[L]: the lowest shell, if a derivative must treat it as one at zero."""
    z = jnp.where(problem.slots > 0, lax.stop_gradient(problem.z), jnp.inf)
    return jnp.any(_below_wide_gaps(problem) & (z == z.min())[:, None], axis=0)


def jumps(problem: Problem, occupations: Array) -> tuple[Array, Array]:
    """The groups [L, L] of levels below a wide gap, which look like zero from above; and the values
    of 1/g [L, 2] at which each may gain a pair and lose one, or NaN if it cannot.

    With n pairs on its d slots, one of the other roots can be zero at 1/g = Ω − d − 2(M − n − 1).
    """
    groups, pairs = _below_wide_gaps(problem), jnp.sum(problem.state)
    held, slots = jnp.round(groups @ occupations), groups @ problem.slots
    gaining = jnp.sum(problem.slots) - slots - 2 * (pairs - held - 1)
    can = jnp.stack([held < jnp.minimum(slots, pairs), held > 0], axis=1)
    return groups, jnp.where(can, gaining[:, None] - np.array([0, 2]), jnp.nan)
