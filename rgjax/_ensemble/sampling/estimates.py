"""From a run's weighted states to values with standard errors, and the checks on those errors.

The errors are the jackknife's, over the islands. States that no walker met leave no scatter, so
the most that one such meeting could have changed is added in quadrature.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rgjax._ensemble.sampling import census, ladder
from rgjax._ensemble.sampling.census import ISLANDS, States
from rgjax._ensemble.sampling.ladder import Range
from rgjax._ensemble.sampling.solved import Grain, Solved
from rgjax._numerics import placement
from rgjax._runtime import reports
from rgjax._runtime.machine import on_all_cores, one_blas_thread
from rgjax._runtime.progress import reporting
from rgjax.typing import Progress

_BLOCKS_BETWEEN_SOLVES = 4
_SNAPSHOTS = 4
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


@contextlib.contextmanager
def in_runs(progress: Progress, samples: int, runs: int) -> Iterator[list[Callable[[int], object]]]:
    """For each run, a function of its solved states that reports the progress of them all.

    A pilot run solves about as many states as the production run, but how many is not known before.
    """
    each = 2 * samples
    with reporting(progress, each * runs, chunk=1) as report:

        def within(run: int, solved: int) -> object:
            return report(run * each + min(solved, each - 1), each * runs)

        yield [functools.partial(within, run) for run in range(runs)]
        report(each * runs, each * runs)


class Run:
    """A pilot run, after which `tally` makes the production run.

    Attributes:
        lowest: The lowest E − h m that the pilot found, counted as the grain's energies are.
        undercut: Whether the production run found a state below that.
    """

    def __init__(
        self,
        grain: Grain,
        wanted: Range,
        samples: int,
        seed: np.random.SeedSequence,
        report: Callable[[int], object],
    ) -> None:
        self.grain, self.seed, self.undercut = grain, seed, False
        self.solved = Solved(grain, report)
        self.samples = samples
        batch = int(np.clip(samples // 16, 128, max(512, 2 * len(grain.slots))))
        with placement.part_of(2 * samples), one_blas_thread:
            reports.tell("searching for the lowest states")
            if grain.sign > 0:
                ladder.keep_low_states(self.solved)
            reports.tell("fitting the surrogates")
            self.ladder = ladder.build(self.solved, wanted, batch, np.random.default_rng(seed))
        reports.tell(None)
        labels = self.solved.labels
        spins, zeros = grain.multiplets.spins(labels[0]), np.zeros(labels.shape[2], int)
        self.known = States(self.solved.energy, spins, 0.0 * zeros, zeros)
        bottoms = np.sort(self.solved.energy - abs(grain.field) * spins.unpaired)
        self.lowest, self._floor = bottoms[0], bottoms[: ladder.LOW_STATES][-1]
        # Rungs that only lead down to the wanted temperatures need few records.
        is_near = np.array([x.temperature for x in self.ladder.rungs]) < 1.6 * wanted.hottest
        is_near[-1] = True
        self.effort = census.plan(
            np.where(is_near | (wanted.excitation > 0), _SNAPSHOTS, 1), samples
        )

    def _floored(self, states: States) -> States:
        """A surrogate energy below the known low states would swamp the sums at low T."""
        floor = self._floor + abs(self.grain.field) * states.spins.unpaired
        return states._replace(energy=np.maximum(states.energy, floor))

    def tally(self, terms: AtEachPoint) -> "Tally":
        nothing = by_island(terms, census.some(self.known, np.zeros(0, int)))
        blocks = list(enumerate(self.seed.spawn(self.effort.blocks)))

        def walk(task: tuple[int, np.random.SeedSequence]) -> tuple[Sums, Sums, list[census.Block]]:
            unknown, met, to_solve = nothing, nothing, []
            random = np.random.default_rng(task[1])
            for found in census.anneal(self.ladder, self.solved, self.effort, task[0], random):
                unknown = unknown.plus(by_island(terms, self._floored(found.unknown)))
                met = met.plus(by_island(terms, found.known))
                to_solve.append((found.chosen, found.labels))
            return unknown, met, to_solve

        unknown, met = nothing, nothing
        for start in range(0, len(blocks), _BLOCKS_BETWEEN_SOLVES):
            reports.tell("sampling", start / len(blocks))
            for more, more_met, to_solve in on_all_cores(
                walk, blocks[start : start + _BLOCKS_BETWEEN_SOLVES]
            ):
                chosen, labels = census.joined(to_solve)
                with placement.part_of(2 * self.samples):
                    exact = chosen._replace(energy=self.solved.solve(labels))
                bottoms = exact.energy - abs(self.grain.field) * exact.spins.unpaired
                self.undercut |= bool((bottoms < self.lowest - 2 * self.solved.error).any())
                for part in (exact, self._floored(chosen)._replace(sign=-1)):
                    more = more.plus(by_island(terms, part))
                unknown, met = unknown.plus(more), met.plus(more_met)
        reports.tell(None)
        return Tally(terms, by_island(terms, self.known), unknown, met, self._unmet())

    def _unmet(self) -> States:
        """The known states, each with the weight that a state like it could have gone without."""
        logs = self.ladder.log_weights(self.solved.labels)[0]
        log_weight = census.log_stands_for(self.ladder, self.effort, logs)[0]
        # Visits come in bunches, since walkers have siblings and stay where they are.
        log_weight += np.log(_SNAPSHOTS)
        return self.known._replace(log_weight=log_weight - np.exp(np.minimum(-log_weight, 50)))


class Estimate(NamedTuple):
    """Quantities and their standard errors [quantities, P], and whether those can be trusted [P]."""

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

    def estimate(self, quantities: Callable[[int, np.ndarray], np.ndarray]) -> Estimate:
        """`quantities` takes a point and its sums [moments, n] to [quantities, n].

        The sums are over exp(`log_scale`).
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
            total, least = exact[0, 0] + sampled[0, 0], weights.max(initial=0)
            doubt, noise = (
                np.hypot(np.sqrt(ISLANDS * x[point, 0].var()), least) for x in (unknown, met)
            )
            missed = exact[0, 0] - met[point, 0].sum()
            trusted = doubt <= 0.25 * total and abs(missed) <= 5 * noise + 0.01 * total
            found.append((value[:, 0], np.sqrt(scatter + unseen), trusted))
        values, errors, trusted = map(np.array, zip(*found, strict=True))
        return Estimate(values.T, errors.T, trusted & np.isfinite(values + errors).all(axis=1))
