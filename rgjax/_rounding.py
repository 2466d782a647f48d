"""Levels that differ only by rounding: a warning, and the means to make them equal."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgjax._errors import InputError, require_no_mask

# Against the largest level. This covers a few operations, or a file written with 15 digits.
_ROUNDING = 64 * np.finfo(float).eps


class RoundingWarning(UserWarning):
    """Some levels differ only by rounding, and so do not form the shell that was probably meant."""


def merge_levels(
    levels: ArrayLike,
    tolerance: float | None = None,
) -> NDArray[np.float64]:
    """Make nearly equal levels equal, so that they form one shell.

    Args:
        levels: [..., L] single-particle energies, as numbers; the last axis is one spectrum.
        tolerance: Neighbours this close or closer take their group's median. By default it is
            1.4e-14 of the largest level.

    Returns:
        The levels, [..., L], in the same order.

    Examples:
        >>> import rgjax
        >>> rgjax.merge_levels([0.1 + 0.2, 1.0, 0.3]).tolist()
        [0.3, 1.0, 0.3]
    """
    require_no_mask("levels", levels)
    try:
        merged = np.array(levels, float) if np.isrealobj(levels) else np.array(np.nan)
    except (TypeError, ValueError):
        merged = np.array(np.nan)
    if not merged.ndim or not merged.size or not np.isfinite(merged).all():
        raise InputError("levels must be an array of finite, real numbers, and not be traced")
    if tolerance is not None and not (
        isinstance(tolerance, int | float) and 0 <= tolerance < np.inf
    ):
        raise InputError(f"tolerance must be a finite number ≥ 0, not {tolerance!r:.60}")
    for index in np.ndindex(merged.shape[:-1]):
        order = np.argsort(merged[index])
        rising = merged[index][order]
        widest = _ROUNDING * abs(rising).max() if tolerance is None else tolerance
        starts = np.flatnonzero(np.diff(rising, prepend=-np.inf) > widest)
        sizes = np.diff(starts, append=len(rising))
        merged[index][order] = np.repeat(rising[starts + (sizes - 1) // 2], sizes)
    return merged


def warn_of_rounding(levels: Any, remedy: str = "rgjax.merge_levels(levels)") -> None:
    """For one concrete spectrum."""
    rising = np.sort(levels)
    gaps = np.diff(rising)
    close = np.flatnonzero((gaps > 0) & (gaps <= _ROUNDING * max(-rising[0], rising[-1])))
    if close.size:
        low, high = rising[close[0] : close[0] + 2].tolist()
        warnings.warn(
            f"levels such as {low!r} and {high!r} differ only by rounding, and are solved as "
            f"distinct; if they are one shell, use {remedy}",
            RoundingWarning,
            stacklevel=2,
        )
