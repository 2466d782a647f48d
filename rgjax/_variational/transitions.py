"""The matrix elements of a general Hamiltonian between eigenstates of the integrable model.

Let u and v be the rapidities of the ket and the bra. Their overlap is Slavnov's determinant of

    S_ab = Π_{c≠a} (u_b − v_c)/Π_{c≠b} (u_b − u_c) × [Σ_j d_j/((z_j − v_a)(z_j − u_b))
                                                      − Σ_{c≠a} 2/((v_c − v_a)(v_c − u_b))].

The operators N_j and b_j take one or two rapidities out of the ket and put levels in their place,
which replaces as many columns. By Cramer's rule, with c_ai = d_i Π_c [(z_i − v_c)/(z_i − u_c)]
/(z_i − v_a)², X = S⁻¹ c, W_ai = X_ai (z_i − u_a) and K_ab = 1/(u_a − u_b), for i ≠ j

    N_i = Σ_a X_ai,    N_i N_j = Σ_{a≠b} X_ai X_bj − 2 (WᵀKW)_ij/(z_i − z_j),
    b_i† b_j = Σ_a d_j W_ai/(z_j − u_a) + 2 (WᵀKW)_ij/(z_i − z_j) + 2 (WᵀKX)_ij,

each times det S. The determinant is in arXiv:1706.05511; arXiv:2405.00279 has such elements for
single slots.

Between different states S is singular. But each element is linear in each singular value, and so
is the mean of those found with the two least moved round a circle.
"""

from typing import NamedTuple

import numpy as np

from rgjax._numerics.scalars import EPS
from rgjax._operators.terms import Terms

_MOST_SINGULAR = 2  # singular values that can vanish, between states that differ by two pairs


class Rapidities(NamedTuple):
    """[S, M]: the level that each lies near, and how far it is from it; so differences keep their
    digits."""

    level: np.ndarray
    offset: np.ndarray

    def minus(self, other: "Rapidities") -> np.ndarray:
        """[S, a, b]: each of these less each of the others."""
        levels = self.level[..., :, None] - other.level[..., None, :]
        return levels + (self.offset[..., :, None] - other.offset[..., None, :])


class Transitions(NamedTuple):
    """[S] for each bra: ⟨H⟩ up to its sign, an estimate of its error, and Σ_j ⟨N_j⟩²."""

    value: np.ndarray
    error: np.ndarray
    fluctuation: np.ndarray


