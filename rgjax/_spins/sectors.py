"""The eigenstates of the central spin model that its dynamics sums over.

Under `mapping`, an energy is Λ_0/(2g) up to a constant. Bath spins with equal couplings act only
through their total spin S, as one level of 2S slots. Their state is then a mixture of *sectors*,
one for each set of such total spins.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rgjax._numerics.trees import take
from rgjax._overlaps import elements, states
from rgjax._overlaps.elements import Pairs
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States
from rgjax._spins import mapping

# An error in the field shifts the phases at late times, so the dynamics at zero field needs a
# larger g than a single state does.
_LARGEST_G = 500 * mapping.NEARLY_INFINITE


class Dynamics(NamedTuple):
    """Values [T], their errors, the weight that the sums left out, and a status."""

    polarisation: np.ndarray
    coherence: np.ndarray
    polarisation_error: np.ndarray
    coherence_error: np.ndarray
    missing_weight: float
    status: int


class EqualSpins(NamedTuple):
    """Bath spins with one coupling: the slots that they may have, and the chance of each.

    `raised` is the pairs on those slots; None at infinite temperature, where all are as likely.
    """

    slots: np.ndarray
    chances: np.ndarray
    raised: np.ndarray | None


def _rotated(twice_spin: np.ndarray, raised: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """Wigner's d^S_MM(β) as [spin, angle], for spins with so many flips up from the lowest M."""
    from scipy.special import eval_jacobi

    twice_m = abs(2 * raised - twice_spin)[:, None]
    degree = np.minimum(raised, twice_spin - raised)[:, None]
    return ((1 + cosines) / 2) ** (twice_m / 2) * eval_jacobi(degree, 0, twice_m, cosines)


def _group(own_slots: np.ndarray, up: np.ndarray | None) -> EqualSpins:
    """The total spins that spins of these 2s can form, if each has so many flips `up`."""
    total = int(own_slots.sum())
    by_flips = functools.reduce(np.convolve, (np.ones(n + 1, object) for n in own_slots))
    # Each state beyond those with one flip less starts a multiplet.
    ways = np.diff(by_flips, prepend=0)[: total // 2 + 1]
    singlets = np.flatnonzero(ways)
    if up is None:
        states = ways[singlets] * (total - 2 * singlets + 1).astype(object)
        return EqualSpins(total - 2 * singlets, (states / states.sum()).astype(float), None)
    singlets = singlets[singlets <= min(up.sum(), total - up.sum())]
    slots, raised, chances = total - 2 * singlets, up.sum() - singlets, np.ones(1)
    if len(slots) > 1:
        # The projector on S is (2S + 1) times the mean of d^S_MM(β) exp(−iβ S^y) over cos β. The
        # integrand is a polynomial, so Gauss's rule is exact.
        cosines, weights = np.polynomial.legendre.leggauss(total + 1)
        product = _rotated(own_slots, up, cosines).prod(axis=0)
        chances = np.maximum(
            (slots + 1) * (_rotated(slots, raised, cosines) @ (weights * product)), 0
        )
    return EqualSpins(slots, chances / chances.sum(), raised)


class SpinModel:
    """The centre comes first, and then the groups of the bath, in the order of their levels."""

    def __init__(
        self, field: float, couplings: np.ndarray, slots: np.ndarray, bath: np.ndarray | None
    ) -> None:
        """Each bath spin has 2s `slots`, and starts with so many flips up as the `bath` says."""
        # A spin without coupling is free.
        coupled = couplings != 0
        centre, *others = mapping.pair_energies(couplings[coupled])
        levels, group_of = np.unique(others, return_inverse=True)
        slots, up = slots[coupled], None if bath is None else bath[coupled].astype(int)
        self.groups = [_group(*take((slots, up), group_of == k)) for k in range(len(levels))]
        self.z, self.is_thermal = np.append(centre, levels), bath is None
        weakest = mapping.weakest_field(self.z, _LARGEST_G)
        self.field = field if abs(field) >= weakest else weakest
        self.field_error = abs(self.field - field)
        # At infinite temperature, turning all spins and the field over halves the roots.
        self.most_pairs = (int(slots.sum()) + 1) // 2 + 1 if up is None else int(up.sum()) + 1

    def sector(self, choice: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The slots, the pairs with the centre down, and the chance of one total spin a group."""
        chosen = list(zip(self.groups, choice, strict=True))
        slots = np.array([1] + [group.slots[k] for group, k in chosen])
        raised = [0 if group.raised is None else group.raised[k] for group, k in chosen]
        return slots, np.array([0, *raised]), math.prod(group.chances[k] for group, k in chosen)


class Charged(NamedTuple):
    """States with their d_j Λ_j/g, and the errors of those."""

    states: States
    charges: np.ndarray
    error: np.ndarray
    status: np.ndarray

    @property
    def energy(self) -> np.ndarray:
        return self.charges[:, 0] / 2


class Eigenstates:
    """Eigenstates of a model, in its field times a `sign`."""

    def __init__(self, model: SpinModel, count: int) -> None:
        self.frame = states.frame(model.z, model.most_pairs, count)
        self._g = mapping.pairing_coupling(model.field)
        self.calculator = Calculator(self.frame.z)

    def states(self, slots: np.ndarray, labels: np.ndarray, sign: np.ndarray | int) -> States:
        return states.solve(self.frame, slots, labels, np.asarray(sign * self._g))

    def with_charges(self, found: States, allowance: float, first: int | None = 1) -> Charged:
        own = np.arange(len(found.g))
        pairs = Pairs(found, found, own, own, allowance)
        charges = elements.listed(self.calculator, Quantity.LAMBDAS, pairs, first)
        return Charged(found, *charges[:3])

    def amplitudes(self, found: States, on: np.ndarray, allowance: float) -> elements.Elements:
        """Each state's amplitude on its own configuration, or that of all on a common one."""
        on = np.broadcast_to(self.frame.padded(on), found.label.shape)
        own, left = np.arange(len(on)), states.configurations(self.frame, found.slots, on)
        pairs = Pairs(left, found, own, own, allowance)
        return elements.listed(self.calculator, Quantity.AMPLITUDE, pairs)
