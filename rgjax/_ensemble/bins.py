"""The states in bins of excitation energy, counted one by one or from a weighted sample."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rgjax._ensemble import choice
from rgjax._ensemble.multiplets import Multiplets, by_label, flips_by_row
from rgjax._ensemble.sampling.census import WeightedStates, some, together
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.pilot import Coverage
from rgjax._ensemble.sampling.run import Run, at_each_coupling
from rgjax._ensemble.sampling.tally import Measured, Summands, Sums
from rgjax._ensemble.sums import every_state
from rgjax._numerics import placement
from rgjax._runtime.machine import require_room
from rgjax._runtime.reports import reporting
from rgjax._states import counting
from rgjax._states.lowest.survey import Fermions
from rgjax._status import Status
from rgjax.typing import Progress

_ROUNDING = 1e-12
_MOST_DOUBT, _FEW_STATES = 0.25, 3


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
    choice.warn_of_long_sum(fermions, total, len(g), temperatures=0)
    multiplets = Multiplets(fermions.slots, fermions.particles)
    log_sizes = flips_by_row(multiplets.log_counts, 0.0).log_sum
    size, chunks, done = counting.chunk_size(len(fermions.slots), len(g)), [], 0
    status, error = np.zeros(len(g), np.int8), np.zeros(len(g))
    with reporting(progress, total, size) as report, placement.part_of(total):
        for chunk, codes in every_state(fermions, multiplets, g, size):
            with np.errstate(over="ignore"):
                sizes = np.rint(np.exp(by_label(log_sizes, chunk.spins)))
            chunks.append((chunk.energy[:, :-1], sizes))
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
    errors = np.where(np.isnan(counts), np.nan, 0.0)
    return Bins(counts, errors, ground, np.repeat(status[:, None], len(edges) - 1, 1), total)


def sampled_bins(
    fermions: Fermions,
    g: np.ndarray,
    edges: np.ndarray,
    samples: int,
    seed: int,
    progress: Progress,
) -> Bins:
    choice.check_effort(fermions, samples, len(g), len(edges) - 1, "bins")
    one_run = functools.partial(_at_one_coupling, fermions, edges, samples)
    runs, failures = at_each_coupling(one_run, g, samples, seed, progress)
    counts, errors = np.full((2, len(g), len(edges) - 1), np.nan)
    ground, solved = np.full(len(g), np.nan), 0
    status = np.repeat(failures[:, None], len(edges) - 1, 1)
    for index, found in runs.items():
        counts[index], errors[index], trusted, ground[index], more = found
        status[index] = np.where(trusted, Status.OK, Status.UNRELIABLE_SAMPLE)
        solved += more
    return Bins(counts, errors, ground, status, solved)


def _at_one_coupling(
    fermions: Fermions,
    edges: np.ndarray,
    samples: int,
    g: float,
    seed: np.random.SeedSequence,
    report: Callable[[int], object],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, int]:
    """The counts, their errors, whether those are trusted, the ground energy and the states solved.

    No positive temperature reaches far above the middle of the spectrum, so the states up there
    come from a second run, on the spectrum turned over.
    """
    from_below, from_above = seed.spawn(2)
    grain = Grain(fermions, g, 0.0)
    lower = Run(grain, Coverage(0.0, 0.0, max(edges[-1], 0.0)), samples, from_below, report)
    ground, (mean, deviation) = lower.lowest + grain.shift, lower.ladder.hottest
    if edges[-1] <= mean + deviation - lower.lowest or not deviation:
        parts, count = [_counts(lower, ground, edges, np.ones_like)], lower.solved.count
    else:

        def lower_share(excitation: np.ndarray) -> np.ndarray:
            return np.clip(0.5 - (excitation + lower.lowest - mean) / deviation, 0, 1)

        parts, count = [_counts(lower, ground, edges, lower_share)], lower.solved.count
        turned = Grain(fermions, g, 0.0, sign=-1)
        wanted = Coverage(0.0, 0.0, np.inf, deepest=-(ground + edges[-1]) - turned.shift)
        upper = Run(turned, wanted, samples, from_above, lambda done: report(count + done))
        parts.append(_counts(upper, ground, edges, lambda x: 1 - lower_share(x)))
        count += upper.solved.count
    values, errors, scatter, is_reached = map(np.vstack, zip(*parts, strict=True))
    total = values.sum(axis=0)
    # With a larger scatter, a few islands or solves carry the whole count.
    is_even = np.hypot.reduce(scatter) <= _MOST_DOUBT * total + _FEW_STATES
    trusted = is_even & is_reached.all(axis=0) & (not lower.undercut)
    return total, np.hypot.reduce(errors), trusted, ground, count


def _counts(
    run: Run, ground: float, edges: np.ndarray, share: Callable[[np.ndarray], np.ndarray]
) -> Measured:
    """Each state counts with this run's `share` of its excitation energy."""
    grain = run.grain
    log_sizes = flips_by_row(grain.multiplets.log_counts, 0.0).log_sum

    def terms(states: WeightedStates) -> Iterator[Summands]:
        excitation = grain.sign * (states.energy + grain.shift) - ground
        bins, shares = _bin_of(excitation, edges, run.solved.error), share(excitation)
        bins[shares == 0] = -1
        logs = states.log_weight + by_label(log_sizes, states.spins)
        order = np.argsort(bins, kind="stable")
        for start, end in itertools.pairwise(np.searchsorted(bins[order], np.arange(len(edges)))):
            rows = order[start:end]
            yield Summands(logs[rows], shares[None, rows], states.islands[rows])

    jumps = grain.sign * (ground + edges) - grain.shift
    tally = run.tally(terms, jumps)
    # A bin that no walker met may still hold states like the known ones next to it.
    middles, order = (jumps[:-1] + jumps[1:]) / 2, np.argsort(run.known.energy)
    nearby = order[np.searchsorted(run.known.energy[order], middles).clip(max=len(order) - 1)]
    unmet = together([tally.unmet, some(tally.unmet, nearby)._replace(energy=middles)])
    # A scale of one state suits a bin without any.
    known = tally.known.plus(Sums(0 * middles, 0 * tally.known.values))
    tally = tally._replace(unmet=unmet, known=known)
    values, errors, scatter, is_reached = tally.estimate(lambda _, sums: sums)
    with np.errstate(over="ignore", invalid="ignore"):
        scale = np.exp(tally.log_scale)
        errors += _ROUNDING * abs(values)
        return Measured(scale * values, scale * errors, scale * scatter, is_reached)
