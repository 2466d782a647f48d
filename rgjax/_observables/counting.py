"""Count and list the ways to spread a fixed number of particles over levels, in chunks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rgjax._errors import InputError
from rgjax._limits import MAX_STATES

_EXACT_BELOW = 2.0**53


def checked_count(ways: Sequence[np.ndarray], total: int) -> int:
    """The number of states, where level j holds c particles in `ways[j][c]` ways.

    Each `ways[j]` must be a palindrome. Refuses more than MAX_STATES.
    """
    # By particle-hole symmetry; the count then is the largest entry kept, and cannot underflow.
    total = min(total, sum(len(level) - 1 for level in ways) - total)
    counts, exponent = np.ones(1), 0
    for level in ways:
        counts = np.convolve(counts, level[: total + 1])[: total + 1]
        shift = math.frexp(counts.max())[1]
        counts, exponent = np.ldexp(counts, -shift), exponent + shift
    digits = math.log10(counts[total]) + exponent * math.log10(2)
    if digits < math.log10(_EXACT_BELOW):
        number = round(math.ldexp(counts[total], exponent))
        if number <= MAX_STATES:
            return number
        size = f"{number:,}"
    else:
        size = f"about {10 ** (digits % 1):.1f}e{int(digits)}"
    raise InputError(f"that is {size} states, above the limit of {MAX_STATES:,}")


def in_chunks(
    ways: Sequence[np.ndarray], total: int, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, as [states, L], the particles on each level and which of its ways each level takes.

    The first state fills the first levels.
    """
    # completions[j][c]: the ways to put c particles on the levels from j on.
    completions = [np.eye(1, total + 1)[0]]
    for level in reversed(ways):
        longer = np.convolve(completions[0], level[: total + 1])[: total + 1]
        completions.insert(0, np.minimum(longer, _EXACT_BELOW))
    number = int(completions[0][total])

    for first in range(0, number, size):
        rank = np.arange(first, min(first + size, number))
        left = np.full(len(rank), total)
        held, variant = np.zeros((2, len(rank), len(ways)), int)
        for j, level in enumerate(ways):
            after = completions[j + 1].astype(int)
            for remaining in np.unique(left):
                rows = np.flatnonzero(left == remaining)
                options = np.arange(min(remaining, len(level) - 1), -1, -1)
                shares = level[options].astype(int) * after[remaining - options]
                ends = np.cumsum(shares)
                chosen = np.searchsorted(ends, rank[rows], side="right")
                held[rows, j] = options[chosen]
                variant[rows, j], rank[rows] = np.divmod(
                    rank[rows] - (ends - shares)[chosen], after[remaining - options[chosen]]
                )
            left -= held[:, j]
        yield held, variant
