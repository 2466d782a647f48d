"""The states whose exact energy a run has found."""

from collections.abc import Callable

import numpy as np

from rgjax._ensemble.sampling.grain import Grain
from rgjax._status import Status

_WORK_BETWEEN_REPORTS = 2**29


class Unsolved(Exception):
    """A state failed, so nothing that it contributes to can be vouched for."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Solved:
    """Exact energies by label, each solved once.

    Attributes:
        labels: [2, L, n] those that were kept. Their states are summed, and not sampled.
        energy: [n].
        error: The largest error of any energy so far.
        count: The states solved, kept or not.
    """

    def __init__(self, grain: Grain, report: Callable[[int], object]) -> None:
        self.grain, self.report, self.count, self.error = grain, report, 0, 0.0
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

    def keep(self, labels: np.ndarray) -> None:
        new = self.new_among(labels)
        self.energy = np.concatenate([self.energy, self.solve(new)])
        self.labels = np.concatenate([self.labels, new.astype(np.int16)], axis=2)
        keys = self.keys(self.labels)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def solve(self, labels: np.ndarray) -> np.ndarray:
        """[n] energies, which are not kept."""
        _, first, copies = np.unique(self.keys(labels), return_index=True, return_inverse=True)
        distinct, grain = np.moveaxis(labels[..., first], 2, 0).astype(np.int32), self.grain
        stride = int(np.clip(_WORK_BETWEEN_REPORTS // grain.fermions.cost, 64, 4096))
        energies = np.zeros(len(distinct))
        for start in range(0, len(distinct), stride):
            part = distinct[start : start + stride]
            energy, error, status = grain.fermions.solve(part, np.array([grain.g]))
            if status.any():
                raise Unsolved(Status(int(status.max())))
            energies[start : start + stride] = grain.sign * energy[:, 0] - grain.shift
            self.count, self.error = self.count + len(part), max(self.error, error.max())
            self.report(self.count)
        return energies[copies]
