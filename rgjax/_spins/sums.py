"""Central-spin dynamics as complete sums over pairs of eigenstates.

With x and y the amplitudes on the given bath with the centre up and down, and ω = E_a − E_b,

    ⟨S^z(t)⟩ = Σ x_a x_b S^z_ab exp(iωt),    ⟨S⁺(t)⟩ = ½ Σ x_a y_b S⁺_ab exp(iωt).

At infinite temperature the products of amplitudes become the matrix element itself, over the
number of states of the bath.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rgjax._dynamics.phases import double_sum
from rgjax._limits import OVERLAP_TOLERANCE
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import take
from rgjax._overlaps import elements
from rgjax._overlaps.elements import ALLOWANCE
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States
from rgjax._runtime.reports import Report
from rgjax._spins.sectors import Charged, Dynamics, Eigenstates, SpinModel
from rgjax._states import counting
from rgjax._status import Status

_ROWS, _COLUMNS = 128, 2048
_ROUNDING, _SAFETY = 5e-10, 30.0
_STATE_IN_PAIRS, _SMALLEST_TABLE = 300, 1024
_STATES_AT_A_TIME, _MANY_TABLES = 256, 100
_MOST_SECTORS = 10_000


class _Ladder(NamedTuple):
    """The states of one sector of the bath, in one sign of the field.

    Each number of pairs is a *rung*. S^z is summed within the `diagonal` rungs, and S⁺ from each
    rung in `raised_from` to the next.
    """

    slots: np.ndarray
    down: np.ndarray
    share: float
    sign: int
    diagonal: range
    raised_from: range

    @property
    def pairs(self) -> list[int]:
        return sorted({*self.diagonal, *self.raised_from, *(m + 1 for m in self.raised_from)})

    def size(self, pairs: int) -> int:
        return counting.count_up_to(counting.ways_of_pairs(self.slots), pairs, 2**50)

    def tables(self) -> list[int]:
        sizes = [self.size(m) * (self.size(m) + 1) // 2 for m in self.diagonal]
        return sizes + [self.size(m) * self.size(m + 1) for m in self.raised_from]


def _ladders(model: SpinModel) -> Iterator[_Ladder]:
    for choice in itertools.product(*(range(len(group.slots)) for group in model.groups)):
        slots, down, chance = model.sector(np.array(choice))
        total, pairs = int(slots.sum()), int(down.sum())
        if not model.is_thermal:
            yield _Ladder(
                slots, down, chance, 1, range(pairs + 1, pairs + 2), range(pairs, pairs + 1)
            )
            continue
        share = chance / math.prod(slots[1:] + 1.0)
        yield _Ladder(slots, down, share, 1, range(total // 2 + 1), range((total + 1) // 2))
        yield _Ladder(slots, down, share, -1, range((total + 1) // 2), range(total // 2))


def cost(model: SpinModel, most: float) -> float:
    """The work of the complete sum, in pairs of states with seven roots; infinite above `most`."""
    if math.prod(len(group.slots) for group in model.groups) > _MOST_SECTORS:
        return math.inf
    total, each = 0.0, max(1, model.most_pairs / 7) ** 2
    for ladder in _ladders(model):
        total += each * sum(max(pairs, _SMALLEST_TABLE) for pairs in ladder.tables())
        total += each * _STATE_IN_PAIRS * sum(map(ladder.size, ladder.pairs))
        if total > most:
            return math.inf
    return total


class _Rung(NamedTuple):
    """All states with one number of pairs, and their amplitudes on the bath, if it is given."""

    solved: Charged
    amplitudes: np.ndarray


class _CompleteSums:
    def __init__(self, model: SpinModel, times: np.ndarray, report: Report) -> None:
        self.ladders, self._model, self._times = list(_ladders(model)), model, times
        self._pairs = sum(sum(ladder.tables()) for ladder in self.ladders)
        count = sum(ladder.size(m) for ladder in self.ladders for m in ladder.pairs)
        self._solver, self._report, self._done = Eigenstates(model, count), report, 0
        frame, tables = self._solver.frame, (Quantity.ELEMENTS, Quantity.TRANSFER)
        elements.start_compiling(frame, [] if model.is_thermal else [Quantity.AMPLITUDE], tables, 1)
        # Equal couplings make thousands of tables with a few states a side.
        blocks = sum(len(ladder.tables()) for ladder in self.ladders)
        side = math.isqrt(self._pairs // blocks) + 1 if blocks >= _MANY_TABLES else None
        self._tables = {
            x: elements.ElementTable(
                self._solver.calculator, x, frame.capacity, self._pairs // 2, 1, side
            )
            for x in tables
        }
        self._longest = abs(times).max()
        self.error, self.energy_error, self.status = 0.0, 0.0, 0

    def rungs(self, ladder: _Ladder) -> Iterator[_Rung]:
        """Solve each rung of the ladder in turn. Rungs with few states are solved together."""
        ways, waiting = counting.ways_of_pairs(ladder.slots), []
        for pairs in (wanted := ladder.pairs):
            ((labels, _),) = counting.in_chunks(ways, pairs, ladder.size(pairs))
            waiting.append(labels)
            if sum(map(len, waiting)) >= _STATES_AT_A_TIME or pairs == wanted[-1]:
                yield from self._solved_together(ladder, waiting)
                waiting = []

    def _solved_together(self, ladder: _Ladder, labels: list[np.ndarray]) -> Iterator[_Rung]:
        found = self._solver.states(ladder.slots, np.concatenate(labels), ladder.sign)
        solved = self._solver.with_charges(found, _ROUNDING / max(self._longest, 1e-100))
        errors = _SAFETY * solved.error / 2 + 4 * EPS * abs(solved.energy)
        self.energy_error = max(self.energy_error, errors.max())
        self.status = max(self.status, solved.status.max())
        # In a weak field, digits last longest if the state with more distant roots is the column.
        distance = np.sum(abs(found.roots.offset) * found.roots.present, axis=1)
        ends = np.cumsum([len(x) for x in labels])
        for rows in np.split(np.arange(len(distance)), ends[:-1]):
            own = take(solved, rows[np.argsort(distance[rows])])
            yield _Rung(own, self._amplitudes(ladder, own.states))

    def _amplitudes(self, ladder: _Ladder, found: States) -> np.ndarray:
        """The states' amplitudes on the given bath; 1 at infinite temperature."""
        if self._model.is_thermal:
            return np.ones(len(found.g))
        start = np.append(found.label[0].sum() - ladder.down.sum(), ladder.down[1:])
        amplitudes = self._solver.amplitudes(found, start, ALLOWANCE / math.sqrt(len(found.g)))
        self.error += _SAFETY * ladder.share * np.linalg.norm(amplitudes.error)
        self.status = max(self.status, amplitudes.status.max())
        return amplitudes.values[:, 0]

    def between(self, upper: _Rung, lower: _Rung, share: float) -> np.ndarray:
        """The sum for ⟨S^z(t)⟩ if both hold the same states, and else that for ⟨S⁺(t)⟩."""
        total, is_diagonal = np.zeros(len(self._times), complex), upper is lower
        quantity = Quantity.ELEMENTS if is_diagonal else Quantity.TRANSFER
        heights = len(upper.amplitudes), len(lower.amplitudes)
        for top in range(0, heights[0], _ROWS):
            rows = np.arange(top, min(top + _ROWS, heights[0]))
            for first in range(top if is_diagonal else 0, heights[1], _COLUMNS):
                columns = np.arange(first, min(first + _COLUMNS, heights[1]))
                a, b = take(upper, rows), take(lower, columns)
                counts = np.sign(columns - rows[:, None]) + 1 if is_diagonal else 1
                weights = share * counts * np.outer(a.amplitudes, b.amplitudes)
                with np.errstate(divide="ignore"):
                    # Typical elements, and products of amplitudes, are 1/√states or less.
                    allowance = _ROUNDING / abs(weights) / math.sqrt(self._pairs)
                given = a.solved.states, b.solved.states, np.minimum(allowance, 1e-6)
                found = self._tables[quantity].between(*given)
                values = found.values[..., 0] - is_diagonal * (rows[:, None] == columns) / 2
                if self._model.is_thermal:
                    weights = weights * values
                energies = a.solved.energy, b.solved.energy
                total += double_sum((weights * values)[..., None], *energies, self._times)[:, 0]
                self.error += 2 * _SAFETY * np.sum(abs(weights) * found.error)
                self.status = max(self.status, found.status.max())
                self._done += int(np.count_nonzero(counts * np.ones(values.shape)))
                self._report(self._done, self._pairs)
        return total


def pairs_of_states(model: SpinModel) -> int:
    return sum(sum(ladder.tables()) for ladder in _ladders(model))


def summed(model: SpinModel, times: np.ndarray, report: Report) -> Dynamics:
    # The values at t = 0 are known, which checks the sums.
    sums = _CompleteSums(model, np.append(0, times), report)
    polarisation, coherence = np.zeros(len(times) + 1), np.zeros(len(times) + 1, complex)
    for ladder in sums.ladders:
        below = None
        for pairs, rung in zip(ladder.pairs, sums.rungs(ladder), strict=True):
            if pairs in ladder.diagonal:
                polarisation += sums.between(rung, rung, ladder.share).real
            if below is not None and pairs - 1 in ladder.raised_from:
                part = sums.between(rung, below, ladder.share / 2)
                coherence += part if ladder.sign > 0 else part.conj()
            below = rung
    error = sums.error + abs(times) * (sums.energy_error + model.field_error)
    error = np.maximum(error, max(abs(polarisation[0] - 0.5), abs(coherence[0] - 0.5)))
    status = sums.status or (0 if error.max() <= OVERLAP_TOLERANCE else Status.PRECISION_LOST)
    return Dynamics(polarisation[1:], coherence[1:], error, error, 0.0, int(status))
