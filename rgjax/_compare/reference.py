"""A state in decimal arithmetic with digits to spare. It shares no code with the solvers.

Λ is continued along real g by Taylor series, and gives the Baxter polynomial P(x) = Π (x − E_ν).
Both steps have more equations than unknowns, and those left over check the result.
"""

import dataclasses
import decimal
import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from rgjax._errors import SolveError

_ORDER = 30
_LAST_TERM = 1e-14
_MAX_STEPS = 2000
_NEWTON_ROUNDS, _STEPS_PER_JACOBIAN = 3, 4
# A prediction that Newton moves further than this may have gone to another state.
_LARGEST_CORRECTION = Decimal("1e-8")
_SURPLUS_RESIDUAL = Decimal("1e-25")

decimals = np.frompyfunc(Decimal, 1, 1)


@dataclasses.dataclass(frozen=True)
class Reference:
    """The energy, and P in the variable (x − centre)/width with the highest power first."""

    energy: float
    centre: Decimal
    width: Decimal
    polynomial: np.ndarray
    digits: int

    def root_error(self, rapidities: np.ndarray) -> float:
        """The largest Weierstrass correction |P(E_ν) / Π (E_ν − E_μ)|.

        That is the largest error of a root once it is small; a missing root makes it large.
        """
        if not np.isfinite(rapidities).all():
            return math.inf
        with decimal.localcontext(prec=self.digits):
            re = (decimals(rapidities.real) - self.centre) / self.width
            im = decimals(rapidities.imag) / self.width
            value_re, value_im = 0 * re, 0 * im
            for coefficient in self.polynomial:
                value_re, value_im = (
                    value_re * re - value_im * im + coefficient,
                    value_re * im + value_im * re,
                )
            apart = (re[:, None] - re) ** 2 + (im[:, None] - im) ** 2
            np.fill_diagonal(apart, Decimal(1))
            if np.any(apart == 0):
                return math.inf
            return float(self.width * max((value_re**2 + value_im**2) / apart.prod(axis=1)).sqrt())


def followed(
    levels: np.ndarray, state: np.ndarray, couplings: np.ndarray
) -> dict[float, Reference]:
    """A reference at each nonzero coupling, for distinct levels in rising order."""
    # Both the Λ-equations and the polynomial lose digits in proportion to the size.
    digits, pairs = 80 + 2 * len(levels), int(state.sum())
    with decimal.localcontext(prec=digits):
        z = 2 * decimals(levels)
        return {
            float(g): _reference(z, pairs, g, lambdas, digits)
            for side in (couplings[couplings > 0], couplings[couplings < 0])
            for g, lambdas in _follow(z, state, sorted(decimals(side), key=abs), digits)
        }


class _Elimination:
    """Gaussian elimination on a tall system; pivoting picks which equations to use."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.factors, self.rows = matrix.copy(), np.arange(len(matrix))
        for k in range(matrix.shape[1]):
            swap = [k, k + int(np.argmax(np.abs(self.factors[k:, k])))]
            self.factors[swap], self.rows[swap] = self.factors[swap[::-1]], self.rows[swap[::-1]]
            below = self.factors[k + 1 :]
            below[:, k] /= self.factors[k, k]
            below[:, k + 1 :] -= np.outer(below[:, k], self.factors[k, k + 1 :])

    def solve(self, source: np.ndarray) -> np.ndarray:
        size = self.factors.shape[1]
        x = source[self.rows[:size]]
        for k in range(1, size):
            x[k] -= self.factors[k, :k] @ x[:k]
        for k in reversed(range(size)):
            x[k] = (x[k] - np.sum(self.factors[k, k + 1 :] * x[k + 1 :])) / self.factors[k, k]
        return x


def _follow(
    z: np.ndarray, state: np.ndarray, stops: list[Decimal], digits: int
) -> Iterator[tuple[Decimal, np.ndarray]]:
    """Solve Λ² − Λ − g XΛ = 0 with Σ Λ = M at each stop, going outward from g = 0."""
    identity = np.eye(len(z), dtype=int).astype(object)
    inverse_gaps = (1 - identity) / (z[:, None] - z + identity)
    exchange = np.diag(inverse_gaps.sum(axis=1)) - inverse_gaps

    def residual(g: Decimal, x: np.ndarray) -> np.ndarray:
        return np.append(x * x - x - g * (exchange @ x), x.sum() - int(state.sum()))

    def linearise(g: Decimal, x: np.ndarray) -> _Elimination:
        return _Elimination(np.vstack([np.diag(2 * x - 1) - g * exchange, 0 * x + 1]))

    def correct(g: Decimal, guess: np.ndarray) -> tuple[np.ndarray, _Elimination] | None:
        x = guess
        for iteration in range(_NEWTON_ROUNDS):
            jacobian = linearise(g, x)
            for _ in range(_STEPS_PER_JACOBIAN):
                x = x - jacobian.solve(residual(g, x))
                if max(abs(x - guess)) > _LARGEST_CORRECTION:
                    return None
                # The next series needs a Jacobian from nearer than the guess.
                if iteration and max(abs(residual(g, x))) < Decimal(10) ** (20 - digits):
                    return x, jacobian
        return None

    g, lambdas = Decimal(0), decimals(1.0 * state)
    jacobian, caution, pending = linearise(g, lambdas), 1.0, list(stops)
    for _ in range(_MAX_STEPS):
        if not pending:
            return
        series = [lambdas]
        for order in range(1, _ORDER + 1):
            square = sum(series[k] * series[order - k] for k in range(1, order))
            series.append(jacobian.solve(np.append(exchange @ series[-1] - square, 0)))
        last = max(*abs(series[-1]), *abs(series[-2]), Decimal("1e-300"))
        stride = Decimal(
            caution * _LAST_TERM ** (1 / _ORDER) * math.exp(-float(last.ln()) / _ORDER)
        )
        new_g = pending[0] if abs(pending[0] - g) <= stride else g + stride.copy_sign(pending[0])
        guess = np.array([(new_g - g) ** order for order in range(_ORDER + 1)]) @ np.array(series)
        if (corrected := correct(new_g, guess)) is None:
            caution *= 0.7
            continue
        g, (lambdas, jacobian) = new_g, corrected
        if g == pending[0]:
            yield pending.pop(0), lambdas
    if pending:
        raise SolveError(f"the reference solution did not reach g = {pending[0]:.6g}")


def _reference(
    z: np.ndarray, pairs: int, g: Decimal, lambdas: np.ndarray, digits: int
) -> Reference:
    """Solve g P′(z_j) = Λ_j P(z_j), and hold the sum of P's roots to the energy from Λ."""
    energy = z @ lambdas - g * pairs * (len(z) - pairs + 1)
    centre, width = z[:pairs].mean(), z[-1] - z[0]
    powers = np.cumprod([0 * z + 1, *[(z - centre) / width] * pairs], axis=0)[::-1].T
    slopes = np.roll(powers, -1, axis=1) * np.arange(pairs, -1, -1).astype(object)
    equations = g / width * slopes - lambdas[:, None] * powers
    polynomial = np.append(
        np.array(Decimal(1)), _Elimination(equations[:, 1:]).solve(-equations[:, 0])
    )
    if abs((pairs * centre - energy) / width - polynomial[1]) > _SURPLUS_RESIDUAL:
        raise SolveError(f"the reference solution lost its digits at g = {g:.6g}")
    return Reference(float(energy), centre, width, polynomial, digits)
