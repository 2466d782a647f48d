"""The rival of `rgjax.quench`: Lanczos steps on the sparse H = diag − g P†P, for d = 1."""

from collections import deque
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

DIMENSION = 24


class Pairing:
    """P is stored, which has M entries a state where H has M (L − M)."""

    def __init__(self, levels: np.ndarray, pairs: int) -> None:
        every = np.arange(2 ** len(levels), dtype=np.int32)
        counts = np.bitwise_count(every)
        self.basis, fewer = every[counts == pairs], every[counts == pairs - 1]
        place = np.zeros_like(every)
        place[fewer] = np.arange(len(fewer))
        rest, columns = self.basis.copy(), np.empty((len(self.basis), pairs), np.int32)
        for k in range(pairs):
            columns[:, k] = place[self.basis ^ (rest & -rest)]
            rest &= rest - 1
        starts = np.arange(0, columns.size + 1, pairs, dtype=np.int32)
        self.raising = scipy.sparse.csr_array((np.ones(columns.size), columns.ravel(), starts))
        self.diagonal = sum(2 * x * (self.basis >> j & 1) for j, x in enumerate(levels))
        self.size = len(levels)

    def apply(self, g: float, vector: np.ndarray) -> np.ndarray:
        parts = vector.view(float).reshape(len(vector), -1) if vector.dtype == complex else vector
        paired = (self.raising @ (self.raising.T @ parts)).view(vector.dtype).ravel()
        return self.diagonal * vector - g * paired

    def ground(self, g: float, tolerance: float) -> np.ndarray:
        shape = (len(self.basis),) * 2
        matrix = scipy.sparse.linalg.LinearOperator(shape, lambda x: self.apply(g, x), dtype=float)
        start = np.eye(1, len(self.basis))[0]
        return scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, tol=tolerance)[1][:, 0]

    def occupations(self, vector: np.ndarray) -> np.ndarray:
        weights = abs(vector) ** 2
        return np.array([weights @ (self.basis >> j & 1) for j in range(self.size)])

    def steps(
        self, g: float, vector: np.ndarray, duration: float, tolerance: float
    ) -> Iterator[np.ndarray]:
        """The state after each step, up to `duration`. A step may err by `tolerance`."""
        space = np.empty((DIMENSION + 1, len(vector)), complex)
        while duration > 0:
            space[0], (alpha, beta) = vector, np.zeros((2, DIMENSION))
            for k in range(DIMENSION):
                new = self.apply(g, space[k])
                if k:
                    new -= beta[k - 1] * space[k - 1]
                alpha[k] = np.vdot(space[k], new).real
                new -= alpha[k] * space[k]
                beta[k] = np.linalg.norm(new)
                space[k + 1] = new / beta[k]
            energies, modes = scipy.linalg.eigh_tridiagonal(alpha, beta[:-1])
            for step in duration * 0.95 ** np.arange(400):
                path = np.exp(-1j * np.outer(step * np.linspace(0.7, 1, 4), energies)) * modes[0]
                if abs(path @ modes[-1]).max() <= tolerance:
                    break
            vector, duration = modes @ path[-1] @ space[:-1], duration - step
            yield vector


def quench(
    levels: np.ndarray, initial_g: float, g: float, times: list[float], tolerance: float
) -> np.ndarray:
    """At half filling: the echo and then the occupations, in a row for each time."""
    model, rows = Pairing(levels, len(levels) // 2), []
    first = vector = model.ground(initial_g, tolerance / 100)
    for duration in np.diff(times, prepend=0):
        vector = deque(model.steps(g, vector, duration, tolerance), maxlen=1).pop()
        rows.append([abs(first @ vector) ** 2, *model.occupations(vector)])
    return np.array(rows)
