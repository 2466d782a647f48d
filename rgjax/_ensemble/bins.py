"""The states in bins of excitation energy, counted one by one or from a weighted sample."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rgjax._ensemble import choice
from rgjax._ensemble.multiplets import Multiplets, by_label, flips_by_row
from rgjax._ensemble.sampling.census import States, some
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.pilot import Range
from rgjax._ensemble.sampling.run import Run, in_runs
from rgjax._ensemble.sampling.solved import Unsolved
from rgjax._ensemble.sampling.tally import Estimate, Sums, Terms
from rgjax._ensemble.sums import every_state
from rgjax._numerics import placement
from rgjax._runtime.machine import require_room
from rgjax._runtime.progress import reporting
from rgjax._states import counting
from rgjax._states.lowest.survey import Fermions
from rgjax._status import Status
from rgjax.typing import Progress

# A count this certain needs no further check, even if it is itself as small.
_FEW_STATES = 1.0
_MOST_DOUBT = 0.25  # the relative error of a count


class Bins(NamedTuple):
    """Counts, errors and statuses [G, B], the ground energies [G], and the states solved."""

    counts: np.ndarray
    errors: np.ndarray
    ground: np.ndarray
    status: np.ndarray
    solved: int


def _bin_of(excitation: np.ndarray, edges: np.ndarray, error: float) -> np.ndarray:
    """The bin of each energy; −1 or the number of bins if it lies outside."""
    bins = np.searchsorted(edges, excitation + 2 * error, side="right") - 1
    return bins - (abs(excitation - edges[-1]) <= 2 * error)


def counted_bins(
    fermions: Fermions, g: np.ndarray, edges: np.ndarray, total: int, progress: Progress
) -> Bins:
    # The ground energy is known only at the end, so all energies are held until then.
    require_room(
        8 * total * (len(g) + 1) + 40 * len(g) * len(edges),
        f"{total:,} states at {len(g):,} coupling(s)",
        "use fewer couplings at a time, or pass samples",
    )
    multiplets = Multiplets(fermions.slots, fermions.particles)
    log_sizes = flips_by_row(multiplets.log_counts, 0.0).log_sum
    size, chunks, done = counting.chunk_size(len(fermions.slots), len(g)), [], 0
    status, error = np.zeros(len(g), np.int8), np.zeros(len(g))
    with reporting(progress, total, size) as report, placement.part_of(total):
        for chunk, codes in every_state(fermions, multiplets, g, size):
            chunks.append((chunk.energy[:, :-1], np.rint(np.exp(by_label(log_sizes, chunk.spins)))))
            status = np.maximum(status, np.asarray(codes).max(axis=0))
            error = np.fmax(error, chunk.error[:, :-1].max(axis=0))
            report(done := done + len(codes), total)
    ground = np.min([energy.min(axis=0) for energy, _ in chunks], axis=0)
    counts = np.zeros((len(g), len(edges) - 1))
    for index, row in enumerate(counts):
        for energy, sizes in chunks:
            bins = _bin_of(energy[:, index] - ground[index], edges, error[index])
            row += np.bincount(bins + 1, sizes, len(edges) + 1)[1:-1]
    counts[status != Status.OK] = np.nan
    return Bins(counts, 0 * counts, ground, np.repeat(status[:, None], len(edges) - 1, 1), total)


def sampled_bins(
    fermions: Fermions,
    g: np.ndarray,
    edges: np.ndarray,
    samples: int,
    seed: int,
    progress: Progress,
) -> Bins:
    choice.warn_if_long(fermions, samples, len(g))
    counts, errors = np.full((2, len(g), len(edges) - 1), np.nan)
    ground, status, solved = np.full(len(g), np.nan), np.zeros(counts.shape, np.int8), 0
    seeds = np.random.SeedSequence(seed).spawn(len(g))
    with in_runs(progress, samples, len(g)) as runs:
        for index, report in enumerate(runs):
            try:
                found, ground[index], more = _at_one_coupling(
                    fermions, float(g[index]), edges, samples, seeds[index], report
                )
            except Unsolved as failure:
                status[index] = failure.status
            else:
                counts[index], errors[index], solved = (
                    found.values[0],
                    found.errors[0],
                    solved + more,
                )
                status[index] = np.where(found.trusted, Status.OK, Status.UNRELIABLE_SAMPLE)
    return Bins(counts, errors, ground, status, solved)


def _at_one_coupling(
    fermions: Fermions,
    g: float,
    edges: np.ndarray,
    samples: int,
    seed: np.random.SeedSequence,
    report: Callable[[int], object],
) -> tuple[Estimate, float, int]:
    """The counts, the ground energy and the states solved.

    No positive temperature reaches far above the middle of the spectrum, so the states up there
    come from a second run, on the spectrum turned over.
    """
    from_below, from_above = seed.spawn(2)
    grain = Grain(fermions, g, 0.0)
    lower = Run(grain, Range(0.0, 0.0, max(edges[-1], 0.0)), samples, from_below, report)
    ground, (mean, deviation) = lower.lowest + grain.shift, lower.ladder.hottest
    middle = mean - lower.lowest if mean + deviation < lower.lowest + edges[-1] else np.inf
    found, count = _counts(lower, ground, edges, (-np.inf, middle)), lower.solved.count
    if np.isfinite(middle):
        turned = Grain(fermions, g, 0.0, sign=-1)
        wanted = Range(0.0, 0.0, np.inf, deepest=-(ground + edges[-1]) - turned.shift)
        upper = Run(turned, wanted, samples, from_above, lambda done: report(count + done))
        more = _counts(upper, ground, edges, (middle, np.inf))
        errors = np.hypot(found.errors, more.errors)
        found = Estimate(found.values + more.values, errors, found.trusted & more.trusted)
        count += upper.solved.count
    return found._replace(trusted=found.trusted & (not lower.undercut)), ground, count


def _counts(run: Run, ground: float, edges: np.ndarray, window: tuple[float, float]) -> Estimate:
    """Of the states whose excitation lies in the window."""
    grain = run.grain
    log_sizes = flips_by_row(grain.multiplets.log_counts, 0.0).log_sum

    def terms(states: States) -> Iterator[Terms]:
        excitation = grain.sign * (states.energy + grain.shift) - ground
        bins = _bin_of(excitation, edges, run.solved.error)
        bins[(excitation < window[0]) | (excitation >= window[1])] = -1
        logs = states.log_weight + by_label(log_sizes, states.spins)
        order = np.argsort(bins, kind="stable")
        ends = np.searchsorted(bins[order], np.arange(len(edges)))
        for start, end in itertools.pairwise(ends):
            rows = order[start:end]
            yield Terms(logs[rows], np.ones((1, len(rows))), states.islands[rows])

    tally = run.tally(terms)
    # A bin that no walker met may still hold states like the known ones next to it.
    middles = grain.sign * (ground + (edges[:-1] + edges[1:]) / 2) - grain.shift
    order = np.argsort(tally.unmet.energy)
    places = np.searchsorted(tally.unmet.energy[order], middles).clip(max=len(order) - 1)
    rows = np.concatenate([order, order[places]])
    unmet = some(tally.unmet, rows)._replace(energy=np.append(tally.unmet.energy[order], middles))
    # A scale of one state suits a bin without any.
    tally = tally._replace(
        unmet=unmet, known=tally.known.plus(Sums(0 * middles, 0 * tally.known.values))
    )
    values, errors, trusted = tally.estimate(lambda _, sums: sums, _MOST_DOUBT)
    values, errors = (x * np.exp(tally.log_scale) for x in (values, errors))
    return Estimate(values, errors, (trusted | (errors[0] < _FEW_STATES)) & np.isfinite(values[0]))
