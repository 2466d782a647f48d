"""The part of a shell-model interaction that acts on paired states of one species.

With normalised, antisymmetrised elements V_J(ab, cd) and d_a = j_a + ½,

    V_ab = Σ_J (2J + 1) V_J(ab, ab) / Σ_J (2J + 1),    over even J > 0 if a = b,
    G_ab = −V₀(aa, bb)/√(d_a d_b) + δ_ab V_aa/d_a.

The last term takes the monopole's share out of a pair at J = 0. Among the states with at most one
unpaired fermion, in a fixed orbit, this is exact.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rgjax._files.levels.orbits import Orbit


class Channel(NamedTuple):
    """The orbits and the J of an element between like particles, in one order of the eight."""

    bra: tuple[Orbit, Orbit]
    ket: tuple[Orbit, Orbit]
    total: int


def totals(a: Orbit, b: Orbit) -> range:
    """The J that two like particles in these orbits can have."""
    return range(abs(a.slots - b.slots), a.slots + b.slots, 2 if a == b else 1)


def ordered(orbits: Sequence[Orbit], total: int) -> tuple[Channel, int]:
    """An element's channel, and its sign there: |ba; J⟩ = −(−1)^(j_a + j_b − J) |ab; J⟩."""
    sign, pairs = 1, []
    for a, b in (orbits[:2], orbits[2:]):
        sign *= -1 if b < a and (a.slots + b.slots + total) % 2 else 1
        pairs.append((min(a, b), max(a, b)))
    return Channel(min(pairs), max(pairs), total), sign


def kept_channels(orbits: Sequence[Orbit]) -> set[Channel]:
    kept = set()
    for a, b in itertools.combinations_with_replacement(sorted(orbits), 2):
        kept |= {Channel((a, a), (b, b), 0), *(Channel((a, b), (a, b), x) for x in totals(a, b))}
    return kept


def pairing_matrix(at_zero: np.ndarray, density: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """G from the elements V₀(aa, bb). A level without slots has no pairs to move."""
    slots = np.maximum(slots, 1)
    return np.diag(density.diagonal() / slots) - at_zero / np.sqrt(np.outer(slots, slots))


def project(
    elements: Mapping[Channel, float], orbits: Sequence[Orbit]
) -> tuple[np.ndarray, np.ndarray]:
    """G and V on these orbits. An element that is not listed is zero."""
    at_zero, density = np.zeros((2, len(orbits), len(orbits)))
    for i, j in itertools.combinations_with_replacement(range(len(orbits)), 2):
        a, b = sorted((orbits[i], orbits[j]))
        at_zero[i, j] = at_zero[j, i] = elements.get(Channel((a, a), (b, b), 0), 0.0)
        # An orbit with j = 1/2 has no J but 0, and so no monopole of its own.
        if others := totals(a, b)[a == b :]:
            values = [elements.get(Channel((a, b), (a, b), total), 0.0) for total in others]
            density[i, j] = density[j, i] = np.average(values, weights=2 * np.array(others) + 1)
    return pairing_matrix(at_zero, density, np.array([x.slots for x in orbits])), density