def _without_diagonal(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The differences with ones on the diagonal, and their reciprocals with zeros there."""
    same = np.eye(differences.shape[-1], dtype=bool)
    filled = np.where(same, 1, differences)
    return filled, np.where(same, 0, 1 / filled)


def _log_norm(
    levels: Rapidities, slots: np.ndarray, g: float, roots: Rapidities
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the norm, which is the root of Gaudin's determinant, and its error."""
    between, to_levels = _without_diagonal(roots.minus(roots))[1], 1 / roots.minus(levels)
    own = to_levels**2 @ slots - 2 * np.sum(between**2, axis=-1)
    matrix = 2 * between**2 + own[..., None] * np.eye(own.shape[-1])
    sizes = abs(to_levels) ** 2 @ slots + 2 * np.sum(abs(between) ** 2, axis=-1)
    matrix /= np.sqrt(sizes[..., None] * sizes[..., None, :])
    singular = np.linalg.svdvals(np.nan_to_num(matrix, posinf=0, neginf=0))
    # The scaled entries, and so the singular values, are uncertain by rounding and by the share
    # with which the roots miss Richardson's equations.
    residual = abs(1 / g + to_levels @ slots - 2 * between.sum(axis=-1))
    residual /= abs(to_levels) @ slots + 2 * abs(between).sum(axis=-1)
    error = (EPS + residual.max(axis=-1)) / singular[..., -1]
    return np.log(singular * sizes).sum(axis=-1) / 2, error / 2


def _slavnov(
    levels: Rapidities, slots: np.ndarray, v: Rapidities, u: Rapidities
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S, c, and the logarithm of the factor that makes det S the overlap."""
    (of_v, between_v), (of_u, _) = (_without_diagonal(x.minus(x)) for x in (v, u))
    to_v, to_u, apart = v.minus(levels), u.minus(levels), -v.minus(u)
    # Two states can share a rapidity to the last bit, and S is smooth there.
    apart = np.where(apart == 0, EPS**2, apart)
    ratios = np.prod(apart / of_u.mT, axis=-2, keepdims=True)
    bracket = slots / to_v @ (1 / to_u).mT - 2 * between_v @ (1 / apart)
    columns = slots * np.prod(to_v / to_u, axis=-2, keepdims=True) / to_v**2
    vandermonde = np.log(abs(of_u / of_v)).sum(axis=(-1, -2)) / 2
    return ratios / apart * bracket, columns, vandermonde


def _by_cramer(
    x: np.ndarray, levels: Rapidities, slots: np.ndarray, u: Rapidities
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """N_i, and N_i N_j and b_i† b_j off the diagonal; each over det S."""
    to_levels, over_gaps = -u.minus(levels), _without_diagonal(levels.minus(levels))[1]
    w, held = x * to_levels, x.sum(axis=-2)
    carried = w.mT @ _without_diagonal(u.minus(u))[1]
    exchange, apart = 2 * (carried @ w) * over_gaps, over_gaps != 0
    both = held[..., None] * held[..., None, :] - x.mT @ x - exchange
    pair = w.mT @ (slots / to_levels) + exchange + 2 * carried @ x
    return held, both * apart, pair * apart


def _densities(
    levels: Rapidities, slots: np.ndarray, v: Rapidities, u: Rapidities, log_norms: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The overlap, N_i, N_i N_j and b_i† b_j between normalised states, up to a common phase."""
    matrix, columns, logarithm = _slavnov(levels, slots, v, u)
    rows = 1 / np.maximum(abs(matrix).max(axis=-1), abs(columns).max(axis=-1))[..., None]
    # A failed state has NaN for roots, which LAPACK refuses. Its logarithm stays NaN.
    left, singular, right = np.linalg.svd(np.nan_to_num(matrix * rows, posinf=0, neginf=0))
    sources, back = left.conj().mT @ (columns * rows), right.conj().mT
    logarithm = logarithm - log_norms - np.log(rows).sum(axis=(-1, -2))
    # This shift keeps X of order 1, so that its products do not cancel.
    shift = 2 * np.maximum(singular, abs(sources).max(axis=-1))
    shift[..., :-_MOST_SINGULAR] = 0
    terms = []
    for phase in np.exp(2j * np.pi * np.arange(_MOST_SINGULAR + 1) / (_MOST_SINGULAR + 1)):
        moved = singular + phase * shift
        weight = np.exp(logarithm + np.log(moved).sum(axis=-1)) / (_MOST_SINGULAR + 1)
        found = _by_cramer(back @ (sources / moved[..., None]), levels, slots, u)
        terms.append([weight, *((x.T * weight).T for x in found)])
    return tuple(np.sum(own, axis=0) for own in zip(*terms, strict=True))


def elements(
    terms: Terms, z: np.ndarray, g: float, bras: Rapidities, kets: Rapidities
) -> Transitions:
    """Between the states of the model with distinct levels z. Every level must have a free slot.

    A failed state gives NaN. If `kets` is `bras`, these are the states' energies.
    """
    slots, pairs, is_diagonal = terms.slots, bras.level.shape[-1], kets is bras
    levels = Rapidities(z, 0 * z)
    with np.errstate(all="ignore"):
        of_bras = _log_norm(levels, slots, g, bras)
        of_kets = of_bras if is_diagonal else _log_norm(levels, slots, g, kets)
        log_norms, norm_error = map(np.add, of_bras, of_kets)
        overlap, held, both, pair = _densities(levels, slots, bras, kets, log_norms)
        # The states are real, so what is left after taking out one phase is an error.
        flat = np.concatenate([held, both.reshape(len(held), -1)], axis=1)
        phase = held.sum(axis=1) if is_diagonal else np.sqrt(np.sum(flat**2, axis=1))
        undo = np.exp(-1j * np.angle(phase))
        held, both, pair = ((x.T * undo).T for x in (held, both, pair))
        own = pairs * held - both.sum(axis=-1)
        own_pair = (slots + 1) * held - own
        value = held @ (2 * terms.levels - terms.density.diagonal()) + terms.constant * is_diagonal
        value += 2 * (own @ terms.density.diagonal() + np.sum(both * terms.density, axis=(1, 2)))
        value -= own_pair @ terms.pairing.diagonal() + np.sum(pair * terms.pairing, axis=(1, 2))
        # Each of these vanishes by a sum rule or a symmetry.
        misses = [
            abs(overlap - is_diagonal),
            abs(held.sum(axis=1) - pairs * is_diagonal),
            abs(own - held)[:, slots == 1].max(axis=1, initial=0),
            abs(both - both.mT).max(axis=(1, 2)),
            abs(pair.imag).max(axis=(1, 2)),
            _current_miss(held, pair),
        ]
    # Where rapidities collide, rounding can inflate a norm so far that every element becomes 0.
    # That meets all the sum rules between different states, so the norms' error counts too.
    error = np.max([*misses, norm_error], axis=0)
    return Transitions(value.real, error, np.sum(abs(held) ** 2, axis=1))


def _current_miss(held: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """The commutator of the model with N_j makes the current into level j proportional to N_j."""
    currents = pair.sum(axis=2) - pair.sum(axis=1)
    ratio = np.sum(currents * held.conj(), axis=1) / (np.sum(abs(held) ** 2, axis=1) + EPS**2)
    return abs(currents - ratio[:, None] * held).max(axis=1) / (1 + abs(ratio))
