"""The pilot run, which chooses the temperatures and fits a surrogate at each.

It starts from free fermions, so hot that pairing hardly changes their weights, and cools a
population of labels step by step. At each step some new labels are solved exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from rgjax._ensemble.free import FreeFermions
from rgjax._ensemble.multiplets import by_label
from rgjax._ensemble.sampling.ladder import CoolingLadder, log_boltzmann, resampled
from rgjax._ensemble.sampling.solved import KnownStates, Unsolved
from rgjax._ensemble.sampling.surrogate import Features, Surrogate
from rgjax._ensemble.sampling.walkers import CoolingRung, Walkers
from rgjax._status import Status

_WALKERS = 4096
_MOST_RUNGS, _MOST_HEATINGS, _MOST_FITS = 300, 200, 3
_TRIAL_SOLVES = 64
# Neighbouring rungs overlap well if the log of their ratio of weights scatters by no more.
_SCATTER = 0.8
_FASTEST_COOLING = 1.5
# Once this share of the walkers sits on solved states, a rung serves all colder temperatures. A few
# more rungs may follow, to show that nothing hides among the lowest states.
_FROZEN, _MOST_FROZEN_RUNGS = 0.998, 6


class Coverage(NamedTuple):
    """What the ladder must cover.

    Attributes:
        excitation: It reaches so far above the lowest energy, or to the middle of the spectrum.
        deepest: It may end below this energy, however warm it is there.
    """

    coldest: float
    hottest: float
    excitation: float = 0.0
    deepest: float = -np.inf


def _hot_start(
    solved: KnownStates, wanted: Coverage, random: np.random.Generator
) -> tuple[float, FreeFermions]:
    """Heat free fermions until their states can stand in for the paired ones."""
    grain = solved.grain
    widest = np.ptp(grain.levels) + abs(grain.g) * grain.slots @ grain.residues + abs(grain.field)
    # At this temperature all states are about equally likely.
    infinite = max(2 * np.sqrt(grain.slots.sum()) * widest, wanted.hottest) or 1.0
    temperature = max(1.25 * wanted.hottest, widest / grain.slots.sum() / 10) or infinite
    for _ in range(_MOST_HEATINGS):
        start = grain.without_pairing(temperature)
        labels = start.draw(_TRIAL_SOLVES, random)
        keys, heating = solved.keys(labels), _FASTEST_COOLING
        # A frozen sample would show neither what pairing changes, nor the states just above it.
        if len(np.unique(keys)) >= 0.9 * _TRIAL_SOLVES or temperature >= infinite:
            solved.keep(labels)
            energy = solved.energy[solved.rows(keys)]
            free = grain.levels @ (labels[0] + 2 * labels[1])
            scatter = np.std(energy - free) / temperature
            is_high = energy.mean() >= solved.energy.min() + wanted.excitation
            if (scatter < _SCATTER and is_high) or temperature >= infinite:
                return temperature, start
            heating = float(np.clip(scatter / _SCATTER, 1.25 if is_high else 1.7, 4))
        temperature *= heating
    raise Unsolved(Status.UNRELIABLE_SAMPLE)


class _Pilot:
    """A population with the log of its weights, and of the sum that these have over all labels."""

    def __init__(
        self, solved: KnownStates, start: FreeFermions, random: np.random.Generator
    ) -> None:
        self.solved, self.grain, self.random = solved, solved.grain, random
        self.features = Features(solved.grain)
        self.labels = start.draw(_WALKERS, random)
        self.logs, self.log_sum = start.log_weight(self.labels), start.log_sum

    def _logs(self, surrogate: Surrogate, temperature: float) -> np.ndarray:
        energy = self.features.energies([surrogate], self.labels)[0]
        spins = self.grain.multiplets.spins(self.labels[0])
        return log_boltzmann(self.grain, energy, spins, temperature)

    def move_to(self, surrogate: Surrogate, temperature: float) -> tuple[CoolingRung, float]:
        """Resample and walk. Return the new rung, and the scatter of the weights on the way."""
        change = self._logs(surrogate, temperature) - self.logs
        self.log_sum += logsumexp(change) - np.log(_WALKERS)
        # Siblings are shuffled apart, since the first walkers are the ones that get solved.
        rows = self.random.permutation(resampled(change[None], _WALKERS, self.random)[0])
        rung = CoolingRung(temperature, surrogate, *_effort(self.labels), self.log_sum)
        walkers = Walkers(self.features, rung, self.labels[..., rows])
        walkers.walk(rung.steps, self.random)
        self.labels = walkers.labels
        self.logs = self._logs(surrogate, temperature)
        return rung, float(np.std(change))

    def thermal_energy(
        self, energy: np.ndarray, labels: np.ndarray, temperature: float
    ) -> np.ndarray:
        """E − h ⟨m⟩ of each label."""
        field, multiplets = abs(self.grain.field), self.grain.multiplets
        by_row, _ = multiplets.in_field(field, temperature)
        spins = multiplets.spins(labels[0])
        return energy - field * (spins.unpaired - 2 * by_label(by_row.mean, spins))

    def spread(self, surrogate: Surrogate, temperature: float) -> tuple[float, float]:
        """The mean and the standard deviation of the population's energy."""
        energy = self.features.energies([surrogate], self.labels)[0]
        energy = self.thermal_energy(energy, self.labels, temperature)
        return float(energy.mean()), float(energy.std())

    def learn(self, temperature: float, batch: int) -> Surrogate:
        """Solve a batch of new labels, and fit to all known states that lie near in energy."""
        solved = self.solved
        solved.keep(solved.new_among(self.labels)[..., :batch])
        energy = self.thermal_energy(solved.energy, solved.labels, temperature)
        rows = solved.rows(solved.keys(self.labels[..., :batch]))
        typical = energy[rows[rows >= 0]]
        distance = (energy - typical.mean()) / max(typical.std(), 1.5 * temperature)
        # A far state may be off in proportion to its distance, but no more, or it would seem near.
        importance = 1 / (1 + distance.clip(-1e3, 1e3) ** 2)
        # When cold, a few states hold most of the weight, and these must be right.
        spins = self.grain.multiplets.spins(solved.labels[0])
        logs = log_boltzmann(self.grain, solved.energy, spins, temperature)
        importance += batch * self.known_share() * softmax(logs)
        near = importance > 3e-4
        return self.features.fit(solved.labels[..., near], solved.energy[near], importance[near])

    def known_share(self) -> float:
        return float(np.mean(self.solved.rows(self.solved.keys(self.labels)) >= 0))

    def share_on_lowest(self) -> float:
        solved = self.solved
        lowest = np.argmin(solved.energy - abs(self.grain.field) * solved.labels[0].sum(axis=0))
        return float(np.mean(solved.rows(solved.keys(self.labels)) == lowest))


