"""One run: the pilot, and then the production run on all cores, with its exact solves."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from rgjax._ensemble.sampling import census, pilot
from rgjax._ensemble.sampling.census import States
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.pilot import Range
from rgjax._ensemble.sampling.solved import Solved
from rgjax._ensemble.sampling.tally import AtEachPoint, Sums, Tally, by_island
from rgjax._numerics import placement
from rgjax._runtime import reports
from rgjax._runtime.machine import on_all_cores, one_blas_thread
from rgjax._runtime.progress import reporting
from rgjax.typing import Progress

_BLOCKS_BETWEEN_SOLVES = 4
_SNAPSHOTS = 4
# Visits to a state come about so many at a time, since walkers have siblings and may stay put.
_BUNCH = 2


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
                pilot.keep_low_states(self.solved)
            reports.tell("fitting the surrogates")
            self.ladder = pilot.build(self.solved, wanted, batch, np.random.default_rng(seed))
        reports.tell(None)
        labels = self.solved.labels
        spins, zeros = grain.multiplets.spins(labels[0]), np.zeros(labels.shape[2], int)
        self.known = States(self.solved.energy, spins, 0.0 * zeros, zeros)
        bottoms = np.sort(self.solved.energy - abs(grain.field) * spins.unpaired)
        self.lowest, self._floor = bottoms[0], bottoms[: pilot.LOW_STATES][-1]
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

    def tally(self, terms: AtEachPoint) -> Tally:
        nothing = by_island(terms, census.some(self.known, np.zeros(0, int)))
        blocks = list(enumerate(self.seed.spawn(self.effort.blocks)))

        def walk(
            task: tuple[int, np.random.SeedSequence],
        ) -> tuple[Sums, Sums, list[tuple[States, np.ndarray]]]:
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
        log_weight += np.log(_BUNCH)
        return self.known._replace(log_weight=log_weight - np.exp(np.minimum(-log_weight, 50)))
