"""The spin of the unpaired fermions, which a Zeeman term −h m splits but pairing does not feel.

With m = Σ (n↑ − n↓), a level of d slots and seniority v has

    C(d, k) C(d, v − k) − C(d, k − 1) C(d, v − k − 1)

states with m = v − 2k. The first term counts all ways to place those fermions, and the second
those that are a pair added to a state of lower seniority.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from rgjax._states import counting

FROZEN_OUT = 1e6  # an excitation over T that no multiplicity can make up for
IMPOSSIBLE = -1e5  # the log of a weight of zero, kept finite for derivatives


class Flips(NamedTuple):
    """The spins k that point against the field, when each has the Boltzmann factor exp(−y).

    Attributes:
        log_sum: log Σ exp(−y k) over the multiplet.
    """

    log_sum: Any
    mean: Any
    variance: Any


class Spins(NamedTuple):
    """All that the multiplets of n labels depend on.

    Attributes:
        unpaired: [n] the unpaired fermions in all.
        single: [n] those of them on levels of one slot, each of which is a free spin.
        rows: [shells, n] the row of `Multiplets.log_counts` for each larger level.
    """

    unpaired: Any
    single: Any
    rows: Any


@functools.cache
def _log_counts(slots: int, unpaired: int) -> np.ndarray:
    down = np.arange(unpaired + 1)
    up = unpaired - down
    ways = -gammaln([down + 1, slots - down + 1, up + 1, slots - up + 1]).sum(axis=0)
    ways += np.log1p(-down * up / ((slots - down + 1) * (slots - up + 1)))
    # The total is known exactly, which takes out the rounding of the large factorials.
    total = math.log(counting.multiplicity(slots, unpaired))
    return ways - np.logaddexp.reduce(ways) + total


class Multiplets:
    """The multiplets of levels that hold at most `particles` unpaired fermions.

    Attributes:
        log_counts: [rows, k] a row for each size of level and each seniority. Row 1 is one spin.
        first_rows: [L] the row of each level's seniority 0.
    """

    def __init__(self, slots: np.ndarray, particles: int) -> None:
        most = max(min(particles, 2 * int(slots.sum()) - particles), 1)
        kinds = [
            (d, v) for d in sorted({1, *slots.tolist()} - {0}) for v in range(min(d, most) + 1)
        ]
        self.log_counts = np.full((len(kinds), max(v for _, v in kinds) + 1), IMPOSSIBLE)
        for row, (d, v) in zip(self.log_counts, kinds, strict=True):
            row[: v + 1] = _log_counts(d, v)
        first = {d: row for row, (d, v) in enumerate(kinds) if v == 0}
        self.first_rows = np.array([first.get(d, 0) for d in slots.tolist()])
        self._is_shell = slots > 1

    def spins(self, unpaired: np.ndarray) -> Spins:
        """From the unpaired fermions [L, n]."""
        in_shells = unpaired[self._is_shell]
        total = unpaired.sum(axis=0)
        rows = self.first_rows[self._is_shell, None] + in_shells
        return Spins(total, total - in_shells.sum(axis=0), rows)

    def in_field(self, field: float, temperature: float) -> tuple[Flips, np.ndarray]:
        """The flips of each row, and the cost y = 2|h|/T of one."""
        cost = over_temperature(2 * abs(field), temperature)
        return flips_by_row(self.log_counts, cost), cost


def flips_by_row(log_counts: Any, cost: Any, xp: Any = np) -> Flips:
    """For each row of the table, when a flip costs y = 2|h|/T. `xp` is NumPy or jax.numpy."""
    k = np.arange(log_counts.shape[1])
    logs = log_counts - cost * k
    top = logs.max(axis=1)
    weights = xp.exp(logs - top[:, None])
    total = weights.sum(axis=1)
    mean = weights @ k / total
    return Flips(top + xp.log(total), mean, (weights * (k - mean[:, None]) ** 2).sum(1) / total)


def by_label(by_row: Any, spins: Spins) -> Any:
    """One field of `Flips` for each label. The levels' spins are independent, so all three add."""
    total = by_row[1] * spins.single
    return total + by_row[spins.rows].sum(axis=0) if len(spins.rows) else total


def flips(by_row: Flips, spins: Spins) -> Flips:
    return Flips(*(by_label(x, spins) for x in by_row))


def over_temperature(gap: Any, temperature: Any, xp: Any = np) -> Any:
    """An excitation energy over T, capped so that neither it nor its derivative overflows."""
    frozen = gap > FROZEN_OUT * temperature
    return xp.where(frozen, FROZEN_OUT, xp.where(frozen, 0, gap) / temperature)
