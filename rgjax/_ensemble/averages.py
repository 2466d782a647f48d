"""The canonical averages, as both the sum and the sample give them."""

from typing import Any, NamedTuple

COLDEST = 1e-100  # stands in for T = 0; its square is still a number
_SHARP_SPIN = 1e-9  # a variance of m that is only rounding, at T = 0


class Averages(NamedTuple):
    """The fields of `Thermal` that have errors."""

    energy: Any
    heat_capacity: Any
    entropy: Any
    free_energy: Any
    pairing_energy: Any
    magnetisation: Any
    susceptibility: Any


def susceptibility(variance: Any, temperature: Any, xp: Any) -> Any:
    """The variance of m over T. At T = 0 that is infinite for a free spin, and otherwise 0."""
    at_zero = xp.where(variance > _SHARP_SPIN, xp.inf, 0.0)
    return xp.where(temperature > 0, variance / xp.maximum(temperature, COLDEST), at_zero)
