"""The canonical averages from a weighted sample of the states."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from rgjax._ensemble import choice
from rgjax._ensemble.averages import COLDEST, Averages, susceptibility
from rgjax._ensemble.multiplets import flips, over_temperature
from rgjax._ensemble.sampling.census import WeightedStates
from rgjax._ensemble.sampling.grain import Grain
from rgjax._ensemble.sampling.pilot import Coverage
from rgjax._ensemble.sampling.run import Run, at_each_coupling
from rgjax._ensemble.sampling.tally import Summands
from rgjax._states.lowest.survey import Fermions
from rgjax._status import Status
from rgjax.typing import Progress

_ROUNDING = 1e-12
_MOST_DOUBT = 0.1


def sampled_averages(
    fermions: Fermions,
    g: np.ndarray,
    temperatures: np.ndarray,
    field: float,
    samples: int,
    seed: int,
    progress: Progress,
) -> tuple[Averages, Averages, np.ndarray, int]:
    """The averages, their errors and the statuses, each [G, T], and the states solved."""
    choice.check_effort(fermions, samples, len(g), len(temperatures), "temperatures")
    one_run = functools.partial(_at_one_coupling, fermions, field, temperatures, samples)
    runs, failures = at_each_coupling(one_run, g, samples, seed, progress)
    found = np.full((2, len(Averages._fields), len(g), len(temperatures)), np.nan)
    status, count = np.repeat(failures[:, None], len(temperatures), 1), 0
    for index, (averages, errors, trusted, solved) in runs.items():
        found[:, :, index] = averages, errors
        status[index] = np.where(trusted, Status.OK, Status.UNRELIABLE_SAMPLE)
        count += solved
    return Averages(*found[0]), Averages(*found[1]), status, count


def _at_one_coupling(
    fermions: Fermions,
    field: float,
    temperatures: np.ndarray,
    samples: int,
    g: float,
    seed: np.random.SeedSequence,
    report: Callable[[int], object],
) -> tuple[Averages, Averages, np.ndarray, int]:
    """The averages [T], their errors, whether those can be trusted, and the states solved."""
    grain = Grain(fermions, g, field)
    run = Run(grain, Coverage(temperatures.min(), temperatures.max()), samples, seed, report)
    warmth, field = np.maximum(temperatures, COLDEST), abs(grain.field)
    tables = [grain.multiplets.in_field(field, temperature) for temperature in warmth]

    def terms(states: WeightedStates) -> Iterator[Summands]:
        """The moments are 1, x, x², m and m², with x = (E − h m − lowest)/T."""
        gap = states.energy - field * states.spins.unpaired - run.lowest
        # Energies equal within their errors are equal, or rounding would set the entropy at T → 0.
        gap[abs(gap) <= 2 * run.solved.error] = 0
        against, moments = None, np.ones((5, len(gap)))
        for (table, cost), temperature in zip(tables, warmth, strict=True):
            # Without a field the multiplets are the same at every temperature.
            if against is None or field:
                against = flips(table, states.spins)
                moments[3] = states.spins.unpaired - 2 * against.mean
                moments[4] = moments[3] ** 2 + 4 * against.variance
            x = over_temperature(gap, temperature)
            moments[1] = x + cost * against.mean
            moments[2] = moments[1] ** 2 + cost**2 * against.variance
            yield Summands(states.log_weight + against.log_sum - x, moments, states.islands)

    tally = run.tally(terms)
    log_scale = tally.log_scale

    def quantities(point: int, sums: np.ndarray) -> np.ndarray:
        """The energy above the lowest, C, S, F/T likewise, ⟨m⟩ and its variance."""
        (mean, square, spin, spin_square), heat = sums[1:] / sums[0], temperatures[point]
        log_sum = log_scale[point] + np.log(sums[0])
        rest = np.sign(grain.field) * spin, spin_square - spin**2
        return np.array([heat * mean, square - mean**2, log_sum + mean, -log_sum, *rest])

    with np.errstate(invalid="ignore", divide="ignore"):
        values, errors, _, is_reached = tally.estimate(quantities)
    # With a larger error of log Z, a few islands carry all the weight.
    trusted = is_reached & (errors[3] <= _MOST_DOUBT) & np.isfinite(values + errors).all(axis=0)
    values[3], errors[3] = temperatures * values[3], temperatures * errors[3]
    errors += _rounding(values, run.solved.error, warmth)
    errors[4] *= field > 0
    energy, capacity, entropy, free_energy, spin, variance = values
    without_pairing = np.array([grain.without_pairing(x).energy for x in warmth])
    pairing_energy = energy + run.lowest - without_pairing
    energy, free_energy = (x + run.lowest + grain.shift for x in (energy, free_energy))
    response = susceptibility(variance, temperatures, np)
    averages = Averages(energy, capacity, entropy, free_energy, pairing_energy, spin, response)
    of_response = errors[5] / np.where(temperatures > 0, warmth, 1)
    # The energy without pairing is exact, so the pairing energy has the error of the energy.
    their_errors = Averages._make([*errors[:4], errors[0], errors[4], of_response])
    return averages, their_errors, trusted, run.solved.count


def _rounding(values: np.ndarray, error: float, temperatures: np.ndarray) -> np.ndarray:
    """The effect of the energies' own errors, which is all that is left in a complete sum."""
    # An error that differs from state to state counts only as far as their energies do.
    spread = np.sqrt(np.maximum(values[1] - _ROUNDING, 0))
    bound = (1 + abs(values)) * (_ROUNDING + error * spread / temperatures)
    bound[[0, 3]] = error * (1 + spread) + _ROUNDING * abs(values[[0, 3]])
    return bound
