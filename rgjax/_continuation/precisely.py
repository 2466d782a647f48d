"""A hyperbolic state from beside a resonance into it, in as many bits as its crossing needs.

With y(x) = Σ_ν 1/(x − E_ν), the Bethe equations say that

    y′ + y² = Σ_j w_j (y(x) − y(z_j))/(x − z_j),

where the levels have w_j = d_j, and a pole at zero has w = 1/g − Ω + 2 (M − 1). Expanded about z_j,
its first d_j orders give one equation for the unknowns u_j = z_j y(z_j) = Λ_j/g (El Araby, Gritsev
and Faribault, Phys. Rev. B 85, 115130). With the sum rule these are singular only where two states
meet, and not where roots collide or collapse. Their slopes are the occupations: N_j = d_j du_j/ds,
for s = 1/g.

The path stays on one side of the resonance, and shortens its distance by ever larger factors.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import acb_poly, arb, arb_mat, fmpq

from rgjax._numerics.balls import precision

_BITS = 512, 2048, 8192  # beyond those that the spread of the levels takes
_MOST_STEPS, _MOST_ITERATIONS = 400, 16
_REMEMBERED = 5  # points, through which the predictor's polynomial goes
# Newton's steps shrink this fast only if the guess is far nearer to one state than to any other.
_CONTRACTION = 0.05
_LARGEST_TURN, _SAME_STATE = 0.2, 1e-6  # in the occupations
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.25, 1e-7  # in the logarithm of the distance
_NO_MORE_CHANGE = 1e-30  # a distance from the resonance, against the width of its crossing


class PairLevels(NamedTuple):
    """Distinct positive pair energies, their slots, and the number of pairs."""

    z: np.ndarray
    slots: np.ndarray
    pairs: int


class PreciseState(NamedTuple):
    """At s = 1/g. The `rapidities` are NaN if they were not asked for, or not found."""

    s: Fraction
    lambdas: np.ndarray
    occupations: np.ndarray
    energy: float = math.nan
    rapidities: Any = math.nan


class _Point(NamedTuple):
    """`distance` is s less the resonance, and `sensitivity` the size of the inverse Jacobian."""

    distance: Any
    u: Any
    slope: Any
    sensitivity: Any


class _NoSingleState(Exception):
    """Newton's method did not converge as it does beside a single state."""


def _exact(x: Fraction) -> Any:
    return arb(fmpq(x.numerator, x.denominator)).mid()


def _largest(matrix: Any) -> Any:
    return max(abs(x).mid() for x in matrix.entries())


