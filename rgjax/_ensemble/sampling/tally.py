"""From weighted states to values with standard errors, and the checks on those errors.

The errors are the jackknife's, over the islands. States that no walker met leave no scatter, so
the most that one such meeting could have changed is added in quadrature.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rgjax._ensemble.sampling.census import ISLANDS, WeightedStates

_LOWEST_LOG = -1e300
_NEGLIGIBLE = 1e-3  # a share of the whole weight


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


class Summands(NamedTuple):
    """What n states add at one point: exp(logs) [n] × moments [moments, n], on their islands."""

    logs: np.ndarray
    moments: np.ndarray
    islands: np.ndarray


AtEachPoint = Callable[[WeightedStates], Iterator[Summands]]


def by_island(at_each_point: AtEachPoint, states: WeightedStates) -> Sums:
    log_scale, values = [], []
    for logs, moments, islands in at_each_point(states):
        log_scale.append(logs.max(initial=_LOWEST_LOG))
        values.append(np.zeros((len(moments), ISLANDS)))
        if len(logs):
            starts = np.unique(np.searchsorted(islands, np.arange(islands[-1] + 1)))
            weights = states.sign * np.exp(logs - log_scale[-1])
            values[-1][:, islands[starts]] = np.add.reduceat(moments * weights, starts, axis=1)
    return Sums(np.array(log_scale), np.array(values))


class Measured(NamedTuple):
    """Quantities at P points.

    Attributes:
        values: [quantities, P].
        errors: Their standard errors.
        scatter: The part of those that the islands show.
        is_reached: [P] whether the walkers found the known states as often as they should.
    """

    values: np.ndarray
    errors: np.ndarray
    scatter: np.ndarray
    is_reached: np.ndarray


class Totals(NamedTuple):
    """The sums of one run.

    Attributes:
        known: Over the known states.
        unknown: Over all others, by island.
        met: Over the known states again, as the walkers estimate it.
        avoided: Over those known states that had far too few visits.
        unmet: Examples of what the run could have missed by chance.
    """

    terms: AtEachPoint
    known: Sums
    unknown: Sums
    met: Sums
    avoided: Sums
    unmet: WeightedStates

    @property
    def log_scale(self) -> np.ndarray:
        return np.maximum(self.known.log_scale, self.unknown.log_scale)

    def estimate(self, quantities: Callable[[int, np.ndarray], np.ndarray]) -> Measured:
        """`quantities` takes a point and its sums [moments, n] to [quantities, n].

        The sums that it gets are divided by exp(`log_scale`).
        """
        log_scale, found = self.log_scale, []
        parts = self.known, self.unknown, self.met, self.avoided
        known, unknown, met, avoided = (x.at_scale(log_scale) for x in parts)
        for point, (logs, moments, _) in enumerate(self.terms(self.unmet)):
            exact, sampled = (x[point].sum(axis=1, keepdims=True) for x in (known, unknown))
            value = quantities(point, exact + sampled)
            without_one = exact + (sampled - unknown[point]) * ISLANDS / (ISLANDS - 1)
            scatter = np.sqrt((ISLANDS - 1) * quantities(point, without_one).var(axis=1))
            one_more = moments * np.exp(np.minimum(logs - log_scale[point], 50))
            changes = quantities(point, exact + sampled + one_more) - value
            error = np.hypot(scatter, np.max(abs(changes), axis=1, initial=0))

            noise = np.sqrt(ISLANDS * met[point, 0].var() + one_more[0].max(initial=0) ** 2)
            missed = max(
                abs(exact[0, 0] - met[point, 0].sum()) - 5 * noise, avoided[point, 0].sum()
            )
            is_reached = missed <= _NEGLIGIBLE * (exact[0, 0] + sampled[0, 0])
            found.append((value[:, 0], error, scatter, is_reached))
        return Measured(*(np.array(x).T for x in zip(*found, strict=True)))
