"""The canonical ensemble at g = 0, by a recursion over the levels.

With w_j(n) the weight of n fermions on level j, the partition function of the first j levels is

    Z_j(N) = Σ_n w_j(n) Z_{j−1}(N − n).

All terms are positive, so this keeps its digits at any temperature.
"""

import numpy as np

from rgjax._ensemble.multiplets import Multiplets


class FreeFermions:
    """At one temperature and field.

    Attributes:
        log_weights: For each level, [v, p] the log of the weight of its labels; −∞ if impossible.
        log_sum: log Z.
        energy: ⟨Σ ε_j n_j − h m⟩.
    """

    def __init__(
        self,
        levels: np.ndarray,
        allowed: list[np.ndarray],
        particles: int,
        multiplets: Multiplets,
        field: float,
        temperature: float,
    ) -> None:
        by_row, _ = multiplets.in_field(field, temperature)
        self.particles, self.log_weights = particles, []
        # For each level j and fermion number N: the chance of each n, given N on the first j.
        self._chances: list[np.ndarray] = []
        log_sum, energy = np.where(np.arange(particles + 1), -np.inf, 0.0), np.zeros(particles + 1)
        for level, is_allowed, first in zip(levels, allowed, multiplets.first_rows, strict=True):
            v, p = np.nonzero(is_allowed)
            held, lowest = v + 2 * p, level * (v + 2 * p) - abs(field) * v
            own = by_row.log_sum[first + v] - lowest / temperature
            self.log_weights.append(np.full(is_allowed.shape, -np.inf))
            self.log_weights[-1][v, p] = own
            log_held, chance = _grouped(held, own)
            energy_held = np.bincount(
                held, chance * (lowest + 2 * abs(field) * by_row.mean[first + v])
            )
            before = np.arange(particles + 1)[:, None] - np.arange(len(log_held))
            log_sum, chances = _normalised(
                np.where(before >= 0, log_sum[before.clip(0)], -np.inf) + log_held
            )
            energy = (chances * (energy[before.clip(0)] + energy_held)).sum(axis=1)
            self._chances.append(chances)
        self.log_sum, self.energy = float(log_sum[-1]), float(energy[-1])

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Independent labels [2, L, count]."""
        labels = np.zeros((2, len(self._chances), count), np.int16)
        left = np.full(count, self.particles)
        for j in reversed(range(len(self._chances))):
            held = _choose(self._chances[j], left, random)
            v, p = np.nonzero(np.isfinite(self.log_weights[j]))
            # This is the chance of each seniority, given the fermions on the level.
            seniorities = np.zeros((self._chances[j].shape[1], v.max() + 1))
            seniorities[v + 2 * p, v] = _grouped(v + 2 * p, self.log_weights[j][v, p])[1]
            unpaired = _choose(seniorities, held, random)
            labels[:, j], left = (unpaired, (held - unpaired) // 2), left - held
        return labels

    def log_weight(self, labels: np.ndarray) -> np.ndarray:
        """[n] the log of each label's term in Z."""
        return np.sum(
            [table[v, p] for table, v, p in zip(self.log_weights, *labels, strict=True)], 0
        )


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each row's sum, and its shares. A row without weight has −∞ and zeros."""
    top = logs.max(axis=1)
    weights = np.exp(logs - np.where(np.isfinite(top), top, 0)[:, None])
    total = np.maximum(weights.sum(axis=1), 1)
    return top + np.log(total), weights / total[:, None]


def _grouped(groups: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each group's sum, and each member's share of its group."""
    top = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(top, groups, logs)
    weights = np.exp(logs - top[groups])
    total = np.maximum(np.bincount(groups, weights), 1)
    return top + np.log(total), weights / total[groups]


def _choose(chances: np.ndarray, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A column of each of these rows, drawn by its chance."""
    cumulative = np.cumsum(chances, axis=1)[rows]
    return np.sum(cumulative <= random.random((len(rows), 1)) * cumulative[:, -1:], axis=1)
