"""From a problem in exact numbers to the entries of a certificate that the checker accepts."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, fmpq, fmpz

from rgjax._checker import claim, label, roots
from rgjax._checker.claim import Document, Rejected, Sector
from rgjax._checker.label import Charges
from rgjax._numerics.balls import precision
from rgjax._proofs import path, rapidities
from rgjax._proofs.path import ProvenPath, bits_of
from rgjax._runtime import reports
from rgjax._runtime.threads import one_blas_thread
from rgjax._status import Status

_BITS_A_DIGIT = math.log2(10)
# An energy may be this many decades below the scale of its problem and still get all its digits.
_CANCELLED = 12
_SPARE_DIGITS = 20, 80, 320, 1280  # that the roots may need beyond those of the energy


def decimal(value: fmpq, places: int) -> str:
    """Rounded to so many places after the point."""
    whole = (value * fmpz(10) ** places + fmpq(1, 2)).floor()
    digits = str(abs(whole)).rjust(places + 1, "0")
    sign, point = "-" if whole < 0 else "", len(digits) - places
    return f"{sign}{digits[:point]}.{digits[point:]}"


def _exactly(x: arb) -> fmpq:
    mantissa, exponent = x.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def _decades(x: fmpq | arb) -> float:
    return bits_of(abs(x)) / _BITS_A_DIGIT


class _ProofRequest(NamedTuple):
    """`problem` has the certificate's first entries, and `sector` and `g` say the same."""

    problem: Document
    sector: Sector
    g: fmpq
    digits: int

    @property
    def coupling_scale(self) -> fmpq:
        """A bound on the norm of the interaction."""
        z, slots = self.sector.z, self.sector.slots
        residues = sum(np.multiply(slots, np.array(z)) if self.sector.hyperbolic else slots)
        return abs(self.g) * self.sector.pairs * residues

    @property
    def scale(self) -> fmpq:
        return max(map(abs, [*self.sector.z, self.coupling_scale, fmpq(0)])) or fmpq(1)

    @property
    def most_places(self) -> int:
        return self.digits + _CANCELLED + max(math.ceil(-_decades(self.scale)), 0)

    @property
    def nudge_digits(self) -> int:
        """A nudge of 10 to minus this power is too small to show in the energy."""
        return self.most_places + 3 + max(math.ceil(_decades(self.coupling_scale)), 0)


def _document(
    request: _ProofRequest, found: list[Any], places: int, bits: int, is_nudged: bool
) -> Document:
    """With the rapidities to so many `places`. Those that `found` lacks rest on a level at zero."""
    exact = [(fmpq(0), fmpq(0))] * (request.sector.pairs - len(found))
    exact += [(_exactly(x.real), _exactly(x.imag)) for x in found]
    listed = [[decimal(x, places) for x in parts] for parts in exact]
    listed.sort(key=lambda parts: tuple(map(claim.exact, parts)))
    energy = sum((real for real, _ in exact), request.sector.unpaired_energy)
    shown = min(request.digits + max(math.ceil(-_decades(energy)), 0), request.most_places)
    return request.problem | {
        "energy": decimal(energy, shown),
        "radius": f"5.1e-{shown + 1}",
        "state_proven": False,
        "nudge": f"1e-{request.nudge_digits}" if is_nudged else "0",
        "rapidity_radius": f"1e-{places - 1}",
        "rapidities": listed,
        "bits": bits,
        "path": [],
    }


