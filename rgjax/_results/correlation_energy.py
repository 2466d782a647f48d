"""The energies of a variational result, and how much of the correlation energy each misses."""

import numpy as np

from rgjax._results.names import Described

_FIELDS = {
    "uncorrelated": "uncorrelated_energy",
    "bound": "energy",
    "corrected": "corrected_energy",
    "exact": "exact_energy",
}
_ROUNDING = 1e-11  # against the energy; a smaller correlation energy is none


def energies_of(saved: Described) -> dict[str, np.ndarray]:
    """Those that the result holds, by the names that tables and figures give them."""
    return {name: saved.arrays[field] for name, field in _FIELDS.items() if field in saved.arrays}


def missed_share(saved: Described, energy: np.ndarray) -> np.ndarray:
    """(E − exact)/(uncorrelated − exact); NaN where there is no correlation, as in a full shell."""
    whole = saved.uncorrelated_energy - saved.exact_energy
    is_correlated = whole > _ROUNDING * abs(saved.exact_energy)
    return (energy - saved.exact_energy) / np.where(is_correlated, whole, np.nan)
