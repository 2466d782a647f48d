"""Equal levels merged into shells, so that a sum or a search meets each state once."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._models.problem import change_of_mean, earlier_in_shell, same_shell
from rgjax._numerics.trees import is_traced


class Merged(NamedTuple):
    """Distinct levels, ascending, and the shell of each of the caller's levels.

    Traced levels stay as they are, since their values cannot set array shapes.
    """

    levels: Any
    slots: np.ndarray
    shell_of: np.ndarray
    given_slots: np.ndarray


def merged(levels: Any, degeneracy: Any, blocked: Any = None) -> Merged:
    """Merge equal levels. With `blocked`, the slots are those that are left free."""
    levels = _checks.level_energies(levels)
    for name, counts in (("degeneracy", degeneracy), ("blocked", blocked)):
        if is_traced(counts):
            raise InputError(f"{name} sets the number of states, so it must be static under jit")
    slots = _checks.occupancy(levels.shape, 0, degeneracy, None, blocked)[0].astype(int)
    if is_traced(levels):
        return Merged(levels, slots, np.arange(len(slots)), slots)
    distinct, shell_of = np.unique(levels, return_inverse=True)
    return Merged(distinct, np.bincount(shell_of, slots).astype(int), shell_of, slots)


def of_each_spectrum(levels: Any, degeneracy: Any) -> list[Merged]:
    """The same for levels [L] or [B, L], whose degeneracy may be shared."""
    if levels.ndim == 1 or is_traced(degeneracy):
        return [merged(levels.reshape(-1, levels.shape[-1])[0], degeneracy)]
    slots = _checks.occupancy(levels.shape, 0, degeneracy, None, None)[0]
    return list(map(merged, levels, np.broadcast_to(slots, levels.shape)))


def without_empty(shells: Merged) -> Merged:
    """Drop the shells that have no slots. Their levels join a neighbour, and add nothing to it."""
    kept = np.flatnonzero(shells.slots)
    if len(kept) in (0, len(shells.slots)):
        return shells
    shell_of = np.minimum(np.searchsorted(kept, shells.shell_of), len(kept) - 1)
    return Merged(shells.levels[kept], shells.slots[kept], shell_of, shells.given_slots)


def following(shells: Merged, levels: Array) -> Array:
    """The shells' energies, each with the derivative of the mean of its traced `levels`."""
    members = shells.shell_of == np.arange(len(shells.slots))[:, None]
    return shells.levels + change_of_mean(levels, members, shells.given_slots)


def spread(shells: Merged, counts: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Deal each shell's counts [S, shells] to its levels in turn, up to their room."""
    order = np.argsort(shells.shell_of, kind="stable")
    before = np.cumsum(room[..., order], axis=-1) - room[..., order]
    first = np.searchsorted(shells.shell_of[order], shells.shell_of[order])
    earlier = (before - before[..., first])[..., np.argsort(order)]
    return np.clip(counts[:, shells.shell_of] - earlier, 0, room)


def on_given_levels(shells: Merged, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs and the unpaired fermions [S, L] of the shells' labels [S, 2, shells]."""
    blocked = spread(shells, labels[:, 0], shells.given_slots)
    return spread(shells, labels[:, 1], shells.given_slots - blocked), blocked


def couple_equal_levels(levels: Array, slots: Any, state: Any) -> tuple[Array, Array, Array]:
    """Turn states [S, L] on traced levels into states of the shells that equal levels form.

    Quasispins couple as brackets match: each pair that follows a hole in its shell forms a
    singlet with it, which is a broken pair of the shell. Returns the shell's free slots, pairs
    and broken pairs on its first level.
    """
    equal, earlier = same_shell(levels), earlier_in_shell(levels)
    excess = state + (2.0 * state - slots) @ earlier.T
    pairs = jnp.max(jnp.where(equal, excess[:, None, :], 0), axis=-1)
    broken = state @ equal.astype(float) - pairs
    leads = ~jnp.any(earlier, axis=1)
    return leads * (slots @ equal.astype(float) - 2 * broken), leads * pairs, leads * broken