def _proven(
    request: _ProofRequest, guess: np.ndarray, is_nudged: bool
) -> tuple[Document, np.ndarray] | None:
    """The entries that prove an eigenvalue near that guess, and the balls of its rapidities."""
    nudge = fmpq(10) ** -request.nudge_digits * int(is_nudged)
    system = roots.poles(request.sector, request.g * (1 - nudge), len(guess)) if request.g else None
    leading = max(_decades(request.scale), _decades(roots.largest(guess)), 0)
    for spare in _SPARE_DIGITS:
        # Beside a collision the test needs the roots to a small share of the nudge squared.
        places = request.most_places + spare + 2 * request.nudge_digits * is_nudged
        bits = math.ceil(
            _BITS_A_DIGIT * (places + leading + spare + request.nudge_digits * is_nudged)
        )
        with precision(bits + 64), contextlib.suppress(Rejected):
            found: Any = guess
            if system is not None and len(guess):
                found = rapidities.polished(system, guess, arb(10) ** -(places + 2))
            if found is None and spare > _SPARE_DIGITS[0]:
                break
            if found is not None:
                document = _document(request, list(found), places, bits + 64, is_nudged)
                claimed = claim.claim(document)
                balls = roots.enclosed(claimed)
                roots.check_energy(claimed, balls)
                return document, balls
    return None


def _with_state(request: _ProofRequest, charges: Charges, whole: ProvenPath) -> Document | None:
    def proven(guess: np.ndarray, own: ProvenPath) -> Document | None:
        if (found := _proven(request, guess, is_nudged=own is not whole)) is None:
            return None
        with precision(found[0]["bits"]):
            if not charges.contains(request.sector, own.tube, found[1]):
                return None
        stretches = [[str(x.share), x.order, x.bits] for x in own.path]
        return found[0] | {"state_proven": True, "path": stretches}

    for guess in rapidities.from_tube(request.sector, request.g, charges, whole.tube):
        if document := proven(guess, whole):
            return document
    with precision(128):
        short = path.stopping_short(charges, whole, fmpq(10) ** -request.nudge_digits)
    # At a whole 1/g, Λ may fail to fix the polynomial even though no roots collide.
    for guess in rapidities.from_tube(request.sector, request.g, charges, short.tube):
        if document := proven(guess, whole) or proven(guess, short):
            return document
    return None


def _without_state(request: _ProofRequest) -> Document | Status:
    start = rapidities.engine_start(request.sector, request.g)
    if isinstance(start, Status):
        return start
    for is_nudged in (False, True):
        nudge = fmpq(10) ** -request.nudge_digits * int(is_nudged)
        for guess in rapidities.from_engine(request.sector, request.g, start, nudge):
            if (found := _proven(request, guess, is_nudged)) is None:
                continue
            with precision(found[0]["bits"]):
                if abs(sum(found[1], acb(-start.energy))) < start.error:
                    return found[0] | {"state_proven": request.sector.has_one_state}
    return Status.RAPIDITIES_FAILED


def _attempts(request: _ProofRequest, most_work: float) -> Iterator[Document | Status | None]:
    sector = request.sector
    is_at_rest = sector.slots_at_zero and len(sector.z) == 1
    if request.g == 0 or sector.pairs == 0 or is_at_rest:
        with precision(
            math.ceil(_BITS_A_DIGIT * (request.most_places + abs(_decades(request.scale)) + 64))
        ):
            filled = np.repeat([acb(x) for x in sector.z], sector.label)
        found = _proven(request, filled[:0] if is_at_rest else filled, is_nudged=False)
        yield found and found[0] | {"state_proven": True}
    if most_work and label.is_provable(sector) and len(sector.z) > 1:
        reports.tell("following the state from g = 0")
        with precision(128), one_blas_thread:
            charges = Charges(sector, request.g)
            followed = path.follow(charges, most_work)
        reports.tell("proving the digits")
        yield followed and _with_state(request, charges, followed)
    yield _without_state(request)


def search(problem: Document, digits: int, most_work: float) -> Document | Status:
    """The whole certificate, or why there is none. `most_work` bounds the proof of the state."""
    levels = [claim.exact(x) for x in problem["levels"]]
    counts = (problem[name] for name in ("degeneracy", "blocked", "state"))
    sector = claim.sector(problem["model"], levels, *counts)
    request = _ProofRequest(problem, sector, claim.exact(problem["g"]), digits)
    found = next(x for x in _attempts(request, most_work) if x is not None)
    return found if isinstance(found, Status) else found | {"sha256": claim.checksum(found)}