class _Riccati:
    """In t = x/z_j − 1 and Y = z_j y, they are Y′ + Y² − d_j (Y − u_j)/t = a(t) Y − b(t).

    The other poles make up a, which is linear in s, and b, which is linear in u.
    """

    def __init__(self, shells: PairLevels, resonance: int, bits: int) -> None:
        self.z, self.slots = [arb(x) for x in shells.z], shells.slots.tolist()
        self.pairs, self.resonance, self.bits = shells.pairs, resonance, bits
        self.size, self.at_zero = len(self.z), 2 * (shells.pairs - 1) - sum(self.slots)
        self.units = [arb_mat([row]) for row in np.eye(self.size + 1, dtype=int).tolist()]
        self.orders = [[self._order(j, n) for n in range(d)] for j, d in enumerate(self.slots)]

    def _order(self, j: int, n: int) -> tuple[Any, Any]:
        """Order n of a, without the pole at zero; and of b, as a row that multiplies (u, s)."""
        own, sign = self.z[j], (-1) ** n
        powers = [0 if i == j else (own / (own - x)) ** (n + 1) for i, x in enumerate(self.z)]
        terms = list(zip(self.slots, self.z, powers, strict=True))
        row = [sign * d * own / x * (power - 1) for d, x, power in terms]
        return sign * sum(d * power for d, _, power in terms), arb_mat([[*row, 0]])

    def _of_level(self, j: int, unknowns: Any) -> tuple[Any, Any]:
        """The residual, and its gradient in (u, s)."""
        weight, slots = unknowns[self.size, 0] + self.at_zero, self.slots[j]
        a = [others + (-1) ** n * weight for n, (others, _) in enumerate(self.orders[j])]
        series, gradients = [unknowns[j, 0]], [self.units[j]]
        for n, (_, b) in enumerate(self.orders[j]):
            value, gradient, by_s = (b * unknowns)[0, 0], b, 0
            for k in range(n + 1):
                value += series[k] * (series[n - k] - a[n - k])
                gradient = gradient + gradients[k] * (2 * series[n - k] - a[n - k])
                by_s -= (-1) ** (n - k) * series[k]
            # At the last order the next term drops out, which leaves a condition on those before.
            series.append(value / max(slots - 1 - n, 1))
            gradients.append((gradient + self.units[-1] * by_s) / max(slots - 1 - n, 1))
        return series[-1], gradients[-1]

    def _linearised(self, u: Any, distance: Any) -> tuple[Any, Any, Any]:
        """The residuals, their derivatives in s, and the Jacobian's pseudoinverse."""
        unknowns = arb_mat(self.size + 1, 1, [*u.entries(), self.resonance + distance])
        rule = arb_mat([[*self.slots, -self.pairs]])
        rows = [self._of_level(j, unknowns) for j in range(self.size)]
        rows.append(((rule * unknowns)[0, 0] - self.pairs * (self.pairs - 1), rule))
        table = [[x / _largest(row) for x in (*row.entries(), value)] for value, row in rows]
        jacobian = arb_mat([row[:-2] for row in table]).mid()
        try:
            inverse = (jacobian.transpose() * jacobian).solve(
                jacobian.transpose(), algorithm="approx"
            )
        except ZeroDivisionError:
            raise _NoSingleState from None
        residual, by_s = (arb_mat([[row[k]] for row in table]).mid() for k in (-1, -2))
        return residual, by_s, inverse

    def solved(self, u: Any, distance: Any) -> _Point:
        last, enough = None, arb(2) ** (-self.bits // 2)
        for _ in range(_MOST_ITERATIONS):
            residual, by_s, inverse = self._linearised(u, distance)
            step = (inverse * residual).mid()
            u, size = (u - step).mid(), _largest(step)
            if size < enough:
                return _Point(distance, u, -(inverse * by_s).mid(), _largest(inverse))
            if last is not None and not size < _CONTRACTION * last:
                break
            last = size
        raise _NoSingleState

    def occupations(self, point: _Point) -> np.ndarray:
        return self.slots * np.array(point.slope.entries(), float)

    def state(self, point: _Point, s: Fraction, with_rapidities: bool) -> PreciseState:
        u, inverse = point.u.entries(), self.resonance + point.distance
        energy = sum(
            d * x * (v - self.pairs) for d, x, v in zip(self.slots, self.z, u, strict=True)
        )
        lambdas = np.array([float(v / inverse) for v in u])
        found = PreciseState(s, lambdas, self.occupations(point), float(energy / inverse))
        return found._replace(rapidities=self._roots(u, inverse)) if with_rapidities else found

    def _roots(self, u: list, s: Any) -> Any:
        """The equation's series at infinity gives Π (x − E_ν), from its highest power down."""
        pairs, terms = self.pairs, list(zip(self.slots, self.z, u, strict=True))
        weights = [sum(d * x**m for d, x, _ in terms) for m in range(pairs + 1)]
        moments = [sum(d * v * x**m for d, x, v in terms) for m in range(pairs + 1)]
        polynomial = [arb(1)]
        for m in range(1, pairs + 1):
            known = enumerate(polynomial)
            total = sum(c * ((pairs - k) * weights[m - k] - moments[m - k]) for k, c in known)
            polynomial.append((total / (m * (s + m - 1))).mid())
        try:
            roots = acb_poly(polynomial[::-1]).roots(tol=1e-20 * min(self.z), maxprec=4 * self.bits)
        except ValueError:
            return math.nan
        return np.array([complex(root) for root in roots])


def _predicted(points: list[_Point], distance: Any) -> Any:
    """By Hermite's polynomial through the points and their slopes."""
    nodes = [point.distance for point in points for _ in range(2)]
    differences = [point.u for point in points for _ in range(2)]
    guess, factor = differences[0], arb(1)
    for order in range(1, len(nodes)):
        differences = [
            points[k // 2].slope
            if order == 1 and k % 2 == 0
            else (differences[k + 1] - differences[k]) / (nodes[k + order] - nodes[k])
            for k in range(len(nodes) - order)
        ]
        factor *= distance - nodes[order - 1]
        guess = guess + differences[0] * factor
    return guess.mid()


def _approach(
    equations: _Riccati, start: PreciseState, nearest: Any, ends_there: bool
) -> _Point | None:
    """To the `nearest` distance, or until the state stops changing; None if it must go further."""
    u = arb_mat([[x * _exact(start.s)] for x in start.lambdas.tolist()])
    points = [equations.solved(u.mid(), _exact(start.s - equations.resonance))]
    if not abs(equations.occupations(points[0]) - start.occupations).max() < _SAME_STATE:
        raise _NoSingleState
    stride = _FIRST_STRIDE
    for _ in range(_MOST_STEPS):
        last = points[0]
        if abs(last.distance) * last.sensitivity < _NO_MORE_CHANGE:
            return last
        if abs(last.distance) <= nearest:
            return last if ends_there else None
        stride = min(stride, float((abs(last.distance) / nearest).log()) * 1.001)
        distance = last.distance.sgn() * max(
            (abs(last.distance) * arb(-stride).exp()).mid(), nearest
        )
        try:
            new = equations.solved(_predicted(points, distance), distance)
            turn = abs(equations.occupations(new) - equations.occupations(last)).max()
        except _NoSingleState:
            turn = math.inf
        if turn < _LARGEST_TURN:
            points, stride = [new, *points[: _REMEMBERED - 1]], 2 * stride
        elif (stride := stride / 3) < _SHORTEST_STRIDE:
            break
    raise _NoSingleState


def follow(
    shells: PairLevels, start: PreciseState, s: Fraction, with_rapidities: bool
) -> PreciseState | None:
    """The state at s, from a `start` further from the same whole number, on the same side of it.

    None if the start has too few digits to single out a state, or the path is lost.
    """
    resonance, spread = round(s), int(2 * math.log2(shells.z.max() / shells.z.min()))
    for bits in _BITS:
        with precision(bits + spread):
            # Two states a distance δ apart cost the normal equations twice the bits of δ.
            distance, floor = abs(_exact(s - resonance)), arb(2) ** (-bits // 3)
            equations = _Riccati(shells, resonance, bits)
            try:
                end = _approach(equations, start, max(distance, floor), distance >= floor)
            except _NoSingleState:
                return None
            if end is not None:
                return equations.state(end, s, with_rapidities)
    return None
