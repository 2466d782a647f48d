"""Every eigenstate of the pairing model under its label, by exact diagonalisation along real g.

H cannot name its eigenvectors: it has true crossings, and near-degeneracies as tight as the
levels. The conserved charges can. On sorted levels, with gap_k = ε_{k+1} − ε_k, their partial sums

    Q_k = Σ_{i≤k} S^z_i − g Σ_{i≤k<j} S_i·S_j/(ε_i − ε_j),    divided by 1 + |g|/gap_k,

stay of order 1 and keep the states apart, however tight a cluster is. So the eigenvectors of a
random combination of them turn slowly in log g, and overlaps carry the labels from g = 0. The
hyperbolic model has the charges of docs/hyperbolic.md, and its gaps are relative ones.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from tests import exact

# Squared overlaps. Above 1/2, no two eigenvectors can claim one label.
_LEAST_OVERLAP = 0.6
_AIMED_ANGLE = math.acos(math.sqrt(0.72))
# Eigenvalues this far apart, against their range, have eigenvectors good to about 1e-11.
_RESOLVED = 1e-5
_DEEPEST = 30  # the two states of a narrow crossing stay close in every combination


class Unresolved(ArithmeticError):
    """A coupling lies within a crossing that is narrower than double precision can follow."""


class States(NamedTuple):
    """Each field leads with [label, coupling]; the labels are `exact.configurations`."""

    energy: np.ndarray
    occupations: np.ndarray
    charge: np.ndarray  # Σ_i w_i R_i, with the w of `charge_weights`


class _Basis(NamedTuple):
    """The configurations, and each move of a pair between the levels lower < upper of a bond."""

    pairs_on: np.ndarray  # [configuration, level]
    along_z: np.ndarray  # S^z_i, likewise
    lower: np.ndarray  # [bond]
    upper: np.ndarray
    spans: np.ndarray  # [bond, k]: whether lower ≤ k < upper
    along_z_products: np.ndarray  # S^z_i S^z_j as [configuration, bond]
    source: np.ndarray  # [move]
    target: np.ndarray
    bond: np.ndarray
    amplitude: np.ndarray

    def matrix(self, diagonal: np.ndarray, hopping: np.ndarray) -> np.ndarray:
        """The diagonal, plus Σ hopping_ij (b_i† b_j + b_j† b_i) over the bonds."""
        matrix = np.diag(diagonal)
        elements = hopping[self.bond] * self.amplitude
        matrix[self.target, self.source] = matrix[self.source, self.target] = elements
        return matrix

    def spin_operator(
        self, fields: np.ndarray, transverse: np.ndarray, along_z: np.ndarray
    ) -> np.ndarray:
        """Σ fields_i S^z_i, plus the two parts of S_i·S_j with these factors, over the bonds."""
        return self.matrix(self.along_z @ fields + self.along_z_products @ along_z, transverse / 2)


@functools.lru_cache(maxsize=64)
def _basis(slots: tuple[int, ...], pairs: int) -> _Basis:
    pairs_on, capacity = exact.configurations(slots, pairs), np.array(slots)
    lower, upper = np.triu_indices(len(slots), 1)
    source, bond = np.nonzero((pairs_on[:, upper] > 0) & (pairs_on < capacity)[:, lower])
    to, away = lower[bond], upper[bond]
    filled, emptied = pairs_on[source, to] + 1, pairs_on[source, away]
    squared = filled * (capacity[to] - filled + 1) * emptied * (capacity[away] - emptied + 1)
    # Read as digits, the configurations are in rising order.
    digits = np.append(np.cumprod(capacity[:0:-1] + 1)[::-1], 1)
    codes = pairs_on @ digits
    target = np.searchsorted(codes, codes[source] + digits[to] - digits[away])
    cuts = np.arange(len(slots) - 1)
    spans = ((lower[:, None] <= cuts) & (cuts < upper[:, None])).astype(float)
    along_z = pairs_on - capacity / 2
    products = along_z[:, lower] * along_z[:, upper]
    return _Basis(
        pairs_on, along_z, lower, upper, spans, products, source, target, bond, np.sqrt(squared)
    )


def charge_weights(
    levels: np.ndarray, g: np.ndarray, degeneracy: np.ndarray, model: str = "rational"
) -> np.ndarray:
    """Fixed random weights [coupling, level], over the size that each charge R_i can reach."""
    distances = np.abs(levels[:, None] - levels) + np.diag(np.full(len(levels), np.inf))
    pull = (degeneracy / distances).sum(axis=1) * exact.residues(levels, model)
    pull += degeneracy.sum() * (model == "hyperbolic")
    sizes = degeneracy * (1 + np.abs(g)[:, None] * pull)
    return np.random.default_rng(0).normal(size=len(levels)) / sizes


class _Model:
    """The operators on distinct levels in rising order."""

    def __init__(
        self, levels: np.ndarray, slots: np.ndarray, pairs: int, name: str = "rational", lift=0.0
    ) -> None:
        self.levels, self.slots, self.pairs, self.name = levels, slots, pairs, name
        self.basis = basis = _basis(tuple(slots.tolist()), pairs)
        self.residues = residues = exact.residues(levels + lift, name)
        self.gaps = np.diff(levels) / residues[1:]
        self.distances = levels[basis.upper] - levels[basis.lower]
        self.geometric = np.sqrt(residues[basis.upper] * residues[basis.lower])
        self.arithmetic = (residues[basis.upper] + residues[basis.lower]) / 2
        self.field_slope = (pairs - slots.sum() / 2 - 1) * (name == "hyperbolic")
        self.rng = np.random.default_rng(0)
        self.weights = self.rng.normal(size=len(self.gaps))

    def charge(self, fields: np.ndarray, differences: np.ndarray, g: float) -> np.ndarray:
        """Σ fields_i R_i, given fields_i − fields_j on each bond."""
        exchange = g * differences / self.distances
        return self.basis.spin_operator(
            fields * (1 + g * self.field_slope),
            exchange * self.geometric,
            exchange * self.arithmetic,
        )

    def combination(self, weights: np.ndarray, g: float) -> np.ndarray:
        weights = weights / (1 + abs(g) / self.gaps + abs(g * self.field_slope))
        fields = np.append(np.cumsum(weights[::-1])[::-1], 0)
        # Differences of `fields` would give the same sums, but lose a cluster's tiny weights.
        return self.charge(fields, self.basis.spans @ weights, g)

    def eigenvectors(self, g: float, resolve: bool) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.combination(self.weights, g))
        return (
            self._resolved(values, vectors, g, _RESOLVED * np.ptp(values)) if resolve else vectors
        )

    def _resolved(
        self, values: np.ndarray, vectors: np.ndarray, g: float, least: float, depth: int = 0
    ) -> np.ndarray:
        """Redraw the combination within each run of eigenvalues that happen to lie close."""
        close = np.diff(values) < least
        if close.any() and depth < _DEEPEST:
            other = self.combination(self.rng.normal(size=len(self.gaps)), g)
            edges = np.flatnonzero(np.diff(close, prepend=False, append=False))
            for first, last in edges.reshape(-1, 2):
                run = vectors[:, first : last + 1]
                split, rotation = np.linalg.eigh(run.T @ other @ run)
                run[:] = self._resolved(split, run @ rotation, g, least, depth + 1)
        return vectors

    def observe(self, vectors: np.ndarray, g: float, weights: np.ndarray) -> States:
        basis, n = self.basis, self.basis.pairs_on
        centre = self.levels.mean()
        diagonal = 2 * n @ (self.levels - centre) - g * (n * (self.slots - n + 1)) @ self.residues
        hamiltonian = basis.matrix(diagonal, -g * self.geometric)
        image = hamiltonian @ vectors
        squares = vectors**2
        energy = np.einsum("ab,ab->b", vectors, image) / squares.sum(axis=0)
        norm = exact.scale(self.levels, g, self.pairs, 0, self.slots, self.name)
        # The vectors are complete, so small residuals make these the whole spectrum of H.
        if np.abs(image - vectors * energy).max() > 1e-9 * norm:
            raise ArithmeticError("the charges' eigenvectors are not those of H")
        if len(n) <= 100:
            miss = np.abs(np.sort(energy) - np.linalg.eigvalsh(hamiltonian)).max()
            if miss > 1e-13 * norm:
                raise ArithmeticError("the Rayleigh quotients are not the eigenvalues of H")
        operator = self.charge(weights, weights[basis.lower] - weights[basis.upper], g)
        charge = np.einsum("ab,ab->b", vectors, operator @ vectors)
        return States(energy + 2 * centre * self.pairs, squares.T @ n, charge)


class _Path:
    """All eigenvectors, as columns in the order of their labels, on one side of g = 0."""

    def __init__(self, model: _Model, sign: float, longest_step: float) -> None:
        self.model, self.sign, self.longest_step = model, sign, longest_step
        self.strength, self.step = 0.0, longest_step
        self.vectors = np.eye(len(model.basis.pairs_on))
        # A gap turns the eigenvectors only while |g| is between these multiples of it.
        slots = model.slots.sum()
        self.onsets, self.ends = model.gaps / (4 * model.pairs * slots), model.gaps * slots
        if model.name == "hyperbolic":
            # The field in its charges changes sign near |g| = 1, which turns them again.
            self.ends, self.longest_step = self.ends + 100, longest_step / 3

    def advance(self, strength: float) -> np.ndarray:
        while self.strength < strength:
            next_onset = self.onsets[self.ends > self.strength].min(initial=np.inf)
            trial = min(strength, max(self.strength * math.exp(self.step), next_onset))
            while not self._accept(trial, resolve=trial == strength):
                if trial < self.strength * (1 + 1e-6) or not self.strength:
                    raise ArithmeticError(f"lost the labels at g = {self.sign * trial}")
                trial = math.sqrt(self.strength * trial)
        return self.vectors

    def _accept(self, trial: float, resolve: bool) -> bool:
        vectors = self.model.eigenvectors(self.sign * trial, resolve)
        cosines = self.vectors.T @ vectors
        overlaps = cosines**2
        least = overlaps.max(axis=1).min()
        if least < _LEAST_OVERLAP:
            return False
        if self.strength:
            angle = max(math.acos(math.sqrt(min(least, 1))), 1e-8)
            aimed = math.log(trial / self.strength) * _AIMED_ANGLE / angle
            self.step = min(max(aimed, self.step / 2), 2 * self.step, self.longest_step)
        columns = overlaps.argmax(axis=1)
        signs = np.sign(cosines[np.arange(len(columns)), columns])
        self.strength, self.vectors = trial, vectors[:, columns] * signs
        return True


def _lowered(model: _Model, vectors: np.ndarray, g: float, lift: float) -> np.ndarray:
    """Overlaps along g would step over the hyperbolic model's narrow crossings. With the levels
    lifted there are none, and lowering them at fixed g meets none."""
    # Pairs tunnel to a level at zero as the root of its lift, so that must fall a long way.
    lowest, step = model.levels[0] or 1e-30 * model.levels[-1], 0.5
    while lift > 0:
        trial = max((lowest + lift) * math.exp(-step) - lowest, 0.0)
        longest = 6 if not model.levels[0] and lift < 1e-4 * model.levels[1] else 0.5
        own = _Model(model.levels, model.slots, model.pairs, model.name, trial)
        new = own.eigenvectors(g, resolve=True)
        overlaps = (vectors.T @ new) ** 2
        if overlaps.max(axis=1).min() >= 0.9:
            lift, vectors, step = trial, new[:, overlaps.argmax(axis=1)], min(1.5 * step, longest)
        elif (step := step / 3) < 1e-4:
            raise Unresolved(f"two states are too close to tell apart at g = {g}")
    return vectors


def eigenvectors(levels: np.ndarray, g: float, pairs: int, degeneracy: np.ndarray) -> np.ndarray:
    """[configuration, label] for distinct `levels`, with the signs that grow out of g = 0."""
    order = np.argsort(levels)
    model = _Model(levels[order], degeneracy[order], pairs)
    vectors = _Path(model, np.sign(g), 1.2).advance(abs(g))
    rows = np.lexsort(model.basis.pairs_on[:, np.argsort(order)].T[::-1])
    return vectors[np.ix_(rows, rows)]


def follow_all(
    levels: np.ndarray,
    g: np.ndarray,
    pairs: int,
    degeneracy: np.ndarray,
    longest_step: float = 1.2,
    name: str = "rational",
) -> States:
    """All states of distinct `levels` at the couplings g [G], in any order.

    `longest_step` bounds a step in log g wherever some gap is at work.
    """
    order = np.argsort(levels)
    model = _Model(levels[order], degeneracy[order], pairs, name)
    weights = charge_weights(levels, g, degeneracy, name)[:, order]
    lift = 2 * pairs * levels.max() * (name == "hyperbolic")
    lifted = _Model(levels[order], degeneracy[order], pairs, name, lift) if lift else model
    paths = {sign: _Path(lifted, sign, longest_step) for sign in set(np.sign(g))}
    found = {}
    for index in np.argsort(np.abs(g)):
        vectors = paths[np.sign(g[index])].advance(abs(g[index]))
        vectors = _lowered(model, vectors, g[index], lift) if lift and g[index] else vectors
        found[index] = model.observe(vectors, g[index], weights[index])
    columns = zip(*(found[index] for index in range(len(g))), strict=True)
    energy, occupations, charge = (np.stack(column, axis=1) for column in columns)
    place = np.argsort(order)
    rows = np.lexsort(model.basis.pairs_on[:, place].T[::-1])
    return States(energy[rows], occupations[rows][..., place], charge[rows])
