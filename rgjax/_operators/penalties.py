"""Terms that vanish on the wanted states, and lift the others above the lowest of those.

Both commute with H and have its form, so every export takes them as it takes H:

    λ (n − N)² − μ (n − N)            for another number n of fermions than N,
    κ Σ_s [N_s (d_s − N_s + 1) − b_s† b_s] = κ Σ_s v_s (2 d_s − v_s + 2)/4
                                      for v_s unpaired fermions in shell s, with N_s = n_s/2.
"""

import numpy as np

from rgjax._operators.terms import Terms

_ROUNDING = 1e-14


def _cost_of_a_fermion(terms: Terms) -> tuple[float, float]:
    """The μ and w for which the lowest energy changes by μ ± w with each fermion that is added.

    Put a fermion, or a pair, into a random vacancy of the ground state, or take a random one out.
    That changes the diagonal energy by the cost of some slot, and removes a share of the hopping
    energy which is at most the largest sum of |G| over a slot's partners.
    """
    used, others = terms.slots > 0, terms.slots - np.eye(len(terms.slots))
    if not used.any():
        return 0.0, 1.0
    own = terms.density.diagonal() - terms.pairing.diagonal()
    least, most = (
        (terms.levels + part(own, 0) + 2 * np.sum(part(terms.density, 0) * others, axis=1))[used]
        for part in (np.minimum, np.maximum)
    )
    hopping = (abs(terms.pairing) @ terms.slots)[used].max()
    middle, width = (most.max() + least.min()) / 2, (most.max() - least.min()) / 2 + hopping
    return float(middle), float(width or abs(middle) or 1)


def at_number(terms: Terms, particles: int, step: int) -> Terms:
    """With every other number lifted, in an operator whose numbers differ by `step`."""
    potential, width = _cost_of_a_fermion(terms)
    # Half of this would do. The rest leaves the other numbers at least `width` higher.
    strength = 2 * width / step
    return terms._replace(
        levels=terms.levels + strength * (1 - 2 * particles) - potential,
        density=terms.density + 2 * strength,
        constant=terms.constant + particles * (strength * particles + potential),
    )


def _may_break_between_slots(terms: Terms) -> bool:
    """False if two unpaired fermions never lie below the best pair on their two slots.

    Then some ground state has at most one slot with a single fermion. That holds for a constant g
    of either sign, in both models.
    """
    own = terms.density.diagonal() - terms.pairing.diagonal()
    # With density terms the other fermions shift the two levels, perhaps until they are equal.
    split = 0 * own if terms.density.any() else terms.levels + own / 2
    gain = np.hypot(split[:, None] - split, terms.pairing)
    cost = (own[:, None] + own) / 2 - terms.density
    return bool((cost > gain * (1 + _ROUNDING))[_has_two_slots(terms)].any())


def _may_break_in_shells(terms: Terms, shell_of: np.ndarray) -> bool:
    """False if the lowest state of pairs spreads them evenly over each shell's slots.

    Under attraction it does, by the theorem of Perron and Frobenius.
    """
    has_shells = np.bincount(shell_of, terms.slots).max() > 1
    return bool(has_shells and (terms.pairing < 0)[_has_two_slots(terms)].any())


def _has_two_slots(terms: Terms) -> np.ndarray:
    return np.outer(terms.slots > 0, terms.slots) > np.eye(len(terms.slots))


def may_break(terms: Terms, shell_of: np.ndarray, *, fermions: bool) -> bool:
    """False if broken pairs cannot lie lowest. With `fermions`, a slot may hold a single one."""
    return _may_break_in_shells(terms, shell_of) or (fermions and _may_break_between_slots(terms))


def keeping_pairs(terms: Terms, shell_of: np.ndarray) -> Terms:
    """With the broken pairs lifted. Levels with the same `shell_of` must be alike."""
    # To pair up a fermion in a shell of d slots costs at most (1 + 3√d) w, and the penalty on it is
    # at least κ (d + 2)/4.
    strength = 6 * _cost_of_a_fermion(terms)[1]
    same, size = shell_of[:, None] == shell_of, np.bincount(shell_of, terms.slots)[shell_of]
    return terms._replace(
        levels=terms.levels + strength * (2 * size + 1) / 4,
        pairing=terms.pairing + strength * same,
        density=terms.density - strength * same / 2,
    )
