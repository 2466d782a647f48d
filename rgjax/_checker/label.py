"""The proof that a state is the one that grows out of its label, for distinct levels.

The eigenvalues Λ_j of the conserved charges are continuous in real g, start at the label, and solve

    F_j = Λ_j² − Λ_j − g (A Λ)_j = 0,    F_L = Σ Λ_j − M − g M′ = 0.

In the rational model (A Λ)_j = Σ_i (Λ_j − Λ_i)/(z_j − z_i) and M′ = 0. In the hyperbolic one that
sum is multiplied by z_j, (Ω − 2M + 1) Λ_j is subtracted, and M′ = M (M − 1). Nothing here is
singular where rapidities collide.

On a stretch of g, let the polynomial x(t) be close to Λ, and Y(t) close to a left inverse of the
Jacobian J at x. Since F is quadratic, the error e = Λ − x of any solution obeys

    ‖e‖ ≤ ρ + α ‖e‖ + β ‖e‖²,    for    ρ ≥ ‖Y F(x)‖,  α ≥ ‖1 − Y J‖,  β ≥ ‖Y‖.

If 4ρβ < (1 − α)², no solution has an error between 2ρ/(1 − α) and (1 − α)/2β, and at most one has
less. So a state that starts in that tube cannot leave it. How x and Y were found does not matter.

Bounds are taken in ball arithmetic, or on an easy stretch in doubles. There a sum of n products is
off by less than n 2⁻⁵² times the sum of their moduli (Higham, Accuracy and Stability of Numerical
Algorithms, section 3.1), which is added.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from rgjax._checker.claim import Claim, Rejected, Sector, Stretch
from rgjax._checker.roots import largest

DOUBLE = 53
MOST_WORK = 3600
_CHORD_STEPS = 6
_MARGIN = 1.001  # covers the rounding of the bounds themselves, which are sums of positive terms

balls: Any = np.frompyfunc(arb, 1, 1)
_midpoints = np.frompyfunc(lambda x: arb(x).mid(), 1, 1)


def work(levels: int, stretch: Stretch) -> float:
    """Roughly the seconds that a stretch takes. They are counted, so that proofs repeat."""
    order, entries = stretch.order, (stretch.order + 2) * (levels + 2) ** 2
    if stretch.bits == DOUBLE:
        return 1e-4 * order + 1e-10 * entries * (2 * levels + 10 * order)
    return 1e-8 * entries * (3 * levels + 10 * order + 200) * (1 + (stretch.bits / 500) ** 1.5)


def rounded(values: Any) -> Any:
    """A guess needs no radius."""
    return values if values.dtype == float else _midpoints(values)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` of a matrix with a matrix or a vector."""
    if left.dtype == float:
        return left @ right
    found = arb_mat(left.tolist()) * arb_mat(right.reshape(len(right), -1).tolist())
    return np.array(found.entries()).reshape(len(left), *right.shape[1:])


def left_inverse(matrix: np.ndarray) -> np.ndarray:
    """A guess, by least squares with rows of equal size."""
    weights = rounded(1 / abs(matrix).sum(axis=1))
    if matrix.dtype == float:
        q, r = np.linalg.qr(weights[:, None] * matrix)
        return np.linalg.solve(r, q.T) * weights
    rows = arb_mat(rounded(weights[:, None] * matrix).tolist())
    inverse = (rows.transpose() * rows).solve(rows.transpose(), algorithm="approx")
    return rounded(np.array(inverse.tolist()) * weights)


class Tube(NamedTuple):
    """At this `share` of g the state is within `inner` of the `centre`, and is the only solution
    within `outer`; but only if the tube `holds`. The rest guides the choice of the next stretch."""

    share: fmpq
    centre: np.ndarray
    inner: Any = 0
    outer: Any = 0
    holds: bool = True
    alpha: Any = 0
    rho_beta: Any = 0  # without the allowance for rounding
    sensitivity: Any = 1  # of ρβ to rounding


