"""One run: the pilot, and then the production run on all cores, with its exact solves."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from rgjax._ensemble.sampling import census, pilot
from rgjax._ensemble.sampling.census import WeightedStates
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.low_states import LOW_STATES, keep_low_states
from rgjax._ensemble.sampling.pilot import Coverage
from rgjax._ensemble.sampling.solved import KnownStates, Unsolved
from rgjax._ensemble.sampling.tally import AtEachPoint, Sums, Totals, by_island
from rgjax._numerics import placement
from rgjax._runtime import reports
from rgjax._runtime.reports import reporting
from rgjax._runtime.threads import on_all_cores, one_blas_thread
from rgjax.typing import Progress

Found = TypeVar("Found")

_BLOCKS_AT_ONCE = 4
_SNAPSHOTS = 4
# Visits to a state come about so many at a time, since walkers have siblings and may stay put.
_BUNCH = 2
# A state is avoided if, with so many more, it has under a tenth of the visits that it should have.
_FEW_VISITS = 3


def at_each_coupling(
    one_run: Callable[[float, np.random.SeedSequence, Callable[[int], object]], Found],
    g: np.ndarray,
    samples: int,
    seed: int,
    progress: Progress,
) -> tuple[dict[int, Found], np.ndarray]:
    """What `one_run` found, by the index of g, and the statuses [G]; a failed run has no entry.

    Each run gets its coupling, a seed of its own, and a function to tell of the states it has
    solved. Its pilot solves about as many as its production run, but how many is not known before.
    """
    found, status, each = {}, np.zeros(len(g), np.int8), 2 * samples
    with reporting(progress, each * len(g), chunk=1) as report:

        def within(index: int, solved: int) -> object:
            return report(index * each + min(solved, each - 1), each * len(g))

        for index, own_seed in enumerate(np.random.SeedSequence(seed).spawn(len(g))):
            try:
                found[index] = one_run(float(g[index]), own_seed, functools.partial(within, index))
            except Unsolved as failure:
                status[index] = failure.status
        reports.tell(None)
        report(each * len(g), each * len(g))
    return found, status


class Run:
    """A pilot run, after which `tally` makes the production run.

    Attributes:
        known: The states that the pilot solved.
        lowest: The lowest E − h m that the pilot found, counted as the grain's energies are.
        undercut: Whether the production run found a state below that.
    """

    def __init__(
        self,
        grain: Grain,
        wanted: Coverage,
        samples: int,
        seed: np.random.SeedSequence,
        report: Callable[[int], object],
    ) -> None:
        self.grain, self.samples, self.seed = grain, samples, seed
        self.solved, self.undercut = KnownStates(grain, report), False
        # A fit needs a few labels for each level that is excited.
        batch = int(np.clip(samples // 16, 128, max(512, 2 * len(grain.slots))))
        with placement.part_of(2 * samples), one_blas_thread:
            reports.tell("searching for the lowest states")
            if grain.sign > 0:
                keep_low_states(self.solved)
            reports.tell("fitting the surrogates")
            self.ladder = pilot.build(self.solved, wanted, batch, np.random.default_rng(seed))
        labels = self.solved.labels
        spins, zeros = grain.multiplets.spins(labels[0]), np.zeros(labels.shape[2], int)
        self.known = WeightedStates(self.solved.energy, spins, 0.0 * zeros, zeros)
        bottoms = np.sort(self.solved.energy - abs(grain.field) * spins.unpaired)
        self.lowest, self._floor = bottoms[0], bottoms[:LOW_STATES][-1]
        # Rungs that only lead down to the wanted temperatures need few records.
        is_near = np.array([x.temperature for x in self.ladder.rungs]) < 1.6 * wanted.hottest
        is_near[-1] = True
        snapshots = np.where(is_near | (wanted.excitation > 0), _SNAPSHOTS, 1)
        self.effort = census.plan(snapshots, samples)

    def _floored(self, states: WeightedStates) -> WeightedStates:
        """A surrogate energy below the known low states would swamp the sums at low T."""
        floor = self._floor + abs(self.grain.field) * states.spins.unpaired
        return states._replace(energy=np.maximum(states.energy, floor))

    def tally(self, terms: AtEachPoint, jumps: Sequence[float] | np.ndarray = ()) -> Totals:
        """Make the production run, for terms that are smooth but for `jumps` at some energies."""
        effort = self.effort._replace(jumps=np.sort(jumps))
        logs = self.ladder.log_weights(self.solved.labels)[0]
        log_visits = -census.log_stands_for(self.ladder, effort, logs)[0]
        expected, visits = np.exp(np.minimum(log_visits, 50)), np.zeros(len(log_visits))
        # A state that the walkers should visit n times is missed altogether with the chance
        # exp(−n/_BUNCH). The known states serve as examples of those that could be missed so.
        unmet = [self.known._replace(log_weight=np.log(_BUNCH) - log_visits - expected / _BUNCH)]
        unknown = met = by_island(terms, census.some(self.known, np.zeros(0, int)))
        seeds, rungs = self.seed.spawn(self.effort.blocks), len(self.ladder.rungs)

        def next_rung(block: Iterator[census.Visits]) -> tuple[Sums, Sums, census.Visits]:
            found = next(block)
            guessed = by_island(terms, self._floored(found.unknown))
            return guessed, by_island(terms, found.known), found

        for first in range(0, len(seeds), _BLOCKS_AT_ONCE):
            blocks = [
                census.anneal(self.ladder, self.solved, effort, index, seed)
                for index, seed in enumerate(seeds[first : first + _BLOCKS_AT_ONCE], first)
            ]
            chosen = []
            # The threads return after every rung, so that an interrupt need not wait long.
            for rung in range(rungs):
                reports.tell("sampling", (first + len(blocks) * rung / rungs) / len(seeds))
                for guessed, checked, found in on_all_cores(next_rung, blocks):
                    unknown, met = unknown.plus(guessed), met.plus(checked)
                    visits += np.bincount(found.places, minlength=len(visits))
                    chosen.append(found.chosen)
            to_solve = census.joined(chosen)
            unknown = unknown.plus(self._correction(terms, to_solve))
            # Few states cross a jump when solved, so the scatter may lack one that could have.
            unmet += census.possible_crossings(to_solve, effort.jumps)
        avoided = census.some(self.known, visits + _FEW_VISITS < expected / 10)
        known, avoided_sums = (by_island(terms, x) for x in (self.known, avoided))
        return Totals(terms, known, unknown, met, avoided_sums, census.together(unmet))

    def _correction(self, terms: AtEachPoint, chosen: census.Chosen) -> Sums:
        """Solve the chosen states, and put their exact terms in place of the surrogate's."""
        with placement.part_of(2 * self.samples):
            exact = chosen.states._replace(energy=self.solved.solve(chosen.labels))
        bottoms = exact.energy - abs(self.grain.field) * exact.spins.unpaired
        self.undercut |= bool((bottoms < self.lowest - 2 * self.solved.error).any())
        guessed = self._floored(chosen.states)._replace(sign=-1)
        return by_island(terms, exact).plus(by_island(terms, guessed))