def _effort(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """How often to try each level, and for how many steps. Levels that fluctuate get the most."""
    variance = labels.var(axis=2).sum(axis=0)
    activity = variance**0.5 + 0.05 * variance.mean() ** 0.5 + 1e-3
    activity /= activity.sum()
    return activity, int(8 + 1 / (activity @ activity) + 4 * variance.sum())


def build(
    solved: KnownStates, wanted: Coverage, batch: int, random: np.random.Generator
) -> CoolingLadder:
    temperature, start = _hot_start(solved, wanted, random)
    pilot, frozen = _Pilot(solved, start, random), 0
    rungs: list[CoolingRung] = []
    for _ in range(_MOST_RUNGS):
        for _ in range(_MOST_FITS):
            rung, scatter = pilot.move_to(pilot.learn(temperature, batch), temperature)
            if scatter < _SCATTER:
                break
        rungs.append(rung)
        mean, deviation = pilot.spread(rung.surrogate, temperature)
        if len(rungs) == 1:
            hottest = mean, deviation
        is_low = temperature <= wanted.coldest or mean + deviation < wanted.deepest
        frozen += pilot.known_share() >= _FROZEN
        if is_low or frozen > _MOST_FROZEN_RUNGS or (frozen and pilot.share_on_lowest() > 0.01):
            return CoolingLadder(pilot.features, start, rungs, hottest)
        # The step in 1/T keeps the rungs overlapping. Where the energy hardly varies, T itself sets
        # the pace, except near T = ∞.
        step = max((_FASTEST_COOLING - 1) / temperature, _SCATTER / (hottest[1] or np.inf))
        step = min(step, _SCATTER / deviation) if deviation else step
        temperature = max(1 / (1 / temperature + step), wanted.coldest)
        pilot.move_to(rung.surrogate, temperature)
    raise Unsolved(Status.UNRELIABLE_SAMPLE)
