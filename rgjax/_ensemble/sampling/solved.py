"""The states whose exact energy a run has found."""

from collections.abc import Callable

import numpy as np

from rgjax._ensemble.sampling.grain import Grain
from rgjax._numerics.scalars import EPS
from rgjax._states import counting
from rgjax._status import Status

_WORK_BETWEEN_REPORTS = 2**29


class Unsolved(Exception):
    """A state failed, so nothing that it contributes to can be vouched for."""

    def __init__(self, status: Status) -> None:
        self.status = status


class KnownStates:
    """Exact energies by label, each solved once.

    Attributes:
        labels: [2, L, n] those that were kept. Their states are summed, and not sampled.
        energy: [n].
        error: The largest error of any energy so far, with the rounding of its Zeeman term.
        count: The states solved, kept or not.
    """

    def __init__(self, grain: Grain, report: Callable[[int], object]) -> None:
        self.grain, self.report, self.count = grain, report, 0
        self.error = 4 * EPS * (abs(grain.field) * grain.fermions.particles + abs(grain.shift))
        size = len(grain.slots)
        self.labels, self.energy = np.zeros((2, size, 0), np.int16), np.zeros(0)
        # A label is known by a random linear hash of 64 bits.
        self._mixer = np.random.default_rng(0).integers(2**63, size=2 * size) * 2 + 1
        self._keys, self._order = np.zeros((2, 0), np.int64)

    def keys(self, labels: np.ndarray) -> np.ndarray:
        return np.einsum("j,jn->n", self._mixer, labels.reshape(len(self._mixer), -1))

    def rows(self, keys: np.ndarray) -> np.ndarray:
        """Where each is kept, or −1."""
        if not len(self._keys):
            return np.full(len(keys), -1)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._order[places], -1)

    def new_among(self, labels: np.ndarray) -> np.ndarray:
        """The distinct labels that are not kept, in the order in which they come."""
        keys = self.keys(labels)
        first = np.sort(np.unique(keys, return_index=True)[1])
        return labels[..., first[self.rows(keys[first]) < 0]]

    def keep(self, labels: np.ndarray, energy: np.ndarray | None = None) -> None:
        """Solve and keep those that are new. With their `energy`, all must be new and distinct."""
        if energy is None:
            labels = self.new_among(labels)
            energy = self.solve(labels)
        self.energy = np.concatenate([self.energy, energy])
        self.labels = np.concatenate([self.labels, labels.astype(np.int16)], axis=2)
        keys = self.keys(self.labels)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def solve(self, labels: np.ndarray) -> np.ndarray:
        """[n] energies, which are not kept."""
        _, first, copies = np.unique(self.keys(labels), return_index=True, return_inverse=True)
        distinct, fermions = np.moveaxis(labels[..., first], 2, 0), self.grain.fermions
        stride = int(np.clip(_WORK_BETWEEN_REPORTS // fermions.cost, 64, 4096))
        energies, g = np.zeros(len(distinct)), np.array([self.grain.g])
        for span in counting.spans(len(distinct), stride):
            energies[span] = self.accepted(*fermions.solve(distinct[span].astype(np.int32), g))
        return energies[copies]

    def accepted(self, energy: np.ndarray, error: np.ndarray, status: np.ndarray) -> np.ndarray:
        """Check and count the engine's results [n, 1], and return the grain's energies [n]."""
        if status.any():
            raise Unsolved(Status(int(status.max())))
        self.count, self.error = self.count + len(energy), max(self.error, error.max())
        self.report(self.count)
        return self.grain.sign * energy[:, 0] - self.grain.shift
