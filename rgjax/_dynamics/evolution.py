"""⟨ψ(t)|O|ψ(t)⟩ = Σ_ab c_a c_b O_ab exp(i (E_a − E_b) t), for the occupations and P†P.

If the spectrum of O spans a range r, the terms between two sets of states with weights w and w′
add up to at most r √(w w′). So with the states in falling order of weight, each group of rows
needs only the columns up to some point, and the last groups need none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rgjax._dynamics.phases import double_sum
from rgjax._numerics.trees import take
from rgjax._overlaps import elements
from rgjax._overlaps.elements import Pairs
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States
from rgjax._status import Status

_TILE, _ROWS, _COLUMNS = 64, 128, 1024
# The terms a = b of so many states carry most of the sum, so their errors are sampled twice. The
# many other terms are sampled once, since in a sum it does no harm that a few samples are low.
_HEAVIEST = 256
# A sum is never cut short below this many pairs of states, times the square of their roots.
_ALWAYS_AFFORDABLE = 5e7
# This share of the allowed error is set aside for leaving out states at collisions.
_FOR_COLLISIONS = 0.1
# The sampled errors may add up to this, which is a hundredth of the promised accuracy.
_ROUNDING = 1e-9
_SAFETY = 30.0


class PairGroups(NamedTuple):
    """The pairs of states that a sum takes. Its bounds are in units of the range r.

    Attributes:
        groups: Blocks of pairs, as (first row, end of rows, end of columns).
        dropped: A bound on the terms beyond the groups.
        spare: How much more may be left out, for states at collisions.
    """

    groups: list[tuple[int, int, int]]
    dropped: float
    spare: float = 0.0

    @property
    def pairs(self) -> int:
        return sum(
            (end - first) * (2 * reach - first - end) // 2 for first, end, reach in self.groups
        )


def _staircase(tails: np.ndarray, per_row: float) -> PairGroups:
    """Group the rows so that no group leaves out more than `per_row` for each of its rows.

    `tails[a]` is the weight of the states from a on. A wide group gets the larger share of the
    error, since it saves more pairs by it.
    """
    count, first, groups, dropped = len(tails) - 1, 0, [], 0.0
    while first < count and tails[first] > per_row * first:
        end = min(count, max(2 * first, _TILE))
        weight, share = tails[first] - tails[end], per_row * (end - first)
        reach = max(end, int(np.searchsorted(-tails, -(share**2) / weight)))
        groups.append((first, end, reach))
        first, dropped = end, dropped + np.sqrt(weight * tails[reach])
    return PairGroups(groups, dropped + tails[first])


def plan(weights: np.ndarray, allowed: float, roots: int) -> PairGroups:
    """Choose the pairs of states to sum, for weights that fall and add up to one."""
    tails = np.append(np.cumsum(weights[::-1])[::-1], 0)
    per_row = max(allowed, _ROUNDING) / min(len(weights), _TILE)
    # What is dropped shrinks with `per_row`, so this ends within a thousand iterations.
    while (found := _staircase(tails, per_row)).dropped > _ROUNDING:
        fits = found.dropped <= (1 - _FOR_COLLISIONS) * allowed
        if fits and found.pairs * roots**2 >= _ALWAYS_AFFORDABLE:
            break
        per_row *= 0.95
    return found._replace(spare=_FOR_COLLISIONS * allowed)


def evolve(
    calculator: Calculator,
    states: States,
    amplitudes: np.ndarray,
    times: np.ndarray,
    plan: PairGroups,
    report: Callable[[int], None],
) -> tuple[np.ndarray, float, int]:
    """Sum the planned pairs into the occupations and P†P, [T, L + 1].

    Also returns a bound on the error from rounding and from the states left out, and a status.
    """
    count, sizes = len(amplitudes), abs(amplitudes)
    energies = states.energy - states.energy[0]
    budget = max(_ROUNDING, plan.dropped / (10 * _SAFETY))

    def allowance(weights: np.ndarray) -> np.ndarray:
        """Half of the budget is shared by weight, and half evenly."""
        with np.errstate(divide="ignore"):
            return budget / 2 * (1 / sizes.sum() ** 2 + 1 / ((2 * plan.pairs + count) * weights))

    total, error, status, done = np.zeros((len(times), len(calculator.z) + 1)), 0.0, 0, 0
    colliding = np.zeros(count, bool)
    table = elements.ElementTable(
        calculator, Quantity.ELEMENTS, states.roots.anchor.shape[1], plan.pairs
    )
    for own in np.split(np.arange(count), range(_HEAVIEST, count, _ROWS * _ROWS)):
        allowed = np.minimum(allowance(sizes[own] ** 2), 1)
        if own[0]:
            found = table.averages(take(states, own), allowed)
        else:
            pairs = Pairs(states, states, own, own, allowed)
            found = elements.listed(calculator, Quantity.ELEMENTS, pairs)
        colliding[own] = found.precise
        total += sizes[own] ** 2 @ found.values
        error, status = error + sizes[own] ** 2 @ found.error, max(status, found.status.max())
    # A state at a collision needs ball arithmetic with every partner, so faint ones go.
    left_out = colliding & (np.cumsum((colliding * sizes**2)[::-1])[::-1] <= (plan.spare / 2) ** 2)
    amplitudes = np.where(left_out, 0, amplitudes)
    for first, end, reach in plan.groups:
        for top in range(first, end, _ROWS):
            rows = np.arange(top, min(end, top + _ROWS))
            for start in range(top, reach, _COLUMNS):
                columns = np.arange(start, min(reach, start + _COLUMNS))
                above = rows[:, None] < columns
                weights = np.outer(amplitudes[rows], amplitudes[columns]) * above
                given = take(states, rows), take(states, columns), allowance(abs(weights))
                found = table.between(*given)
                counts = weights != 0
                terms = found.values
                terms[~counts & (found.status != Status.OK)] = 0
                terms *= weights[..., None]
                total += 2 * double_sum(terms, energies[rows], energies[columns], times).real
                error += 2 * abs(weights[counts]) @ found.error[counts]
                status = max(status, found.status.max(initial=0, where=counts))
                report(done := done + int(above.sum()))
    return total, _SAFETY * error + 2 * np.linalg.norm(sizes[left_out]), int(status)
