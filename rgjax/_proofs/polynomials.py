"""Rapidities in many digits, through Q(x) = Π (x − E_ν), which is smooth where they collide.

With the poles z_j, weights w_j and field c of the Bethe equations, and y = Q′/Q, it solves

    Q″ − [c + Σ_j w_j/(x − z_j)] Q′ + [Σ_j w_j y(z_j)/(x − z_j)] Q = 0.

Each function works at FLINT's present precision.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, ctx

from rgjax._checker.roots import Poles, largest

_MOST_ITERATIONS, _MOST_STRIDES, _REMEMBERED = 20, 600, 5
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.05, 1e-6  # in the logarithm of the distance that is left
# Newton's method may change Q at a pole by this share. A collision with a solution that is no
# state makes Q vanish there, so a larger change could end on that solution.
_MOST_CHANGE = 0.03


def _midpoints(polynomial: acb_poly) -> acb_poly:
    return acb_poly([x.mid() for x in polynomial.coeffs()])


def from_slopes(system: Poles, slopes: list[Any], pairs: int) -> acb_poly:
    """Q from y at each level, by the equation's series at infinity.

    Without a field the last pole is no level. Its y follows from Σ w_j y(z_j) = 0.
    """
    z, weights = (np.array([arb(x) for x in own]) for own in system[:2])
    charges = weights[: len(slopes)] * slopes
    charges = charges if system.field else np.append(charges, -charges.sum())
    of_weights, of_charges = [], []
    for _ in range(pairs + 2):
        of_weights.append(weights.sum())
        of_charges.append(charges.sum())
        weights, charges = weights * z, charges * z
    terms, lag = [arb(1)], int(not system.field)
    for k in range(1, pairs + 1):
        known = sum(
            c * ((pairs - i) * of_weights[k + lag - 1 - i] - of_charges[k + lag - i])
            for i, c in enumerate(terms)
        )
        if system.field:
            terms.append((known - terms[-1] * (pairs - k + 1) * (pairs - k)) / (k * system.field))
        else:
            terms.append(known / ((pairs - k) * (pairs - k - 1 - of_weights[0]) + of_charges[1]))
    return acb_poly(terms[::-1])


def roots_of(polynomial: acb_poly, scale: Any) -> np.ndarray | None:
    """To half of the present bits, against the `scale`; None if they cannot be told apart."""
    try:
        tolerance = arb(scale) * arb(2) ** (-ctx.prec // 2)
        found = _midpoints(polynomial).roots(tol=tolerance, maxprec=4 * ctx.prec)
    except ValueError:
        return None
    return np.array([x.mid() for x in found])


def _corrected(system: Poles, guess: acb_poly, goal: arb) -> acb_poly | None:
    """Newton's method on the remainder of P Q″ − B Q′ over Q, where P and B clear the poles."""
    z, size = [acb(x) for x in system.z], guess.degree()
    p = acb_poly.from_roots(z)
    others = (acb_poly.from_roots(z[:j] + z[j + 1 :]) for j in range(len(z)))
    b = sum(
        (x * acb(w) for x, w in zip(others, system.weights, strict=True)), p * acb(system.field)
    )
    q, at_first = guess, [guess(x) for x in z]

    def remainder(numerator: acb_poly) -> list[acb]:
        rest = numerator % q
        return [rest[k].mid() for k in range(size)]

    def applied(to: acb_poly) -> acb_poly:
        return p * to.derivative().derivative() - b * to.derivative()

    powers = [acb_poly([0] * k + [1]) for k in range(size)]
    for _ in range(_MOST_ITERATIONS):
        quotient = applied(q) // q
        jacobian = acb_mat([remainder(applied(x) - quotient * x) for x in powers]).transpose()
        try:
            solved = jacobian.solve(acb_mat(size, 1, remainder(applied(q))), algorithm="approx")
        except ZeroDivisionError:
            return None
        q = _midpoints(q - (step := acb_poly(solved.entries())))
        if not largest(q(x) / y - 1 for x, y in zip(z, at_first, strict=True)) < _MOST_CHANGE:
            return None
        if largest(step(x) / y for x, y in zip(z, at_first, strict=True)) < goal:
            return q
    return None


def walked(system_at: Callable[[Any], Poles], roots: np.ndarray, nearest: arb) -> acb_poly | None:
    """Follow Q from `system_at(1)`, where it has about these roots, to `system_at(0)`.

    That end may lie next to a collision, so the distance to it shrinks by ever larger factors.
    None if the path is lost, or if the end is still out of reach from the distance `nearest`.
    """
    goal, far = arb(2) ** (-ctx.prec // 8), acb(0, 2 * largest([*roots, *system_at(0).z]))
    first = _corrected(system_at(1), _midpoints(acb_poly.from_roots(roots.tolist())), goal)
    if first is None:
        return None
    # Scaled by its value at a far point, Q stays finite where some roots go to infinity.
    points, stride = [(arb(1), first * (1 / first(far)))], _FIRST_STRIDE

    def solved(left: arb) -> acb_poly | None:
        guess = acb_poly([])
        for k, (own, q) in enumerate(points):
            others = (x for i, (x, _) in enumerate(points) if i != k)
            guess += q * math.prod(((left - x) / (own - x) for x in others), start=arb(1))
        *lower, leading = guess.coeffs()
        monic = _midpoints(acb_poly([*(x / leading for x in lower), 1]))
        return _corrected(system_at(left), monic, goal)

    for _ in range(_MOST_STRIDES):
        left = (points[0][0] * arb(-stride).exp()).mid()
        if (found := solved(left)) is None:
            if (stride := stride / 3) < _SHORTEST_STRIDE:
                break
            continue
        points = [(left, found * (1 / found(far))), *points[: _REMEMBERED - 1]]
        if (stride > 1 and (end := solved(arb(0))) is not None) or left < nearest:
            return end if stride > 1 else None
        stride *= 1.7
    return None
