"""From weighted states to values with standard errors, and the checks on those errors.

The errors are the jackknife's, over the islands. States that no walker met leave no scatter, so
the most that one such meeting could have changed is added in quadrature.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rgjax._ensemble.sampling.census import ISLANDS, States

_LOWEST_LOG = -1e300


class Sums(NamedTuple):
    """exp(log_scale) × values, for each of P points, such as temperatures.

    Attributes:
        log_scale: [P].
        values: [P, moments, parts], where a part is an island or a single state.
    """

    log_scale: np.ndarray
    values: np.ndarray

    def at_scale(self, log_scale: np.ndarray) -> np.ndarray:
        return self.values * np.exp(self.log_scale - log_scale)[:, None, None]

    def plus(self, other: "Sums") -> "Sums":
        top = np.maximum(self.log_scale, other.log_scale)
        return Sums(top, self.at_scale(top) + other.at_scale(top))


class Terms(NamedTuple):
    """What n states add at one point: exp(logs) [n] × moments [moments, n], on their islands."""

    logs: np.ndarray
    moments: np.ndarray
    islands: np.ndarray


AtEachPoint = Callable[[States], Iterator[Terms]]


def by_island(at_each_point: AtEachPoint, states: States) -> Sums:
    log_scale, values = [], []
    for logs, moments, islands in at_each_point(states):
        log_scale.append(logs.max(initial=_LOWEST_LOG))
        values.append(np.zeros((len(moments), ISLANDS)))
        if len(logs):
            starts = np.unique(np.searchsorted(islands, np.arange(islands[-1] + 1)))
            weights = states.sign * np.exp(logs - log_scale[-1])
            values[-1][:, islands[starts]] = np.add.reduceat(moments * weights, starts, axis=1)
    return Sums(np.array(log_scale), np.array(values))


class Estimate(NamedTuple):
    """Values and their standard errors [quantities, P], and whether those can be trusted [P]."""

    values: np.ndarray
    errors: np.ndarray
    trusted: np.ndarray


class Tally(NamedTuple):
    """The sums over the known states, over all others, and over the walkers that met known ones."""

    terms: AtEachPoint
    known: Sums
    unknown: Sums
    met: Sums
    unmet: States

    @property
    def log_scale(self) -> np.ndarray:
        return np.maximum(self.known.log_scale, self.unknown.log_scale)

    def estimate(
        self, quantities: Callable[[int, np.ndarray], np.ndarray], most_doubt: float
    ) -> Estimate:
        """The errors are trusted where two checks hold.

        The whole weight must have a relative error below `most_doubt`, or else a few islands carry
        it. And the walkers must find the weight of the known states, which is exact.

        Args:
            quantities: Takes a point and its sums [moments, n] over exp(`log_scale`) to
                [quantities, n].
        """
        log_scale, found = self.log_scale, []
        known, unknown, met = (x.at_scale(log_scale) for x in (self.known, self.unknown, self.met))
        for point, (logs, moments, _) in enumerate(self.terms(self.unmet)):
            exact, sampled = (x[point].sum(axis=1, keepdims=True) for x in (known, unknown))
            value = quantities(point, exact + sampled)
            without_one = exact + (sampled - unknown[point]) * ISLANDS / (ISLANDS - 1)
            scatter = (ISLANDS - 1) * quantities(point, without_one).var(axis=1)
            weights = np.exp(np.minimum(logs - log_scale[point], 50))
            one_more = quantities(point, exact + sampled + moments * weights)
            unseen = np.max((one_more - value) ** 2, axis=1, initial=0)

            total = exact[0, 0] + sampled[0, 0]
            one_visit = np.max(weights * moments[0], initial=0)
            doubt, noise = (
                np.sqrt(ISLANDS * x[point, 0].var() + one_visit**2) for x in (unknown, met)
            )
            missed = abs(exact[0, 0] - met[point, 0].sum())
            trusted = doubt <= most_doubt * total and missed <= 5 * noise + 1e-3 * total
            found.append((value[:, 0], np.sqrt(scatter + unseen), trusted))
        values, errors, are_trusted = map(np.array, zip(*found, strict=True))
        return Estimate(values.T, errors.T, are_trusted & np.isfinite(values + errors).all(axis=1))
