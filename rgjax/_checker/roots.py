"""Krawczyk's test on the Bethe equations (Computing 4, 187), in ball arithmetic.

    F_ν = c + Σ_j w_j/(E_ν − z_j) − Σ_{μ≠ν} 2/(E_ν − E_μ) = 0

The rational model has c = 1/g and w_j = d_j. The hyperbolic one has c = 0, and one more pole, at
zero, with w = 1/g − Ω + 2 (M − 1). Take any matrix Y, and the Jacobian J over all points within ρ
of the given roots. If ‖Y F‖ + ρ ‖1 − Y J‖ < ρ, then E − Y F(E) is a contraction there, so exactly
one solution lies within ρ. The squared norm of its Bethe vector is a multiple of det J, which the
test shows not to vanish. So that vector is an eigenvector, and Σ E_ν an eigenvalue.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, fmpq

from rgjax._checker.claim import Claim, Rejected, Sector

# Each bound is proven with this much to spare, so that a radius may be rounded to a float.
_MARGIN = 1.001


class Poles(NamedTuple):
    """The z_j, the w_j and c."""

    z: list[Any]
    weights: list[Any]
    field: Any


def poles(sector: Sector, g: Any, pairs: int) -> Poles:
    """For so many `pairs` on the levels that couple."""
    if not sector.hyperbolic:
        return Poles(sector.z, sector.slots, 1 / g)
    first = int(sector.slots_at_zero > 0)
    z, slots = sector.z[first:], sector.slots[first:]
    return Poles([*z, fmpq(0)], [*slots, 1 / g - sum(slots) + 2 * (pairs - 1)], 0)


def largest(values: Iterable[Any]) -> arb:
    """An upper bound on their moduli. It is infinite if one of them is not finite."""
    bounds = [acb(x).abs_upper() for x in values]
    return (
        functools.reduce(max, bounds, arb(0)) if all(x.is_finite() for x in bounds) else arb("inf")
    )


def linearised(system: Poles, roots: np.ndarray) -> tuple[acb_mat, acb_mat]:
    """F as a column, and its Jacobian."""
    z, weights = (np.array([acb(x) for x in own]) for own in system[:2])
    to_poles, differences = 1 / (roots[:, None] - z), roots[:, None] - roots
    np.fill_diagonal(differences, acb(1))
    to_roots = 1 / differences
    np.fill_diagonal(to_roots, acb(0))
    residual = acb(system.field) + to_poles @ weights - 2 * to_roots.sum(axis=1)
    jacobian = -2 * to_roots * to_roots
    np.fill_diagonal(jacobian, -(to_poles * to_poles) @ weights - jacobian.sum(axis=1))
    return acb_mat(residual[:, None].tolist()), acb_mat(jacobian.tolist())


def _holds_one_solution(system: Poles, centres: np.ndarray, radius: arb, box: acb) -> bool:
    residual, jacobian = linearised(system, centres)
    identity = acb_mat(np.eye(len(centres), dtype=int).tolist())
    try:
        inverse = jacobian.mid().solve(identity, algorithm="approx")
    except ZeroDivisionError:
        return False
    defect = identity - inverse * linearised(system, centres + box)[1]
    contraction = largest(sum(map(abs, row)) for row in defect.tolist())
    reach = largest((inverse * residual).entries()) + radius * contraction
    return bool(reach * _MARGIN < radius)


def enclosed(claim: Claim) -> np.ndarray:
    """Balls that hold the rapidities of an eigenstate, once that is proven."""
    sector, radius = claim.sector, arb(claim.rapidity_radius)
    box = acb(*[arb(0, radius.abs_upper())] * 2)
    centres = np.array([acb(*parts) for parts in claim.rapidities], object)
    if claim.g == 0:
        filled = [acb(z) for z, n in zip(sector.z, sector.label, strict=True) for _ in range(n)]
        if not largest(centres - filled) * _MARGIN <= radius:
            raise Rejected("at g = 0 the rapidities must be the state's pair energies")
        return centres + box
    # Pairs on a hyperbolic level at zero stay there, and add nothing to the energy.
    resting = [k for k, parts in enumerate(claim.rapidities) if parts == (0, 0)]
    centres = np.delete(centres, resting[: sector.slots_at_zero])
    if len(centres) > sum(sector.slots) - sector.slots_at_zero:
        raise Rejected("more rapidities are given than the levels that couple have slots")
    if len(centres):
        system = poles(sector, claim.g * (1 - claim.nudge), len(centres))
        if not _holds_one_solution(system, centres, radius, box):
            raise Rejected("the rapidities do not solve the Bethe equations within their radius")
    return centres + box


def check_energy(claim: Claim, rapidities: np.ndarray) -> None:
    """From the nudged coupling to g, no eigenvalue moves further than the norm of H's change."""
    sector = claim.sector
    residues: list[Any] = sector.z if sector.hyperbolic else [1] * len(sector.z)
    norm = sector.pairs * sum(d * r for d, r in zip(sector.slots, residues, strict=True))
    miss = abs(sum(rapidities, acb(sector.unpaired_energy - claim.energy)).real)
    if not (miss + abs(claim.g) * claim.nudge * norm) * _MARGIN <= arb(claim.radius):
        raise Rejected("the energy is not within its radius of the sum of the rapidities")