class _Segment(NamedTuple):
    """On a stretch the share of g is s + h t, for t from 0 to 1. `a` is g A, and `growth` g M′."""

    a: np.ndarray
    s: Any
    h: Any
    growth: Any


class Charges:
    """The equations F, with the coupling as a share of g."""

    def __init__(self, sector: Sector, g: fmpq) -> None:
        z, size, self.pairs = sector.z, len(sector.z), sector.pairs
        self.start = Tube(fmpq(0), balls(np.array(sector.label, object)))
        self.growth = g * self.pairs * (self.pairs - 1) * int(sector.hyperbolic)
        self.residues = [g * x if sector.hyperbolic else g for x in z]
        damping = g * (size - 2 * self.pairs + 1) * int(sector.hyperbolic)
        rows = [
            [r / (other - own) if other != own else fmpq(0) for other in z]
            for own, r in zip(z, self.residues, strict=True)
        ]
        self._exact = np.array(rows)
        np.fill_diagonal(self._exact, -self._exact.sum(axis=1) - damping)
        self._converted: dict[int, np.ndarray] = {}

    def matrix(self, bits: int) -> np.ndarray:
        """g A."""
        if bits not in self._converted:
            self._converted = {bits: balls(self._exact).astype(float if bits == DOUBLE else object)}
        return self._converted[bits]

    def residual(self, a: np.ndarray, share: Any, growth: Any, x: np.ndarray) -> np.ndarray:
        return np.append(x * x - x - product(a, x) * share, x.sum() - self.pairs - growth * share)

    def jacobian(self, a: np.ndarray, share: Any, x: np.ndarray) -> np.ndarray:
        return np.vstack([np.diag(2 * x - 1) - a * share, np.ones_like(x)])

    def advanced(self, tube: Tube, stretch: Stretch) -> Tube:
        """Carry the state from the end of that tube over one more stretch."""
        with ctx.workprec(max(stretch.bits, 128)), np.errstate(all="ignore"):
            try:
                return self._advanced(tube, stretch)
            except (ZeroDivisionError, np.linalg.LinAlgError):
                return tube._replace(holds=False, alpha=arb("inf"), rho_beta=arb("inf"))

    def _series(self, on: _Segment, start: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The guesses x(t), as Taylor coefficients [order + 1, L], and Y(0)."""
        a, s, h, growth = on
        x = np.zeros((order + 1, len(start)), a.dtype)
        x[0] = rounded(start).astype(a.dtype)
        inverse = left_inverse(self.jacobian(a, s, x[0]))
        for _ in range(_CHORD_STEPS):
            x[0] = rounded(x[0] - product(inverse, self.residual(a, s, growth, x[0])))
        inverse = left_inverse(self.jacobian(a, s, x[0]))
        for k in range(1, order + 1):
            known = (x[1:k] * x[k - 1 : 0 : -1]).sum(axis=0) - product(a, x[k - 1]) * h
            x[k] = rounded(-product(inverse, np.append(known, -h * growth * int(k == 1))))
        return x, inverse

    def _residuals(self, on: _Segment, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on each |F_j(x(t))|, and on the moduli of the terms that make it up."""
        (a, s, h, growth), (length, size) = on, x.shape
        terms, pushed = np.zeros((2 * length - 1, size + 1), a.dtype), product(x, a.T)
        for k in range(length):
            terms[k : k + length, :size] += x[k] * x
        terms[:length] += np.column_stack([-x - pushed * s, x.sum(axis=1)])
        terms[1 : length + 1, :size] -= pushed * h
        terms[:2, size] -= [self.pairs + growth * s, growth * h]
        total, reach = abs(x).sum(axis=0) + 1, abs(s) + abs(h)
        moduli = total * total + product(abs(a), total) * reach
        of_the_sum = total.sum() + self.pairs + abs(growth) * reach
        return abs(terms).sum(axis=0), np.append(moduli, of_the_sum)

    def _inverse(self, on: _Segment, x: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, ...]:
        """Bounds on |Y(t)|, and on the sums of the rows of |1 − Y J| and of |Y| |J|."""
        (a, s, h, _), (length, size) = on, x.shape
        y, jacobian = np.zeros((length, size, size + 1), a.dtype), self.jacobian(a, s, x[0])
        y[0] = first
        defect = abs(product(first, jacobian) - np.eye(size, dtype=int)).sum(axis=1)
        for k in range(1, length):
            known = (y[k - 1 :: -1, :, :size] * (2 * x[1 : k + 1, None])).sum(axis=0)
            known -= product(y[k - 1, :, :size], a) * h
            y[k] = rounded(-product(known, first))
            defect += abs(known + product(y[k], jacobian)).sum(axis=1)
        # The coefficients of Y J beyond that order are bounded by those of |Y| |J|.
        rows, row_of_a = 2 * abs(x), abs(a).sum(axis=1)
        rows[0] += row_of_a * abs(s) + 1
        rows[1] += row_of_a * abs(h)
        y, from_order = abs(y), np.cumsum(rows[::-1], axis=0)[::-1]
        defect += product(np.hstack(list(y[1:, :, :size])), from_order[:0:-1].ravel())
        return (y := y.sum(axis=0)), defect, product(y, np.append(from_order[0], size))

    def _advanced(self, tube: Tube, stretch: Stretch) -> Tube:
        a = self.matrix(stretch.bits)
        numbers = np.array([tube.share, stretch.share - tube.share, self.growth])
        on = _Segment(a, *balls(numbers).astype(a.dtype))
        x, first = self._series(on, tube.centre, stretch.order)
        residuals, moduli = self._residuals(on, x)
        y, defect, moduli_of_defect = self._inverse(on, x, first)

        rounding = (len(a) + 2 * stretch.order + 16) * 2.0**-52 if a.dtype == float else 0
        truncated, amplified = largest(product(y, residuals)), largest(product(y, moduli))
        rho = (truncated + amplified * rounding) * _MARGIN
        alpha = largest(defect + (moduli_of_defect + 1) * rounding) * _MARGIN
        beta = largest(y[:, :-1].sum(axis=1)) * _MARGIN
        inner, outer = (2 * rho / (1 - alpha)).upper(), ((1 - alpha) / (2 * beta)).lower()
        x = balls(x)
        starts_inside = tube.holds and largest(tube.centre - x[0]) + tube.inner < outer
        holds = starts_inside and alpha < 1 and inner < outer
        guide = alpha, truncated * beta, amplified * beta
        return Tube(stretch.share, x.sum(axis=0), inner, outer, holds, *guide)

    def contains(self, sector: Sector, tube: Tube, rapidities: np.ndarray) -> bool:
        """Whether the state of these rapidities, whose Λ solves F too, is the one in the tube."""
        lambdas = [
            (1 / (-rapidities + z)).sum() * (r * tube.share)
            for z, r in zip(sector.z, self.residues, strict=True)
        ]
        return tube.holds and bool(largest(tube.centre - lambdas) < tube.outer)


def is_provable(sector: Sector) -> bool:
    return all(x == 1 for x in sector.slots) and not sector.slots_at_zero


def check_label(claim: Claim, rapidities: np.ndarray) -> None:
    sector, path = claim.sector, claim.path
    if claim.g == 0 or sector.has_one_state:
        return
    if not is_provable(sector) or not path or path[-1].share != 1 - claim.nudge:
        raise Rejected("a state's proof needs distinct levels, and a path to its coupling")
    if sum(work(len(sector.z), stretch) for stretch in path) > MOST_WORK:
        raise Rejected("its path would take longer than that of any certificate")
    charges = Charges(sector, claim.g)
    tube = charges.start
    for stretch in path:
        if not (tube := charges.advanced(tube, stretch)).holds:
            raise Rejected("the labelled state cannot be followed along its path")
    if not charges.contains(sector, tube, rapidities):
        raise Rejected("the rapidities belong to another state than the labelled one")
