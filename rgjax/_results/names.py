"""Levels and states in words, for tables and figures."""

from typing import Any, Protocol

import numpy as np

_MOST_PLACES = 6


class Described(Protocol):
    """What tables and figures read of a `Saved`: its inputs, and its arrays as attributes."""

    @property
    def inputs(self) -> dict[str, Any]: ...

    def __getattr__(self, name: str) -> Any: ...


def level_names(saved: Described, size: int) -> list[str]:
    """The orbit of each level; failing that its energy, or else its index."""
    levels = saved.inputs.get("levels")
    return saved.labels or (
        [f"{x:g}" for x in levels] if levels else [f"#{j}" for j in range(size)]
    )


def slots_of(saved: Described, size: int) -> np.ndarray:
    return np.array(saved.inputs.get("degeneracy") or [1] * size, int)


def _places(names: list[str], counts: np.ndarray) -> str:
    """Such as "0g7/2 1d5/2^2", for one on the first of these levels and two on the second."""
    taken = [names[j] + (f"^{counts[j]}" if counts[j] > 1 else "") for j in np.flatnonzero(counts)]
    return " ".join(taken if len(taken) <= _MOST_PLACES else [*taken[:_MOST_PLACES], "..."])


def state_name(saved: Described, blocked: np.ndarray, state: np.ndarray) -> tuple[str, str]:
    """Where the unpaired fermions are, and how the pairs have moved from the lowest free slots."""
    size = len(state)
    names, free = level_names(saved, size), slots_of(saved, size) - blocked
    if "levels" not in saved.inputs:
        return _places(names, blocked), ""
    rising = np.argsort(saved.inputs["levels"], kind="stable")
    moved = state - np.bincount(np.repeat(rising, free[rising])[: state.sum()], minlength=size)
    left, reached = (_places(names, np.maximum(x, 0)) for x in (-moved, moved))
    return _places(names, blocked), f"{left} -> {reached}" if left else ""
