"""A word of warning before a job that would take hours.

The times are rough ones for two cores, scaled up from the large systems of docs/benchmarks.md.
"""

import warnings

_LONG_SECONDS = 1800
_MOST_PAIRS_SIDE_BY_SIDE = 16
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def energy_seconds(levels: int) -> float:
    """For one state in the Λ engine: some thirty factorisations of an L × L matrix."""
    return 1e-3 + 2e-9 * levels**3


def rapidity_seconds(levels: int, pairs: int) -> float:
    """For one state in the rapidity engine: steps in proportion to M, each an M × M solve."""
    return 2e-3 + 4e-7 * pairs**2 * max(levels, pairs) * (1 + pairs / 1000)


def proof_seconds(levels: int, pairs: int, digits: int) -> float:
    """For one state's rapidities, proven to so many digits in ball arithmetic."""
    return 3e-7 * pairs**2 * (levels + 10 * pairs) * (1 + (digits / 150) ** 1.5)


def listed_state_seconds(levels: int, shell_pairs: int, couplings: int) -> float:
    """For one of many small states that are solved side by side; distinct levels count no pairs."""
    alone = 5e-8 * levels**2 + 1e-5 * shell_pairs * (1 + shell_pairs / 20)
    if shell_pairs > _MOST_PAIRS_SIDE_BY_SIDE:
        alone = rapidity_seconds(levels, shell_pairs)
    # Each further coupling goes on from the one before.
    return alone * (1 + (couplings - 1) / 8)


def spoken(seconds: float) -> str:
    unit, length = next((x for x in _UNITS if seconds >= 2 * x[1]), _UNITS[-1])
    return f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"


def is_long(seconds: float) -> bool:
    return seconds > _LONG_SECONDS


def warn_if_long(seconds: float, what: str, remedy: str) -> None:
    if is_long(seconds):
        warnings.warn(f"{what} may take {spoken(seconds)} on two cores; {remedy}", stacklevel=2)
