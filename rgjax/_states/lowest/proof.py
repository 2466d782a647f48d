"""Show that no state below a survey's threshold is missing, by solving all that bounds leave open.

With the interaction −g Q†Q and Q = Σ √r_j b_j, any state has dE/dg = −⟨Q†Q⟩. That is at most
M min(r_max (Ω′ − M + 1), Σ′ r) over the Ω′ free slots, and at least 0, or N − Ω if all r are 1. So
each state is bounded by its energy at g = 0.

For g > 0 the lowest state of a sector has its pairs lowest (Perron–Frobenius). Call its energy F,
and E_M the ground energy of M pairs with no level blocked. Trial states in which the blocked slots
are unblocked and held apart from the rest give, with x = ε − g r/2,

    F(v + i + k) ≥ F(v) + g (r_i + r_k)/2 + √((x_k − x_i)² + g² r_i r_k),
    F(j) ≥ max(E_M + ε_j, E_{M+1} − ε_j + g r_j).
"""

import numpy as np

from rgjax._states import counting
from rgjax._states.lowest.survey import Survey


class _OverBudget(Exception):
    """The proof would need more states than it may solve."""


class _Proof:
    """For some `places` of one spectrum in the survey, which may grow to `most` states."""

    def __init__(self, survey: Survey, places: np.ndarray, most: int) -> None:
        self.survey, self.places, self.most = survey, places, most
        _, self.slots, self.particles, model, self.seniority_zero = survey.system
        self.levels = survey.spectra[places[0] // len(survey.couplings)]
        self.g, self.residues = survey.g[places], np.asarray(model.residue(2 * self.levels))
        self.sound = np.ones(len(places), bool)

    @property
    def threshold(self) -> np.ndarray:
        return self.survey.threshold(self.places)

    def solve(self, labels: np.ndarray) -> np.ndarray:
        """The energies [S, G]."""
        if len(self.survey) + len(self.survey.unsolved(labels)) > self.most:
            raise _OverBudget
        rows = self.survey.add(labels)
        energy = self.survey.energy[np.ix_(rows, self.places)]
        self.sound &= np.isfinite(energy).all(axis=0)
        return energy

    def below(self, costs: np.ndarray, ways: list, total: int, limit: float, most: int) -> tuple:
        found = counting.below(costs, ways, total, limit, most)
        if found is None:
            raise _OverBudget
        return found

    def under_repulsion(self) -> None:
        least_pairing = max(self.particles - self.slots.sum(), 0) * self.survey.system.model.uniform
        limit = np.max(self.threshold + self.g * least_pairing)
        ways = self.survey.system.ways
        held, variant = self.below(self.levels, ways, self.particles, limit, self.most)
        self.solve(np.stack(counting.unpaired_and_pairs(held, variant), axis=1))

    def under_attraction(self) -> None:
        sectors, pairs = self._first_sectors(), self.particles // 2
        labels: list[np.ndarray] = []
        while len(sectors):
            ground = self.solve(self.survey.system.ground_labels(sectors, pairs))
            threshold = self.threshold
            is_open = (ground < threshold).any(axis=1)
            sectors, ground = sectors[is_open], ground[is_open]
            room = self.most - sum(map(len, labels))
            for blocked, energy in zip(sectors, ground, strict=True):
                labels.append(self._excited(blocked, pairs, threshold, energy < threshold, room))
                room -= len(labels[-1])
            if self.seniority_zero:
                break
            sectors, pairs = self._with_a_pair_broken(sectors, pairs, threshold - ground), pairs - 1
        if labels:
            self.solve(np.concatenate(labels))

    def _first_sectors(self) -> np.ndarray:
        size = len(self.levels)
        if self.particles % 2 == 0:
            return np.zeros((1, size), int)
        fewer, more = self.survey.even_neighbours[:, self.places]
        levels, own = self.levels[:, None], self.g * self.residues[:, None]
        bound = np.maximum(fewer + levels, more - levels + own)
        open_levels = np.flatnonzero((bound < self.threshold).any(axis=1))
        return (open_levels[:, None] == np.arange(size)).astype(int)

    def _excited(
        self, blocked: np.ndarray, pairs: int, threshold: np.ndarray, is_open: np.ndarray, most: int
    ) -> np.ndarray:
        free = self.slots - blocked
        each = min(self.residues.max() * (free.sum() - pairs + 1), free @ self.residues)
        limit = np.max((threshold + self.g * pairs * each)[is_open])
        ways = counting.ways_of_pairs(free)
        states, _ = self.below(2 * self.levels, ways, pairs, limit - blocked @ self.levels, most)
        return np.stack([np.broadcast_to(blocked, states.shape), states], axis=1)

    def _with_a_pair_broken(self, sectors: np.ndarray, pairs: int, room: np.ndarray) -> np.ndarray:
        """The sectors with one more broken pair that could lie low enough.

        The two new fermions lie outside those already unpaired, so each sector comes up once.
        """
        found: list[np.ndarray] = []
        index = np.arange(len(self.levels))
        for blocked, energy in zip(sectors, room, strict=True):
            free, fits = self.slots - blocked, energy > 2 * self.g * self.residues.min()
            if not fits.any() or not 0 < pairs < free.sum():
                continue
            taken = np.flatnonzero(blocked)
            low = index[(free > 0) & (index <= taken.min(initial=len(index)))]
            high = index[(free > 0) & (index >= taken.max(initial=0))]
            gaps = self.levels[high] - self.levels[low, None]
            are_two = (gaps > 0) | ((gaps == 0) & (free[high] > 1))
            affordable = np.zeros_like(are_two)
            for g, most in zip(self.g[fits], energy[fits], strict=True):
                first, second = g * self.residues[low, None], g * self.residues[high]
                split = np.sqrt((gaps - (second - first) / 2) ** 2 + first * second)
                affordable |= (first + second) / 2 + split <= most
            places = np.argwhere(are_two & affordable)
            if len(found) + len(places) > self.most:
                raise _OverBudget
            found += [blocked + (index == low[i]) + (index == high[k]) for i, k in places]
        return np.array(found, int).reshape(-1, len(index))


def prove(survey: Survey, budget: int) -> np.ndarray:
    """[P]: where the survey is complete, after at most `budget` more states."""
    proven, most = np.zeros(len(survey.g), bool), len(survey) + budget
    for first in range(0, len(survey.g), len(survey.couplings)):
        places = first + np.argsort(abs(survey.couplings))
        while len(places):
            proof = _Proof(survey, places, most)
            try:
                proof.under_attraction() if survey.g[0] > 0 else proof.under_repulsion()
            except _OverBudget:
                # The bounds are tighter at the weaker couplings, so those may still be proven.
                places = places[: 2 * len(places) // 3]
                continue
            proven[places] = proof.sound
            break
    return proven
