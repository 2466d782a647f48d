"""An eigenstate's amplitudes from its proven rapidities, by applying its pair operators in turn:

    |ψ⟩ ∝ Π_ν [g Σ_j √r_j b_j†/(z_j − E_ν)] |0⟩,

with r_j = 1, or z_j in the hyperbolic model. The same product of the moduli bounds what rounding
can do. Where too much cancels, as beside a collision, the product is taken in ball arithmetic.
"""

import math
from typing import Any

import numpy as np
from flint import acb, arb, fmpq

from rgjax._checker import claim
from rgjax._checker.roots import largest
from rgjax._numerics.balls import precision
from rgjax._numerics.scalars import EPS
from rgjax._operators import basis
from rgjax._proofs import search
from rgjax._proofs.path import bits_of
from rgjax._runtime import estimates
from rgjax._runtime.machine import require_room
from rgjax._status import Status

ACCURACY = 1e-10  # of the normalised vector, in its norm
_DIGITS = 20, 100, 500
# These are budgets for proving the state. Only inside a narrow crossing, which the rational model
# lacks, is a proven state better than the engine's.
_WORK_IF_RATIONAL, _WORK_IF_HYPERBOLIC = 3.0, 300.0
_BYTES_A_DOUBLE, _BYTES_A_BALL = 100, 1000  # for each configuration
_SECONDS_A_DOUBLE, _SECONDS_A_BALL = 5e-8, 2e-6  # for each configuration, level and pair


def _factors(document: search.Document) -> np.ndarray:
    """[ν, j]: balls that hold the factor of b_j†, with a largest modulus of 1 in each row."""
    claimed, z = claim.claim(document), [2 * claim.exact(x) for x in document["levels"]]
    sector, box = claimed.sector, acb(*[arb(0, arb(claimed.rapidity_radius).upper())] * 2)
    is_free = np.greater(document["degeneracy"], document["blocked"])
    if claimed.g == 0:
        return np.array(
            [[acb(int(x == own)) for x in z] for own in np.repeat(np.array(sector.z), sector.label)]
        )
    rows = []
    for parts in claimed.rapidities:
        if sector.slots_at_zero and parts == (0, 0):
            row = [acb(int(x == 0)) for x in z]
        else:
            strengths = (arb(x).sqrt() if sector.hyperbolic else 1 for x in z)
            row = [
                claimed.g * r / (acb(x) - acb(*parts) - box)
                for x, r in zip(z, strengths, strict=True)
            ]
        own = np.array(row)
        own[~is_free] = acb(0)
        rows.append(own / largest(own))
    return np.array(rows)


def _applied(factors: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The amplitudes [..., C] for factors [ν, ..., j], up to a positive factor that they share."""
    is_double = factors.dtype != object
    root = np.sqrt if is_double else np.frompyfunc(lambda x: arb(int(x)).sqrt(), 1, 1)
    before = basis.configurations(slots, 0)
    vector = np.ones((*factors.shape[1:-1], 1), factors.dtype)
    for pairs, row in enumerate(factors, 1):
        after = basis.configurations(slots, pairs)
        longer = np.zeros((*vector.shape[:-1], len(after)), factors.dtype)
        for level in np.flatnonzero(slots).tolist():
            move = basis.raising(before, after, slots, level)
            term = vector[..., move.source] * row[..., level, None]
            longer[..., move.target] += term if slots[level] == 1 else term * root(move.squared)
        before, vector = after, longer / abs(longer).max() if is_double else longer
    return vector


def _in_doubles(factors: np.ndarray, slots: np.ndarray) -> np.ndarray | None:
    if not largest(x.rad() / (abs(x).mid() or 1) for x in factors.flat) < EPS:
        return None
    rounded = factors.astype(complex)
    vector, moduli = _applied(np.stack([rounded, abs(rounded)], axis=1), slots).real
    error = len(factors) * (len(slots) + 10) * EPS * np.linalg.norm(moduli)
    return vector / norm if 2 * error < ACCURACY * (norm := np.linalg.norm(vector)) else None


def _in_balls(factors: np.ndarray, slots: np.ndarray) -> np.ndarray | None:
    vector = np.array([x.real for x in _applied(factors, slots)])
    vector = vector / arb(sum(x.mid() ** 2 for x in vector)).sqrt()
    is_tight = largest(x.rad() for x in vector) * math.sqrt(len(vector)) < ACCURACY / 4
    return vector.astype(float) if is_tight else None


def _with_holes(problem: search.Document, slots: np.ndarray) -> search.Document:
    """In the rational model the empty slots obey the same equations, on the mirrored levels."""
    levels = [str(-claim.exact(x)) for x in problem["levels"]]
    return problem | {"levels": levels, "state": (slots - problem["state"]).tolist()}


def seconds(problem: search.Document) -> float:
    """A rough time for `amplitudes` in doubles: the proof of the rapidities, then the product."""
    slots, pairs = np.subtract(problem["degeneracy"], problem["blocked"]), sum(problem["state"])
    if basis.count(slots, pairs) == 1:
        return 0.0
    if problem["model"] == "rational":
        pairs = min(pairs, int(slots.sum()) - pairs)
    most = basis.count(slots, min(pairs, slots.sum() // 2))
    product = _SECONDS_A_DOUBLE * most * len(slots) * pairs
    return estimates.proof_seconds(len(slots), pairs, _DIGITS[0]) + product


def amplitudes(problem: search.Document, budget: float = math.inf) -> np.ndarray | Status:
    """[C], in the order of `basis.configurations`; or why they were not found."""
    slots, pairs = np.subtract(problem["degeneracy"], problem["blocked"]), sum(problem["state"])
    if basis.count(slots, pairs) == 1:
        return np.ones(1)
    is_rational = problem["model"] == "rational"
    if is_rational and 2 * pairs > slots.sum():
        found = amplitudes(_with_holes(problem, slots), budget)
        return found if isinstance(found, Status) else found[::-1]
    most = basis.count(slots, min(pairs, slots.sum() // 2))
    what = f"building a state vector through {most:,} configurations"
    require_room((_BYTES_A_DOUBLE + 4 * len(slots)) * most, what, basis.REMEDY)
    most_work, narrow = _WORK_IF_RATIONAL, 0
    if not is_rational:
        # Rapidities that collide are found a nudge away, which must be far less than the width of
        # the narrowest avoided crossing.
        z = sorted(filter(None, map(claim.exact, problem["levels"]))) or [fmpq(1)]
        most_work, narrow = _WORK_IF_HYPERBOLIC, math.ceil(pairs * bits_of(z[-1] / z[0]) / 6)
    for digits in _DIGITS:
        document: Any = search.search(problem, digits + narrow, min(most_work, budget))
        if isinstance(document, Status):
            return document
        with precision(document["bits"]):
            factors = _factors(document)
            if (vector := _in_doubles(factors, slots)) is None:
                require_room(_BYTES_A_BALL * most, f"{what} in ball arithmetic", basis.REMEDY)
                cost = _SECONDS_A_BALL * most * len(slots) * pairs
                estimates.warn_if_long(cost, f"{what} in ball arithmetic", basis.REMEDY)
                vector = _in_balls(factors, slots)
        if vector is not None:
            return vector if is_rational else vector * np.sign(vector[abs(vector).argmax()])
    return Status.PRECISION_LOST
