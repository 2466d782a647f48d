"""The system that is sampled."""

import numpy as np

from rgjax._ensemble.free import FreeFermions
from rgjax._ensemble.multiplets import Multiplets
from rgjax._models.problem import filled_from_below
from rgjax._states.lowest.survey import Fermions


class Grain:
    """Fermions at one coupling and field, with energies counted from the Fermi level.

    Attributes:
        sign: −1 turns the spectrum over, so that its upper half is sampled at positive T.
        levels: [L] sign × (ε_j − ε_F).
        shift: The N ε_F that those leave out.
        allowed: For each level, [v, p] whether it can hold so many unpaired fermions and pairs.
    """

    def __init__(self, fermions: Fermions, g: float, field: float, sign: int = 1) -> None:
        self.fermions, self.g, self.field, self.sign = fermions, g, field, sign
        self.slots, particles = fermions.slots, fermions.particles
        self.filled = filled_from_below(sign * fermions.levels, 2 * self.slots, particles)
        last = np.max((sign * fermions.levels)[self.filled > 0], initial=-np.inf)
        following = np.min((sign * fermions.levels)[self.filled < 2 * self.slots], initial=np.inf)
        fermi = np.mean([x for x in (last, following) if np.isfinite(x)])
        self.levels, self.shift = sign * fermions.levels - fermi, particles * fermi
        self.residues = np.broadcast_to(
            fermions.model.residue(2 * fermions.levels), self.slots.shape
        )
        self.multiplets = Multiplets(self.slots, particles)
        holes = 2 * int(self.slots.sum()) - particles
        most = 0 if fermions.seniority_zero else min(particles, holes)
        self.allowed = [
            np.add.outer(np.arange(min(d, most) + 1), np.arange(d + 1)) <= d for d in self.slots
        ]

    def without_pairing(self, temperature: float) -> FreeFermions:
        given = self.levels, self.allowed, self.fermions.particles, self.multiplets
        return FreeFermions(*given, self.field, temperature)
