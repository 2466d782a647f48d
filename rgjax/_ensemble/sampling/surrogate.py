"""A cheap guess at the energy of a label, fitted to exact ones. It sets the cost, never the result.

With v_j unpaired fermions and p_j pairs on level j,

    S = Σ_j f_j(v_j, p_j) + a J + ½ (m − m̄)ᵀ Q (m − m̄).

f_j is linear on a level of one slot, and quadratic on a shell. J is the number of rapidities that
diverge with g. The moments m are J, and smooth sums of the v_j and of the p_j on each side of the
Fermi level; through them the excitations feel each other, as by closing the gap.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from rgjax._ensemble.sampling.grain import Grain

_ROUNDS_OF_EVIDENCE = 4


class Surrogate(NamedTuple):
    """The coefficients of S.

    Attributes:
        linear: For each of `Features.terms`.
        bounds: The quadratic form is clipped to these. Far from its data it means nothing, and
            would otherwise draw the walkers away without end.
        residual: The typical error of S near its data.
    """

    constant: float
    linear: np.ndarray
    centre: np.ndarray
    curvature: np.ndarray
    bounds: tuple[float, float]
    residual: float = 0.0

    def quadratic(self, moments: np.ndarray) -> np.ndarray:
        away = moments - self.centre[:, None]
        return np.einsum("kn,kn->n", away, self.curvature @ away) / 2


class Features:
    """The terms and moments of a grain's labels.

    Attributes:
        shells: The levels that have more than one slot.
        weights: [K, 2, L] each moment's weights on the unpaired fermions and the pairs. The last
            moment is J, whose weights are zero.
        upward: Whether `heights` starts from the lowest level.
    """

    def __init__(self, grain: Grain) -> None:
        self.grain, self.shells, self.upward = grain, np.flatnonzero(grain.slots > 1), grain.g >= 0
        shapes, orders = _smooth_shapes(grain.levels)
        zero = np.zeros_like(shapes)
        # The second kind counts half of the pairs less the holes, which an unpaired fermion keeps.
        kinds = [np.stack([shapes / 2, shapes], axis=1)]
        if not grain.fermions.seniority_zero:
            kinds.append(np.stack([shapes / 2, zero], axis=1))
        self.weights = np.concatenate([*kinds, np.zeros((1, 2, len(grain.slots)))])
        self.orders = np.append(np.tile(orders, len(kinds)), 0)

    def heights(self, labels: np.ndarray) -> np.ndarray:
        """[L, n] the pairs on each level, plus the pairs less the holes on all levels before it.

        Their maximum is J. A rapidity stays finite if its pair can be matched with a hole, which
        must lie below it under attraction and above it under repulsion.
        """
        order = slice(None, None, 1 if self.upward else -1)
        unpaired, pairs = labels[:, order]
        excess = 2 * pairs + unpaired - self.grain.slots[order, None].astype(labels.dtype)
        heights = pairs.copy()
        before = np.zeros_like(pairs[0])
        for row, own in zip(heights, excess, strict=True):
            row += before
            before += own
        return heights[order]

    def terms(self, labels: np.ndarray) -> np.ndarray:
        """[F, n]: each v_j, each p_j, then v², v p and p² of the shells, and last J."""
        v, p = labels[:, self.shells].astype(float)
        diverging = self.heights(labels).max(axis=0, keepdims=True)
        return np.concatenate([labels[0], labels[1], v * v, v * p, p * p, diverging])

    def moments(self, terms: np.ndarray) -> np.ndarray:
        flat = self.weights.reshape(len(self.weights), -1)
        moments = flat @ terms[: flat.shape[1]]
        moments[-1] = terms[-1]
        return moments

    def energies(self, surrogates: list[Surrogate], labels: np.ndarray) -> np.ndarray:
        """[surrogates, n]."""
        terms = self.terms(labels)
        moments, found = self.moments(terms), np.array([x.linear for x in surrogates]) @ terms
        for row, own in zip(found, surrogates, strict=True):
            row += own.constant + own.quadratic(moments).clip(*own.bounds)
        return found

    def on_level(self, surrogate: Surrogate, level: int) -> np.ndarray:
        """[v, p] the function f of this level."""
        size, linear = len(self.grain.slots), surrogate.linear
        v, p = np.indices(self.grain.allowed[level].shape)
        table = linear[level] * v + linear[size + level] * p
        for place in np.flatnonzero(self.shells == level):
            vv, vp, pp = linear[2 * size : -1].reshape(3, -1)[:, place]
            table += vv * v * v + vp * v * p + pp * p * p
        return table

    def first_order(self) -> np.ndarray:
        """The coefficients of Σ ε_j n_j − g Σ r_j p_j (d_j − v_j − p_j + 1)."""
        grain = self.grain
        own = grain.sign * grain.g * grain.residues
        of_pairs = 2 * grain.levels - own * np.where(grain.slots > 1, grain.slots + 1, 1)
        in_shells = own[self.shells]
        return np.concatenate([grain.levels, of_pairs, 0 * in_shells, in_shells, in_shells, [0]])

    def fit(self, labels: np.ndarray, energy: np.ndarray, importance: np.ndarray) -> Surrogate:
        """Weighted least squares for what the first order leaves out."""
        terms, share = self.terms(labels), importance / importance.sum()
        moments, start = self.moments(terms), self.first_order()
        centre = moments @ share
        away = moments - centre[:, None]
        first, second = np.triu_indices(len(centre))
        design = np.concatenate([terms, away[:-1], away[first] * away[second]])
        size = len(self.grain.slots)
        # The coefficients of one group share a prior width, which the data choose.
        groups = np.concatenate(
            [
                np.repeat([0, 1, 2, 3], [size, size, 3 * len(self.shells), 1]),
                4 + self.orders[:-1].clip(max=2),
                7 + (self.orders[first] + self.orders[second]).clip(max=6),
            ]
        )
        rest, means = energy - start @ terms, design @ share
        found, residual = _ridge(design - means[:, None], rest - rest @ share, importance, groups)
        own, smooth, products = np.split(found, [len(terms), len(terms) + len(centre) - 1])
        linear, curvature = start + own, np.zeros((len(centre), len(centre)))
        linear[: 2 * size] += np.tensordot(smooth, self.weights[:-1], 1).ravel()
        curvature[first, second] = products
        constant = rest @ share - found @ means - smooth @ centre[:-1]
        surrogate = Surrogate(constant, linear, centre, curvature + curvature.T, (0, 0), residual)
        seen = surrogate.quadratic(moments)
        margin = np.ptp(seen) / 2
        return surrogate._replace(bounds=(seen.min() - margin, seen.max() + margin))


def _smooth_shapes(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cosines [K, L] on each side of the Fermi level, and their orders.

    Pairing acts on every scale of the distance from that level, so they are taken in its logarithm.
    """
    near = np.sort(abs(levels))[: max(len(levels) // 8, 4)]
    spacing = 2 * near[-1] / len(near) or 1.0
    shapes, orders = [], []
    for side in (levels <= 0, levels > 0):
        if count := int(side.sum()):
            distance = np.log1p(abs(levels) / spacing)
            place = (distance - distance[side].min()) / (np.ptp(distance[side]) or 1)
            for order in range(min(count, max(count.bit_length(), 4), 8)):
                shapes.append(side * np.cos(np.pi * order * place))
                orders.append(order)
    return np.array(shapes), np.array(orders)


def _ridge(
    design: np.ndarray, target: np.ndarray, importance: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, float]:
    """Bayesian ridge regression, with each group's penalty set by maximising the evidence.

    A group whose coefficients c use γ degrees of freedom gets the penalty σ² γ/|c|², where σ² is
    the variance of the residuals (MacKay's update). Return the coefficients and σ.
    """
    weighted = design * importance
    gram, right = weighted @ design.T, weighted @ target
    sizes = np.bincount(groups).clip(1)
    typical = np.bincount(groups, np.diag(gram)) / sizes + 1e-6 * importance.sum()
    penalties = 1e-2 * typical
    for _ in range(_ROUNDS_OF_EVIDENCE):
        factor = np.linalg.cholesky(gram + np.diag(penalties[groups]))
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        found = inverse.T @ (inverse @ right)
        used = np.bincount(groups, 1 - penalties[groups] * np.sum(inverse**2, axis=0))
        variance = (
            importance @ (target - found @ design) ** 2 / max(importance.sum() - used.sum(), 1)
        )
        squares = np.bincount(groups, found**2)
        asked = np.divide(variance * used, squares, out=typical.copy(), where=squares > 0)
        penalties = asked.clip(1e-7 * typical, 1e3 * typical)
    return found, float(np.sqrt(variance))
