"""A reference for any problem: the rapidity engine's roots, refined in decimal arithmetic.

The digits owe nothing to the engine, but the choice of state does.
"""

import decimal
from decimal import Decimal

import numpy as np

from rgjax._compare.reference import Reference, decimals
from rgjax._errors import SolveError
from rgjax._solvers.solve import solve

_WORKING_DIGITS, _MOST_STEPS = 60, 40
_EXACT = 1e-28  # against the extent of the spectrum


def _residual(
    z: np.ndarray, slots: np.ndarray, g: Decimal, re: np.ndarray, im: np.ndarray
) -> np.ndarray:
    charges = np.append(-slots.astype(int), np.full(len(re), 2)).astype(object)
    dx, dy = re[:, None] - np.append(z, re), im[:, None] - np.append(0 * z, im)
    squares = dx * dx + dy * dy
    np.fill_diagonal(squares[:, len(z) :], Decimal(1))
    return ((dx / squares) @ charges - 1 / g).astype(float) - 1j * (
        (dy / squares) @ charges
    ).astype(float)


def _jacobian(z: np.ndarray, slots: np.ndarray, roots: np.ndarray) -> np.ndarray:
    identity = np.eye(len(roots))
    mutual = 2 * (1 - identity) / (roots[:, None] - roots + identity) ** 2
    return mutual + np.diag((roots[:, None] - z) ** -2 @ slots - mutual.sum(axis=1))


def refined(levels: np.ndarray, slots: np.ndarray, state: np.ndarray, g: float) -> Reference:
    pairs, z = int(state.sum()), 2 * levels
    found = solve(
        levels, g, pairs, degeneracy=slots, state=state, rapidities=True, method="rapidity"
    )
    roots, extent = np.asarray(found.rapidities), float(np.ptp(z) + abs(g) * slots.sum())
    re, im = decimals(roots.real), decimals(roots.imag)
    with decimal.localcontext(prec=_WORKING_DIGITS), np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            jacobian = _jacobian(z, slots, re.astype(float) + 1j * im.astype(float))
            if not np.isfinite(jacobian).all():
                break
            step = np.linalg.solve(jacobian, _residual(decimals(z), slots, Decimal(g), re, im))
            re, im = re - decimals(step.real), im - decimals(step.imag)
            if abs(step).max() <= _EXACT * extent:
                if abs(float(re.sum()) - found.energy) <= 2 * found.error + 1e-15 * pairs * extent:
                    return _from_roots(re, im, Decimal(extent))
                break
    raise SolveError(f"no reference at g = {g:.12g}, which is at a collision; move it slightly")


def _from_roots(re: np.ndarray, im: np.ndarray, width: Decimal) -> Reference:
    digits = 80 + 4 * len(re)
    with decimal.localcontext(prec=digits):
        centre, zero = re.mean(), np.array([Decimal(0)])
        real, imaginary = zero + 1, zero
        for a, b in zip((re - centre) / width, im / width, strict=True):
            real, imaginary = (
                np.append(real, zero) - np.append(zero, a * real - b * imaginary),
                np.append(imaginary, zero) - np.append(zero, a * imaginary + b * real),
            )
        return Reference(float(re.sum()), centre, width, real, digits)
