"""The choice of stretches on which the checker's tube holds, from g = 0 to the coupling."""

import math
from typing import Any, NamedTuple

from flint import arb, fmpq

from rgjax._checker import label
from rgjax._checker.claim import HIGHEST_ORDER, MOST_STEPS, Stretch
from rgjax._checker.label import DOUBLE, Charges, Tube
from rgjax._checker.roots import largest

# A stretch must pass with room to spare, since another machine rounds its guesses differently.
_MOST_ALPHA, _MOST_RHO_BETA = 0.5, 1e-2
_AIMED_ALPHA, _AIMED_RHO_BETA = 0.1, 1e-3
_LOWEST_ORDER, _BITS_AN_ORDER = 10, 6
_STEEPEST_TREND, _MOST_FAILURES = 0.6, 16


class ProvenPath(NamedTuple):
    """The stretches, and the tubes at the end of the last two."""

    path: list[Stretch]
    before: Tube
    tube: Tube


def bits_of(x: Any) -> float:
    """log₂ x, also beyond the range of a float."""
    x = arb(x)
    return float(x.log()) / math.log(2) if x > 0 and x.is_finite() else 1e6 * (-1 if x == 0 else 1)


def _stretch(share: fmpq, size: int, lost_bits: float) -> Stretch:
    """Rounding and truncation must stay below the tube's width, which falls as 2^−lost_bits."""
    order = min(_LOWEST_ORDER + int(lost_bits / _BITS_AN_ORDER), HIGHEST_ORDER)
    if lost_bits + math.log2(size + 2 * order + 16) - 52 < math.log2(_MOST_RHO_BETA / 4):
        return Stretch(share, order, DOUBLE)
    return Stretch(share, order, 64 * math.ceil((40 + 1.25 * lost_bits) / 64))


def follow(charges: Charges, most_work: float) -> ProvenPath | None:
    """None if that takes more work than allowed, in the units of `label.work`."""
    before = tube = charges.start
    size, path = len(tube.centre), list[Stretch]()
    # Lengths are logarithms to the base 2. The series converges up to about g = the smallest gap.
    length = -bits_of(largest(abs(charges.matrix(128)).sum(axis=1))) - 2
    ideal, lost_bits, failures = length, 0.0, 0
    for _ in range(MOST_STEPS):
        whole = math.floor(length)
        step = fmpq(int(2 ** (length - whole + 5))) * fmpq(2) ** (whole - 5)
        stretch = _stretch(min(tube.share + step, fmpq(1)), size, lost_bits)
        most_work -= label.work(size, stretch)
        if most_work < 0 or failures > _MOST_FAILURES:
            break
        new = charges.advanced(tube, stretch)
        room = min(
            math.log2(_AIMED_ALPHA) - bits_of(new.alpha),
            math.log2(_AIMED_RHO_BETA) - bits_of(new.rho_beta),
        )
        length, growth = bits_of(stretch.share - tube.share), room / (stretch.order + 1)
        if new.holds and new.alpha < _MOST_ALPHA and new.rho_beta < _MOST_RHO_BETA:
            path.append(stretch)
            before, tube, failures = tube, new, 0
            if tube.share == 1:
                return ProvenPath(path, before, tube)
            lost_bits, length = max(bits_of(new.sensitivity), 0), length + min(growth, 1)
            # Stretches grow or shrink steadily, as they leave or approach a difficult coupling.
            length, ideal = length + min(max(length - ideal, -1), _STEEPEST_TREND), length
        else:
            failures += 1
            length += max(min(growth, -0.3), -2)
            lost_bits += 4 * (failures > 1) * failures
    return None


def stopping_short(charges: Charges, followed: ProvenPath, nudge: fmpq) -> ProvenPath:
    """The same path, up to g (1 − nudge)."""
    last = followed.path[-1]._replace(share=1 - nudge)
    tube = charges.advanced(followed.before, last)
    return ProvenPath([*followed.path[:-1], last], followed.before, tube)
