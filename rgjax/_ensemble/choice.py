"""What `thermal` and `level_density` share: their checks, and the choice of sum or sample."""

from typing import Any

import numpy as np

from rgjax import _checks
from rgjax._errors import InputError, SolveError
from rgjax._limits import MAX_SAMPLES, MAX_STATES
from rgjax._numerics.trees import is_eager, is_traced
from rgjax._runtime import estimates
from rgjax._runtime.machine import require_room
from rgjax._states import counting, merging
from rgjax._states.lowest.survey import Fermions
from rgjax._status import Status

DEFAULT_SAMPLES = 8192
_FEWEST_SAMPLES = 256
# Labels are held in 16 bits, and so are their running sums.
_MOST_SLOTS = 2**14
# For each temperature or bin: the islands' sums, and the time for the walkers of one sample.
_BYTES_PER_POINT, _SECONDS_PER_TERM = 60_000, 1e-5
_SECONDS_PER_SUMMAND = 3e-8


def checked_fermions(
    levels: Any, degeneracy: Any, particles: Any, model: str, seniority_zero: bool
) -> Fermions:
    shells = merging.merged(levels, degeneracy)
    chosen = _checks.pairing_model(model, _checks.level_energies(levels))
    number = _checks.particles(particles, int(shells.slots.sum()))
    shells = shells if is_traced(shells.levels) else merging.without_empty(shells)
    return Fermions(shells.levels, shells.slots, number, chosen, bool(seniority_zero))


def samples_or_states(fermions: Fermions, samples: Any, *inputs: Any) -> tuple[int, int]:
    """The samples to draw and 0, or else 0 and the number of states to sum.

    `inputs` are the other arrays of the call, which a sample needs the values of.
    """
    count = counting.count_up_to(fermions.ways, fermions.particles, MAX_STATES + 1)
    is_transformed = not is_eager(fermions.levels, *inputs)
    if samples is None:
        samples = 0 if count <= MAX_STATES or is_transformed else DEFAULT_SAMPLES
    if not _checks.count("samples", samples, MAX_SAMPLES):
        remedy = "call it outside jit, vmap and grad" if is_transformed else "leave samples out"
        return 0, counting.checked_count(
            fermions.ways, fermions.particles, f"; {remedy}, and they are sampled"
        )
    if is_transformed:
        raise InputError(
            "sampling cannot run under jit, vmap or grad; pass samples=0 to sum all states"
        )
    if fermions.slots.sum() > _MOST_SLOTS:
        raise InputError(
            f"sampling takes at most {_MOST_SLOTS:,} pair slots, not {fermions.slots.sum():,}; "
            "leave out the levels far from the Fermi level"
        )
    return max(int(samples), _FEWEST_SAMPLES), 0


def check_effort(fermions: Fermions, samples: int, runs: int, points: int, name: str) -> None:
    """Refuse a sample that cannot fit in memory at so many points, and warn of a long one."""
    require_room(_BYTES_PER_POINT * points, f"sums at {points:,} {name}", f"use fewer {name}")
    size = len(fermions.slots)
    if fermions.is_degenerate:
        each = estimates.rapidity_seconds(size, fermions.most_pairs)
    else:
        each = estimates.energy_seconds(size)
    estimates.warn_if_long(
        samples * runs * (2 * each + _SECONDS_PER_TERM * points),
        f"sampling {size} levels at {runs} coupling(s) and {points:,} {name}",
        "lower samples, or leave out the levels far from the Fermi level",
    )


def warn_of_long_sum(fermions: Fermions, states: int, couplings: int, temperatures: int) -> None:
    shell_pairs = fermions.most_pairs if fermions.is_degenerate else 0
    each = estimates.listed_state_seconds(len(fermions.slots), shell_pairs, couplings)
    # The pairing energy needs one more sum, at g = 0.
    estimates.warn_if_long(
        states * (each + _SECONDS_PER_SUMMAND * (couplings + 1) * temperatures),
        f"going through all {states:,} states at {couplings:,} coupling(s)",
        f"pass samples={DEFAULT_SAMPLES} for an estimate with errors, or keep fewer levels",
    )


def raise_unless_ok(status: Any, g: Any, points: str) -> None:
    """For statuses [G, P], unless a transformation hides them."""
    if is_traced(status):
        return
    is_doubtful = np.asarray(status) == Status.UNRELIABLE_SAMPLE
    _checks.raise_on_failure(np.where(is_doubtful, Status.OK, status).max(axis=1), g)
    if is_doubtful.any():
        raise SolveError(
            f"at {is_doubtful.sum()} of {is_doubtful.size} {points}, "
            f"{Status.UNRELIABLE_SAMPLE.message} [UNRELIABLE_SAMPLE]. "
            "Pass throw=False to see where, and the estimates."
        )
