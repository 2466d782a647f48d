"""The states that a search has solved so far, for a few spectra and couplings of one sign."""

import functools
from typing import Any, NamedTuple

import numpy as np

from rgjax._models.model import Model
from rgjax._models.problem import filled_from_below
from rgjax._models.rational import RATIONAL
from rgjax._numerics.trees import in_numpy
from rgjax._pairing.rows import solve_sectors
from rgjax._runtime import reports
from rgjax._states import counting

_WORK_BETWEEN_REPORTS = 2**26


class Fermions(NamedTuple):
    """A fixed number of fermions on distinct levels.

    Attributes:
        levels: [L] in rising order, or [B, L] for spectra that have the same slots.
        seniority_zero: Whether only the states without unpaired fermions count.
    """

    levels: Any
    slots: np.ndarray
    particles: int
    model: Model = RATIONAL
    seniority_zero: bool = False

    @property
    def most_pairs(self) -> int:
        return max(-(-self.particles // 2), 1)

    @property
    def is_degenerate(self) -> bool:
        return bool((self.slots > 1).any())

    @property
    def cost(self) -> int:
        """The rough cost of solving one state, where 10⁸ is a second."""
        return int(max(len(self.slots), 6 * self.most_pairs * self.is_degenerate)) ** 3

    @property
    def ways(self) -> list[np.ndarray]:
        return counting.ways_of_fermions(self.slots, self.particles, self.seniority_zero)

    def ground_labels(self, blocked: np.ndarray, pairs: int) -> np.ndarray:
        """Labels [S, 2, L], the unpaired fermions and then the pairs, with the pairs lowest."""
        state = filled_from_below(np.arange(len(self.slots)), self.slots - blocked, pairs)
        return np.stack([blocked, state], axis=1).astype(np.int32)

    def solve(self, labels: np.ndarray, g: Any, in_all: int | None = None) -> tuple[Any, ...]:
        """The energy, error and status of each label, as [S, B × G]."""
        count = len(self.levels) if self.levels.ndim == 2 else 1
        levels = self.levels if self.levels.ndim == 1 else np.tile(self.levels, (len(labels), 1))
        blocked, state = np.repeat(labels, count, axis=0).swapaxes(0, 1)
        found = solve_sectors(
            self.model,
            (levels, self.slots - blocked, state, blocked),
            g,
            self.most_pairs,
            self.is_degenerate,
            in_all=in_all and in_all * count,
        )
        fields = found.energy, found.error, found.status
        return tuple(in_numpy(x).reshape(len(labels), -1) for x in fields)


class Survey:
    """Holds `labels` [S, 2, L], and their `energy`, `error` and `status` [S, P].

    Each of the P *places* is one spectrum at one coupling, with a spectrum's couplings side by
    side. Every label is solved at all places, so a batch of spectra shares its calls to the engine.
    The energy of a failed state is infinite.
    """

    def __init__(self, system: Fermions, couplings: np.ndarray, count: int) -> None:
        self.system, self.couplings, self.count = system, couplings, count
        self.spectra = np.atleast_2d(system.levels)
        self.g = np.tile(couplings, len(self.spectra))
        self.labels = np.zeros((0, 2, len(system.slots)), np.int32)
        self.energy, self.error = np.zeros((2, 0, len(self.g)))
        self.status = np.zeros((0, len(self.g)), np.int8)
        self._rows: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.labels)

    def unsolved(self, labels: np.ndarray) -> np.ndarray:
        new = {key: x for x in labels.astype(np.int32) if (key := x.tobytes()) not in self._rows}
        return np.array(list(new.values()), np.int32).reshape(-1, *self.labels.shape[1:])

    def add(self, labels: np.ndarray) -> np.ndarray:
        """Solve those that are new, and return the rows of all."""
        new = self.unsolved(labels)
        stride = max(_WORK_BETWEEN_REPORTS // (self.system.cost * len(self.spectra)), 16)
        in_all = len(self) + len(new)
        for span in counting.spans(len(new), stride):
            part = new[span]
            reports.tell(f"searching ({len(self):,} states so far)")
            energy, error, status = self.system.solve(part, self.couplings, in_all)
            self._rows |= {x.tobytes(): row for row, x in enumerate(part, len(self))}
            self.labels = np.concatenate([self.labels, part])
            self.energy = np.concatenate([self.energy, np.where(status == 0, energy, np.inf)])
            self.error = np.concatenate([self.error, np.where(status == 0, error, 0)])
            self.status = np.concatenate([self.status, status])
        return np.array([self._rows[x.tobytes()] for x in labels.astype(np.int32)], int)

    @functools.cached_property
    def even_neighbours(self) -> np.ndarray:
        """[2, P] lower bounds on the ground energies with one fermion fewer and one more."""
        unblocked, pairs = np.zeros((1, len(self.system.slots)), int), self.system.particles // 2
        labels = [self.system.ground_labels(unblocked, pairs + more) for more in (0, 1)]
        energy, error, _ = self.system.solve(np.concatenate(labels), self.couplings, len(labels))
        return np.nan_to_num(energy - error, nan=-np.inf)

    def lowest(self, count: int, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Rows [at most count, P], by rising energy."""
        return np.argsort(self.energy[:, places], axis=0, kind="stable")[:count]

    def threshold(self, places: np.ndarray) -> np.ndarray:
        """[P]: only a state below this would change the result by more than its error."""
        if len(self) < self.count:
            return np.full(len(places), np.inf)
        last = self.lowest(self.count, places)[-1]
        return self.energy[last, places] - self.error[last, places]
