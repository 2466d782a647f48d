"""The central spin model as pairing: the centre is a level at z = 0, a bath spin one at 1/A_j.

With g = 1/(2B), H is B times the centre's charge, so up to a constant an energy is Λ_0/(2g). Bath
spins with equal couplings act only through their total spin S, as one level of 2S slots. Their
state is then a mixture of *sectors*, one for each set of such total spins.
"""

import math
from typing import NamedTuple

import numpy as np

from rgjax._overlaps import elements, states
from rgjax._overlaps.elements import Pairs
from rgjax._overlaps.precise import Calculator
from rgjax._overlaps.quantities import Quantity
from rgjax._overlaps.states import States

# Zero field is g = ∞. This field, against the weakest coupling, stands in for it.
_NEARLY_ZERO = 1e-13


class Dynamics(NamedTuple):
    """Values [T], their errors, the weight that the sums left out, and a status."""

    polarisation: np.ndarray
    coherence: np.ndarray
    polarisation_error: np.ndarray
    coherence_error: np.ndarray
    missing_weight: float
    status: int


class Group(NamedTuple):
    """Equal bath spins: the slots that they may have, and the chance of each.

    `raised` is the pairs on those slots; None at infinite temperature, where all are as likely.
    """

    slots: np.ndarray
    chances: np.ndarray
    raised: np.ndarray | None


def _group(count: int, up: int | None) -> Group:
    singlets = np.arange((count // 2 if up is None else min(up, count - up)) + 1)
    slots = count - 2 * singlets
    ways = [math.comb(count, k) - (math.comb(count, k - 1) if k else 0) for k in singlets.tolist()]
    if up is None:
        ways = [x * (n + 1) for x, n in zip(ways, slots.tolist(), strict=True)]
    return Group(
        slots, np.array([x / sum(ways) for x in ways]), None if up is None else up - singlets
    )


class SpinModel:
    """The centre comes first, and then the groups of the bath, in the order of their levels."""

    def __init__(self, field: float, couplings: np.ndarray, bath: np.ndarray | None) -> None:
        # A spin without coupling is free.
        levels, group_of = np.unique(1 / couplings[couplings != 0], return_inverse=True)
        up = None if bath is None else np.bincount(group_of, bath[couplings != 0]).astype(int)
        self.groups = [
            _group(int(count), None if up is None else int(up[k]))
            for k, count in enumerate(np.bincount(group_of))
        ]
        self.z, self.is_thermal = np.append(0, levels), bath is None
        weakest = _NEARLY_ZERO / (np.ptp(self.z) or 1)
        self.field = field if abs(field) >= weakest else weakest
        self.field_error = abs(self.field - field)
        # At infinite temperature, turning all spins and the field over halves the roots.
        self.most_pairs = (len(group_of) + 1) // 2 + 1 if up is None else int(up.sum()) + 1

    def sector(self, choice: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """For a choice in each group: the slots, the pairs with the centre down, and the chance."""
        chosen = list(zip(self.groups, choice, strict=True))
        slots = np.array([1] + [group.slots[k] for group, k in chosen])
        raised = [0 if group.raised is None else group.raised[k] for group, k in chosen]
        return slots, np.array([0, *raised]), math.prod(group.chances[k] for group, k in chosen)


class Solved(NamedTuple):
    """States with their d_j Λ_j/g, and the errors of those."""

    states: States
    charges: np.ndarray
    error: np.ndarray
    status: np.ndarray

    @property
    def energy(self) -> np.ndarray:
        return self.charges[:, 0] / 2


class Solver:
    """Eigenstates of a model, in its field times a `sign`."""

    def __init__(self, model: SpinModel, count: int) -> None:
        self.frame, self._g = states.frame(model.z, model.most_pairs, count), 0.5 / model.field
        self.calculator = Calculator(self.frame.z)

    def states(self, slots: np.ndarray, labels: np.ndarray, sign: np.ndarray | int) -> States:
        return states.solve(self.frame, slots, labels, np.asarray(sign * self._g))

    def with_charges(self, found: States, allowance: float, first: int | None = 1) -> Solved:
        own = np.arange(len(found.g))
        pairs = Pairs(found, found, own, own, allowance)
        charges = elements.listed(self.calculator, Quantity.CHARGES, pairs, first)
        return Solved(found, *charges[:3])

    def amplitudes(self, found: States, on: np.ndarray, allowance: float) -> elements.Found:
        """Of each state on its own configuration, or all on one."""
        on = np.broadcast_to(self.frame.padded(on), found.label.shape)
        own, left = np.arange(len(on)), states.configurations(self.frame, found.slots, on)
        pairs = Pairs(left, found, own, own, allowance)
        return elements.listed(self.calculator, Quantity.AMPLITUDE, pairs)
