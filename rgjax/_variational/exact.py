"""The exact paired ground energy by Lanczos's method, to set beside a variational one."""

import numpy as np
import scipy.sparse.linalg

from rgjax._errors import InputError, SolveError
from rgjax._operators import basis
from rgjax._operators.terms import Terms, checked_size

_SMALL = 200_000  # configurations in all sectors, which take some seconds
_MOST_DENSE, _MOST_RESTARTS = 300, 1000


def is_small(slots: np.ndarray, particles: int) -> bool:
    left = _SMALL
    for blocked in basis.blockings(slots, particles):
        left -= basis.count_up_to(slots - blocked, particles // 2, _SMALL + 1)
        if left < 0:
            return False
    return True


def _lowest(matrix: scipy.sparse.csr_array) -> float:
    entries = matrix.tocoo()
    if not entries.data[entries.row != entries.col].any():
        return matrix.diagonal().min()
    if (size := matrix.shape[0]) <= _MOST_DENSE:
        return np.linalg.eigvalsh(matrix.toarray())[0]
    start = np.random.default_rng(0).normal(size=size)
    try:
        return scipy.sparse.linalg.eigsh(
            matrix, 1, which="SA", v0=start, tol=1e-12, maxiter=_MOST_RESTARTS
        )[0][0]
    except scipy.sparse.linalg.ArpackError as error:
        raise SolveError(f"exact diagonalisation failed ({error}); pass exact=False") from None


def require_possible(slots: np.ndarray, particles: int) -> None:
    """Refuse before the search, and not after it."""
    try:
        checked_size(slots - basis.blockings(slots, particles)[0], particles // 2)
    except InputError as error:
        raise InputError(
            f"exact diagonalisation is out of reach; leave out exact. {error}"
        ) from None


def ground_energy(terms: Terms, particles: int, blocked: np.ndarray | None) -> float:
    """With an odd fermion on the `blocked` level, or else on the best."""
    sectors = basis.blockings(terms.slots, particles) if blocked is None else blocked[None]
    # The constant would only cost Lanczos's method its digits.
    bare = terms._replace(constant=0.0)
    return terms.constant + min(_lowest(bare.beside(x).sparse(particles // 2)) for x in sectors)
