"""How far a sum over the states of a search must go, and what it says if it falls short."""

from typing import Any

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError, SolveError
from rgjax._limits import MAX_STATES, OVERLAP_TOLERANCE
from rgjax._numerics.trees import is_traced, known_value
from rgjax._status import Status

FEW_STATES = 1024  # all of which, and all their pairs, take seconds
UNITY = 1e-9  # within which a complete set of weights must meet its sum rule
_FINEST = 1e-12  # tolerance; below it the rounding of the weights would show


def checked_limits(tolerance: Any, max_states: Any) -> tuple[float, int]:
    value = _checks.real_array("tolerance", tolerance, (0,))
    if is_traced(value) or not _FINEST <= value < 1:
        raise InputError(f"tolerance must be a fixed number from {_FINEST:g} to below 1")
    if not (most := _checks.count("max_states", max_states, MAX_STATES)):
        raise InputError("max_states must be at least 1")
    return float(value), most


def goal(total: int, tolerance: float) -> float:
    """The missing weight at which to stop. If there are few states, a fine sum takes them all."""
    return -np.inf if total <= FEW_STATES and tolerance <= OVERLAP_TOLERANCE else tolerance


def moves_needed(
    z: np.ndarray, slots: np.ndarray, label: np.ndarray, g: float, tolerance: float
) -> int:
    """How many moves of one pair hold all but `tolerance` of the weight that g gives to them.

    To first order, a move from level i to j weighs g² N_i (d_j − N_j)/(z_j − z_i)². This needs no
    solve, and a real sum takes more states, since it also moves several pairs.
    """
    source, target = np.flatnonzero(label), np.flatnonzero(label < slots)
    gaps = z[source, None] - z[target]
    ways = np.outer(label[source], (slots - label)[target])[gaps != 0]
    with np.errstate(over="ignore"):
        weights = np.minimum(ways * (g / gaps[gaps != 0]) ** 2, 1)
    return int(np.sum(np.cumsum(np.sort(weights)) > tolerance))


def raise_unless_ok(status: Any, count: int, missing: Any, tolerance: float) -> None:
    if status == Status.WEIGHT_MISSING:
        raise SolveError(
            f"{count:,} states miss a weight of {known_value(missing):.2g}, above the tolerance of "
            f"{tolerance:g} [WEIGHT_MISSING]. Raise max_states or the tolerance, or pass "
            "throw=False to get the sum so far."
        )
    _checks.raise_on_failure(status)
