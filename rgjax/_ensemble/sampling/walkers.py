"""Metropolis steps on labels, for the Boltzmann weight of a surrogate.

A move takes a fermion or a pair from one level to another, or breaks or forms a pair in a shell.
All walkers try the same move at once, so a step is a few operations on whole arrays. Each walker
takes its direction from its own label in such a way that the move undoes itself. The proposal is
then symmetric, and seldom impossible.
"""

from typing import NamedTuple

import numpy as np

from rgjax._ensemble.sampling.surrogate import Features, Surrogate

_SHARE_OF_PAIR_MOVES = 0.2
# A move changes v or p by at most this, so tables have such a margin of forbidden entries.
_MARGIN = 2


class CoolingRung(NamedTuple):
    """The distribution Σ_m exp(−(S − h m)/T) over labels, and how to walk in it.

    Attributes:
        activity: [L] how often to try each level.
        steps: About so many give a walker a new label.
        log_sum: An estimate of log Z.
    """

    temperature: float
    surrogate: Surrogate
    activity: np.ndarray
    steps: int
    log_sum: float = 0.0


class Walkers:
    """A population on one rung. Its `labels` change in place."""

    def __init__(self, features: Features, rung: CoolingRung, labels: np.ndarray) -> None:
        self.features, self.rung, self.labels = features, rung, np.ascontiguousarray(labels)
        grain, surrogate, beta = features.grain, rung.surrogate, 1 / rung.temperature
        by_row, flip_cost = grain.multiplets.in_field(grain.field, rung.temperature)
        self.costs = []
        for level, first in enumerate(grain.multiplets.first_rows):
            # For each seniority, `spin` is the log of Σ_m exp(h m/T) over its multiplet.
            unpaired = np.arange(len(grain.allowed[level]))
            spin = by_row.log_sum[first + unpaired] + flip_cost / 2 * unpaired
            cost = beta * features.on_level(surrogate, level) - spin[:, None]
            cost = np.where(grain.allowed[level], cost, np.inf)
            self.costs.append(np.pad(cost, _MARGIN, constant_values=np.inf))
        self.heights = np.ascontiguousarray(features.heights(self.labels))
        # Single precision suffices for a part of the weight that is small against its digits.
        self.curvature = (beta * surrogate.curvature).astype(np.float32)
        self.slope, self.bounds = beta * surrogate.linear[-1], beta * np.array(surrogate.bounds)

    def walk(self, steps: int, random: np.random.Generator) -> None:
        surrogate, slots = self.rung.surrogate, self.features.grain.slots
        moments = self.features.moments(self.features.terms(self.labels))
        self.away = (moments - surrogate.centre[:, None]).astype(np.float32)
        self.quadratic = (surrogate.quadratic(moments) / self.rung.temperature).astype(np.float32)
        self.diverging = moments[-1].astype(np.int16)
        sites = random.choice(len(slots), (steps, 2), p=self.rung.activity)
        may_break = not self.features.grain.fermions.seniority_zero
        for i, k in np.sort(sites).tolist():
            if i != k:
                is_pair = not may_break or random.random() < _SHARE_OF_PAIR_MOVES
                self._try(self._transfer(i, k, is_pair, random), random)
            level = (i, k)[random.integers(2)]
            if may_break and slots[level] > 1 and (i == k or random.random() < 0.3):
                sign = 1 - (self.labels[0, level] + 2 * int(random.integers(2)) & 2)
                self._try({level: (2 * sign, -sign)}, random)

    def _transfer(
        self, i: int, k: int, is_pair: bool, random: np.random.Generator
    ) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The changes of v and p when fermions go between levels i and k."""
        (unpaired, pairs), slots = self.labels, self.features.grain.slots
        difference = unpaired[i] - unpaired[k] + 2 * (pairs[i] - pairs[k])
        are_single = slots[i] == slots[k] == 1
        # The move changes the difference by 4 or 2, and so flips the bit that gave its direction.
        if is_pair:
            sign = 1 - ((difference + (2 if are_single else int(random.integers(8))) & 4) >> 1)
            return {i: (0 * sign, sign), k: (0 * sign, -sign)}
        sign = 1 - (difference + int(random.integers(1, 3 if are_single else 5)) & 2)
        changes = {}
        for level, gain in ((i, sign), (k, -sign)):
            step = 1 - 2 * (unpaired[level] & 1)
            step = -step if slots[level] > 1 and random.random() < 0.5 else step
            changes[level] = step, (gain - step) >> 1
        return changes

    def _try(
        self, changes: dict[int, tuple[np.ndarray, np.ndarray]], random: np.random.Generator
    ) -> None:
        """Offer every walker these changes of (v, p) by level, and keep those that it accepts."""
        (unpaired, pairs), weights = self.labels, self.features.weights
        cost = np.zeros(len(self.diverging))
        for level, (dv, dp) in changes.items():
            table, width = self.costs[level].ravel(), self.costs[level].shape[1]
            place = (unpaired[level] + _MARGIN).astype(np.intp) * width + (pairs[level] + _MARGIN)
            cost += table.take(place + (dv * width + dp)) - table.take(place)

        # The surrogate needs the new number J of diverging rapidities, which is the maximum of a
        # running count over the levels (`Features.heights`). The changed levels cut that count into
        # stretches, each of which moves up or down as a whole, so it need not be redone.
        order = slice(None, None, 1 if self.features.upward else -1)
        heights, size = self.heights[order], len(self.heights)
        stretches, start, lift = [], 0, np.zeros_like(self.diverging)
        for level, (dv, dp) in list(changes.items())[order]:
            row = level if self.features.upward else size - 1 - level
            stretches += [(heights[start:row], lift), (heights[row : row + 1], lift + dp)]
            start, lift = row + 1, lift + dv + 2 * dp
        # The number of fermions is conserved, so the last stretch stays where it is.
        stretches = [x for x in (*stretches, (heights[start:], lift)) if len(x[0])]
        tops = [rows.max(axis=0) + rise for rows, rise in stretches]
        gain = np.max(tops, axis=0) - self.diverging

        # The quadratic form changes only along the few directions that this move takes.
        step = np.array([*(x for pair in changes.values() for x in pair), gain], np.float32)
        directions = np.zeros((len(weights), len(step)), np.float32)
        directions[:, :-1] = weights[:, :, list(changes)].swapaxes(1, 2).reshape(len(weights), -1)
        directions[-1, -1] = 1
        pull = directions.T @ self.curvature
        rise = np.einsum("dn,dn->n", step, pull @ self.away + (pull @ directions / 2) @ step)
        low, high = self.bounds.astype(np.float32)
        cost += (self.quadratic + rise).clip(low, high) - self.quadratic.clip(low, high)
        accepted = cost + self.slope * gain < random.standard_exponential(len(cost), np.float32)

        taken = accepted.astype(np.int16)
        for level, (dv, dp) in changes.items():
            unpaired[level] += dv * taken
            pairs[level] += dp * taken
        for rows, lifted in stretches:
            if lifted.any():
                rows += lifted * taken
        self.diverging += gain * taken
        self.quadratic += rise * accepted
        self.away += directions @ (step * accepted)
