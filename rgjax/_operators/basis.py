"""The configurations of the pairs, and how the pair operators move between them.

A configuration gives the pairs N_j on each level, spread evenly over its d_j slots. They are listed
in falling lexical order. Adding or moving a pair keeps that order, so the k-th configuration that
can give one up turns into the k-th that can have received it, and none needs to be looked up.

    b_j† |N_j⟩ = √((N_j + 1)(d_j − N_j)) |N_j + 1⟩
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rgjax._runtime.machine import require_room
from rgjax._states import counting

REMEDY = "keep fewer levels or pairs"
_CHUNK = 2**16


class Move(NamedTuple):
    """An operator takes the configurations `source` to `target`, times the root of `squared`."""

    source: np.ndarray
    target: np.ndarray
    squared: np.ndarray


def _ways(slots: np.ndarray, pairs: int) -> list[np.ndarray]:
    """Slots beyond the number of pairs add no configuration, so a huge shell costs nothing."""
    return counting.ways_of_pairs(slots.clip(0, pairs))


def count_up_to(slots: np.ndarray, pairs: int, most: int) -> int:
    return counting.count_up_to(_ways(slots, pairs), pairs, most)


def count(slots: np.ndarray, pairs: int) -> int:
    """The number of configurations. More than can be listed are refused."""
    return counting.checked_count(_ways(slots, pairs), pairs)


def blockings(slots: np.ndarray, particles: int) -> np.ndarray:
    """[B, L]: each place for the unpaired fermion of an odd number, or one row of zeros."""
    return np.eye(len(slots), dtype=int)[slots > 0] if particles % 2 else 0 * slots[None]


def configurations(slots: np.ndarray, pairs: int) -> np.ndarray:
    """[C, L], with each level's column in one piece."""
    number = count(slots, pairs)
    require_room(2 * number * len(slots), f"listing {number:,} configurations", REMEDY)
    found = np.empty((number, len(slots)), np.int16, order="F")
    for k, (held, _) in enumerate(counting.in_chunks(_ways(slots, pairs), pairs, _CHUNK)):
        found[k * _CHUNK : (k + 1) * _CHUNK] = held
    return found


def _squared(pairs_after: np.ndarray, slots: int) -> np.ndarray:
    return pairs_after * (np.int64(slots) + 1 - pairs_after)


def raising(before: np.ndarray, after: np.ndarray, slots: np.ndarray, level: int) -> Move:
    """b† on that level, between the configurations of M and of M + 1 pairs."""
    source = np.flatnonzero(before[:, level] < slots[level])
    target = np.flatnonzero(after[:, level])
    return Move(source, target, _squared(after[target, level], slots[level]))


def hops(listed: np.ndarray, slots: np.ndarray) -> Iterator[tuple[int, int, Move]]:
    """b_i† b_j for each i < j."""
    has_room, has_pair = listed < slots, listed > 0
    for i, j in itertools.combinations(np.flatnonzero(slots).tolist(), 2):
        source = np.flatnonzero(has_room[:, i] & has_pair[:, j])
        target = np.flatnonzero(has_pair[:, i] & has_room[:, j])
        raised, lowered = (
            _squared(listed[target, i], slots[i]),
            _squared(listed[source, j], slots[j]),
        )
        # On large shells this product would overflow as an integer.
        squared = raised.astype(float) * lowered
        yield i, j, Move(source, target, squared)
