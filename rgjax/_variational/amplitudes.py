"""Starts for weak or repulsive pairing, from the amplitudes of single moves.

Beside the lowest configuration, the one with a pair moved from i to a is mixed in by the angle

    tan 2θ = 2 √m G_ia/ΔE_ia,    and in the model by    tan 2θ′ = 2 √m g s_i s_a/(z_a − z_i),

where m counts the ways to make that move. The mismatch costs √(ΔE² + 4 m G²) sin²(θ − θ′). The sum
of these is cheap, so each level's place and sign can be searched over the whole line. In a molecule
this gathers the empty orbitals round the occupied one that they exchange most with. Here g = −1;
the mirrored levels give g = 1.
"""

from typing import NamedTuple

import numpy as np

_ARRANGEMENTS, _KEPT, _SWEEPS = 24, 3, 4
_FARTHEST = 1e6  # in units of |g|; a level there has no say
_STRETCHES = np.array([0.5, 0.8, 1.0, 1.25, 2.0])
_NEIGHBOURS = 6


class Moves(NamedTuple):
    """[i, a] for each move: √m, the angle θ, and the cost of a mismatch; all zero if barred."""

    ways: np.ndarray
    angle: np.ndarray
    stiffness: np.ndarray

    @classmethod
    def of(
        cls, pairing: np.ndarray, costs: np.ndarray, held: np.ndarray, slots: np.ndarray
    ) -> "Moves":
        """From a configuration with these `costs` ΔE. A move that gains counts as free."""
        can = np.isfinite(costs)
        ways, rise = np.sqrt(np.outer(held, slots - held)) * can, np.where(can, costs.clip(0), 0)
        return cls(
            ways, np.arctan2(2 * ways * pairing, rise) / 2, np.hypot(rise, 2 * ways * pairing)
        )

    def gains(self) -> np.ndarray:
        """By how much each move, if it were alone, would lower the energy."""
        return self.stiffness * np.sin(self.angle) ** 2

    def costs(self, index: tuple, rise: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Of the moves at that index, if z_a − z_i and s_i s_a have those values."""
        angle = -signs * np.copysign(np.arctan2(2 * self.ways[index], abs(rise)), rise) / 2
        return self.stiffness[index] * np.sin(self.angle[index] - angle) ** 2

    def distances(self) -> np.ndarray:
        """The |z_a − z_i| that gives each move its angle."""
        tangent = np.maximum(abs(np.tan(2 * self.angle)), 1 / _FARTHEST)
        return 2 * self.ways / tangent


def _place(moves: Moves, level: int, z: np.ndarray, signs: np.ndarray, wanted: np.ndarray) -> None:
    """Move one level to its best place and sign, among those that suit one of its partners."""
    gains, distances = wanted
    partners = np.argsort(-gains[level])[:_NEIGHBOURS]
    reach = (distances[level, partners, None] * _STRETCHES).ravel()
    centres = np.repeat(z[partners], len(_STRETCHES))
    places = np.concatenate([[z[level]], centres + reach, centres - reach])[:, None]
    own = np.array([1.0, -1.0])[:, None, None]
    total = np.zeros((2, len(places)))
    for side, ways in ((1, moves.ways[level]), (-1, moves.ways[:, level])):
        others = np.flatnonzero(ways)
        index = (level, others)[::side]
        total += moves.costs(index, side * (z[others] - places), own * signs[others]).sum(axis=-1)
    sign, place = np.unravel_index(total.argmin(), total.shape)
    z[level], signs[level] = places[place, 0], own[sign, 0, 0]


def fitted(
    moves: Moves, held: np.ndarray, slots: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The levels z and the signs of the best few arrangements."""
    gains, distances = moves.gains(), moves.distances()
    if not gains.any():
        return []
    wanted = np.array([np.maximum(x, x.T) for x in (gains, distances)])
    occupied, empty = np.flatnonzero(held), np.flatnonzero((held == 0) & (slots > 0))
    typical = np.exp(np.average(np.log(np.maximum(distances, 1)), weights=gains))
    # The seed is fixed, so that a script repeats its digits.
    random, found = np.random.default_rng(0), []
    for spacing in typical * np.geomspace(0.3, 300, _ARRANGEMENTS):
        z, signs = np.zeros(len(held)), np.ones(len(held))
        z[random.permutation(occupied)] = spacing * np.arange(len(occupied))
        signs[occupied] = random.choice([1, random.choice([1, -1])], len(occupied))
        for level in np.tile(np.concatenate([empty, occupied]), _SWEEPS):
            _place(moves, level, z, signs, wanted)
        cost = moves.costs((...,), z - z[:, None], np.outer(signs, signs)).sum()
        found.append((cost, z - np.median(z), signs))
    return [x[1:] for x in sorted(found, key=lambda x: x[0])[:_KEPT]]
