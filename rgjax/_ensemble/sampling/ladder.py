"""The distributions that a population passes through as it cools, and the step between two."""

from typing import NamedTuple

import numpy as np

from rgjax._ensemble.free import FreeFermions
from rgjax._ensemble.multiplets import Spins, by_label
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.surrogate import Features
from rgjax._ensemble.sampling.walkers import CoolingRung


class CoolingLadder(NamedTuple):
    """The exact start, and the rungs from hot to cold.

    Attributes:
        hottest: The mean energy and its deviation on the first rung, which is as hot as the start.
    """

    features: Features
    start: FreeFermions
    rungs: list[CoolingRung]
    hottest: tuple[float, float]

    def log_weights(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[rungs, n] the log of each label's weight, and its surrogate energy."""
        grain = self.features.grain
        energy = self.features.energies([x.surrogate for x in self.rungs], labels)
        spins = grain.multiplets.spins(labels[0])
        logs = np.empty_like(energy)
        for row, own, rung in zip(logs, energy, self.rungs, strict=True):
            row[:] = log_boltzmann(grain, own, spins, rung.temperature)
        return logs, energy


def log_boltzmann(grain: Grain, energy: np.ndarray, spins: Spins, temperature: float) -> np.ndarray:
    """log Σ_m exp(−(E − h m)/T)."""
    by_row, cost = grain.multiplets.in_field(grain.field, temperature)
    return by_label(by_row.log_sum, spins) + cost / 2 * spins.unpaired - energy / temperature


def resampled(logs: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling of each row: [rows, count] indices, in proportion to exp(logs)."""
    cumulative = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
    marks = (np.arange(count) + random.random((len(logs), 1))) / count * cumulative[:, -1:]
    return np.array([np.searchsorted(*x) for x in zip(cumulative, marks, strict=True)])
