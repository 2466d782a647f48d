"""Spin models as pairing models.

A spin s is a level with 2s slots, and each flip up from the all-down state is a pair. In the
central spin model the centre is a level with the pair energy z = 0, and a bath spin one with z =
1/A_j. With g = 1/(2B), H = B S_0^z + Σ_j A_j S_0·S_j is then B times the conserved charge of the
centre.
"""

from typing import Any

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._numerics.trees import array_module, is_traced, without_derivatives

# Zero field is g = ∞. At this g, against the spread of the pair energies, a state is within the
# inverse of this number of that limit.
NEARLY_INFINITE = 1e10


def pair_energies(couplings: Any) -> Any:
    """z of the centre, and then of each bath spin."""
    xp = array_module(couplings)
    return xp.append(0, 1 / couplings)


def pairing_coupling(field: Any) -> Any:
    return 0.5 / field


def weakest_field(z: Any, largest_g: float) -> Any:
    """The field at which g is `largest_g` times the spread of z. It stands in for zero."""
    z = without_derivatives(z)
    spread = z.max() - z.min()
    return 0.5 / (largest_g * (spread + (spread == 0)))


def checked_spins(size: int, flipped: Any, spins: Any, state: Any) -> tuple[int, Any, Any]:
    """The checked number of flips, the slots 2s, and the state."""
    flipped = _checks.count("flipped", flipped, MAX_PAIRS)
    slots = 2 * _checks.real_array("spins", spins, (0, 1))
    if slots.shape not in ((), (size,)):
        raise InputError(f"spins has shape {slots.shape}, but there are {size} spins")
    slots = slots * np.ones(size)
    if not is_traced(slots):
        if ((slots < 1) | (slots != np.round(slots))).any():
            raise InputError(f"spins must be among 1/2, 1, 3/2, ..., not {spins!r:.60}")
        if flipped > slots.sum():
            raise InputError(f"flipped is {flipped}, but the spins allow only {slots.sum():g}")
    if state is not None:
        state = _checks.real_array("state", state, (1,))
        if state.shape != (size,):
            raise InputError(f"state has {len(state)} entries, but there are {size} spins")
        state = _checks.counts_per_level("state", state, (size,))
        if not is_traced(state) and state.sum() != flipped:
            raise InputError(f"state adds up to {state.sum():g}, but flipped is {flipped}")
    return flipped, slots, state
