"""The states that have been solved so far, at a few couplings of one sign."""

import functools
from typing import Any, NamedTuple

import numpy as np

from rgjax._batch.sweep import energies_of_sectors
from rgjax._models import zero_level
from rgjax._models.model import Model
from rgjax._models.problem import Problem, filled_from_below
from rgjax._models.rational import RATIONAL
from rgjax._numerics.layout import layout_for
from rgjax._numerics.trees import take
from rgjax._runtime import reports
from rgjax._solvers import crossings, eager
from rgjax._solvers.points import Options

# Up to here, solving one at a time takes less than compiling a sweep.
_MOST_SOLVED_SINGLY, _LARGEST_SOLVED_SINGLY = 400, 32
_WORK_BETWEEN_REPORTS = 2**26


class System(NamedTuple):
    """Distinct levels in rising order, their pair slots, the number of fermions, and the model."""

    levels: Any
    slots: np.ndarray
    particles: int
    model: Model = RATIONAL

    @property
    def most_pairs(self) -> int:
        return max(-(-self.particles // 2), 1)

    @property
    def is_degenerate(self) -> bool:
        return bool((self.slots > 1).any())

    @property
    def cost(self) -> int:
        """Of one state, roughly: 10⁸ is a second."""
        return int(max(len(self.levels), 6 * self.most_pairs * self.is_degenerate)) ** 3

    def ground_labels(self, blocked: np.ndarray, pairs: int) -> np.ndarray:
        """Labels [S, 2, L], the unpaired fermions and then the pairs, with the pairs lowest."""
        state = filled_from_below(self.levels, self.slots - blocked, pairs)
        return np.stack([blocked, state], axis=1).astype(np.int32)


class Survey:
    """Holds `labels` [S, 2, L], and their `energy`, `error` and `status` [S, G].

    The energy of a failed state is infinite.
    """

    def __init__(self, system: System, g: np.ndarray, count: int) -> None:
        self.system, self.g, self.count = system, g, count
        self.labels = np.zeros((0, 2, len(system.levels)), np.int32)
        self.energy, self.error = np.zeros((2, 0, len(g)))
        self.status = np.zeros((0, len(g)), np.int8)
        self._rows: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.labels)

    def unsolved(self, labels: np.ndarray) -> np.ndarray:
        new = {key: x for x in labels.astype(np.int32) if (key := x.tobytes()) not in self._rows}
        return np.array(list(new.values()), np.int32).reshape(-1, *self.labels.shape[1:])

    def add(self, labels: np.ndarray) -> np.ndarray:
        """Solve those that are new, and return the rows of all."""
        new = self.unsolved(labels)
        stride = max(_WORK_BETWEEN_REPORTS // self.system.cost, 16)
        singly = len(self) + len(new) <= _MOST_SOLVED_SINGLY
        for start in range(0, len(new), stride):
            reports.tell(f"searching ({len(self):,} states so far)")
            part = new[start : start + stride]
            energy, error, status = self.solved(part, singly)
            self._rows |= {x.tobytes(): row for row, x in enumerate(part, len(self))}
            self.labels = np.concatenate([self.labels, part])
            self.energy = np.concatenate([self.energy, np.where(status == 0, energy, np.inf)])
            self.error = np.concatenate([self.error, np.where(status == 0, error, 0)])
            self.status = np.concatenate([self.status, status])
        return np.array([self._rows[x.tobytes()] for x in labels.astype(np.int32)], int)

    def solved(self, labels: np.ndarray, singly: bool = True) -> tuple[np.ndarray, ...]:
        """Energy, error and status [S, G], which are not kept."""
        system, (blocked, state) = self.system, labels.astype(float).swapaxes(0, 1)
        levels, free, capacity = system.levels, system.slots - blocked, system.most_pairs
        if not singly or max(len(levels), capacity) > _LARGEST_SOLVED_SINGLY:
            given = (
                system.model,
                levels,
                free,
                state,
                blocked,
                self.g,
                capacity,
                system.is_degenerate,
            )
            return tuple(map(np.asarray, energies_of_sectors(*given)))
        method = "rapidity" if system.is_degenerate else "auto"
        options = Options(
            capacity,
            layout_for(),
            method,
            model=system.model,
            lambdas=False,
            occupations=False,
            tight=True,
        )
        z = np.broadcast_to(2 * zero_level.raised(system.model, levels), state.shape)
        rows = Problem(z, free, state), blocked @ levels  # type: ignore[arg-type]
        found = eager.solutions(options, rows[0], self.g, rows[1])
        found = crossings.mended(options, found, functools.partial(take, rows))
        return np.asarray(found.energy), np.asarray(found.error), np.asarray(found.status)

    def lowest(self, count: int) -> np.ndarray:
        """Rows [at most count, G], by rising energy."""
        return np.argsort(self.energy, axis=0, kind="stable")[:count]

    def threshold(self) -> np.ndarray:
        """[G]: only a state below this would change the result by more than its error."""
        if len(self) < self.count:
            return np.full(len(self.g), np.inf)
        last = self.lowest(self.count)[-1:]
        return np.take_along_axis(self.energy - self.error, last, axis=0)[0]
