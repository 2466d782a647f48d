"""Ready-made spectra, as single-particle energies ε in NumPy arrays.

A spectrum without degeneracy is one array. A degenerate one is an `rgjax.Shells`, which unpacks:

>>> import rgjax
>>> levels, degeneracy = rgjax.presets.oscillator_2d(3)
>>> degeneracy.tolist()
[1, 2, 3]
"""

import collections
import math
import numbers

import numpy as np
from numpy.typing import NDArray

from rgjax._errors import InputError
from rgjax._limits import MAX_LEVELS, MAX_PAIRS
from rgjax._models.random_matrices import goe_levels
from rgjax._models.shells import Shells

__all__ = [
    "goe",
    "hydrogen_like",
    "oscillator_2d",
    "p_wave_2d",
    "picket_fence",
    "random",
    "square_lattice",
    "square_well",
    "two_level",
    "well_2d",
]

# The largest side whose distinct levels, about side²/8, stay within MAX_LEVELS.
_MAX_LATTICE_SIDE = 178
_MOST_NUMBERS = 2**28  # in an ensemble that is held whole; `rgjax sweep` streams a larger one


def picket_fence(
    count: int,
) -> NDArray[np.float64]:
    """Return equally spaced levels, ε_j = j + ½ for j = 0 … L − 1.

    Args:
        count: The number of levels L.

    Returns:
        The energies, [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.picket_fence(3).tolist()
        [0.5, 1.5, 2.5]
    """
    return _one_to(count).astype(np.float64) - 0.5


def square_well(
    count: int,
) -> NDArray[np.float64]:
    """Return the levels of the infinite well in one dimension, ε_j = j²/10 for j = 1 … L.

    Args:
        count: The number of levels L.

    Returns:
        The energies, [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.square_well(3).tolist()
        [0.1, 0.4, 0.9]
    """
    return _one_to(count) ** 2 / 10


def hydrogen_like(
    count: int,
) -> NDArray[np.float64]:
    """Return levels that crowd towards zero, ε_j = −2.5/j² for j = 1 … L.

    Args:
        count: The number of levels L.

    Returns:
        The energies, [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.hydrogen_like(2).tolist()
        [-2.5, -0.625]
    """
    return -2.5 / _one_to(count) ** 2


def random(
    count: int,
    seed: int = 0,
    *,
    spectra: int | None = None,
) -> NDArray[np.float64]:
    """Return sorted levels drawn uniformly from [0, L), so that the mean spacing is 1.

    Args:
        count: The number of levels L.
        seed: For the draw.
        spectra: How many spectra B to draw, as in `goe`.

    Returns:
        The energies, [L] or [B, L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.random(3).round(2).tolist()
        [0.12, 0.81, 1.91]
    """
    _check_whole("count", count, 1, MAX_LEVELS)
    _check_whole("seed", seed, 0, 2**64 - 1)
    if spectra is not None:
        _check_whole("spectra", spectra, 1, _MOST_NUMBERS // count)
    shape = (count,) if spectra is None else (spectra, count)
    return np.sort(np.random.Generator(np.random.PCG64(seed)).random(shape)) * count


def goe(
    count: int,
    seed: int = 0,
    *,
    spectra: int | None = None,
) -> NDArray[np.float64]:
    """Return random-matrix levels, as of a small metal grain with an irregular shape.

    They are the middle half of the spectrum of a matrix from the Gaussian orthogonal ensemble.
    Wigner's semicircle is unfolded, so the mean spacing is 1, and on average ε_j = j + ½. Close
    levels repel: the spacings s follow P(s) ≈ (π s/2) exp(−π s²/4).

    Args:
        count: The number of levels L.
        seed: For the draw.
        spectra: How many spectra B to draw, for `sweep`, `lowest` or `chain`. The first is the one
            that the seed gives alone.

    Returns:
        The rising energies, [L] or [B, L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.goe(40, seed=1, spectra=500).shape
        (500, 40)
    """
    _check_whole("count", count, 1, MAX_LEVELS)
    _check_whole("seed", seed, 0, 2**64 - 1)
    if spectra is None:
        return goe_levels(count, seed, range(1))[0]
    _check_whole("spectra", spectra, 1, _MOST_NUMBERS // count)
    return goe_levels(count, seed, range(spectra))


def oscillator_2d(
    count: int,
) -> Shells:
    """Return the harmonic oscillator in two dimensions: ε_j = j with j slots, for j = 1 … L.

    Args:
        count: The number of levels L.

    Returns:
        The energies and their pair slots, each [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.oscillator_2d(3).degeneracy.tolist()
        [1, 2, 3]
    """
    shells = _one_to(count)
    return Shells(shells.astype(np.float64), shells)


def well_2d(
    count: int,
) -> Shells:
    """Return the lowest L shells of the square well in two dimensions, ε = (m² + n²)/2.

    Args:
        count: The number of levels L.

    Returns:
        The energies and their pair slots, each [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.well_2d(3).levels.tolist()
        [1.0, 2.5, 4.0]
    """
    return _lowest_circles(count, first_n=1)


def p_wave_2d(
    count: int,
) -> Shells:
    """Return the lowest L shells of a two-dimensional p + ip superfluid, for the hyperbolic model.

    Spinless fermions in a periodic box have ε = (m² + n²)/2. Each two opposite momenta are one pair
    slot. The momentum zero does not pair, and is left out.

    Args:
        count: The number of levels L.

    Returns:
        The energies and their pair slots, each [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.p_wave_2d(4).degeneracy.tolist()
        [2, 2, 2, 4]
    """
    levels, in_quadrant = _lowest_circles(count, first_n=0)
    return Shells(levels, 2 * in_quadrant)


def _lowest_circles(count: int, first_n: int) -> Shells:
    """ε = (m² + n²)/2 for m ≥ 1 and n ≥ `first_n`."""
    _check_whole("count", count, 1, MAX_LEVELS)
    # As far as MAX_LEVELS needs, more than one whole number in eight is such a sum of squares.
    reach = math.isqrt(8 * count) + 2
    squares = np.arange(reach + 1) ** 2
    sums = np.add.outer(squares[1:], squares[first_n:])
    # Only shells inside the circle of radius `reach` are complete.
    shells, slots = np.unique(sums[sums <= reach**2], return_counts=True)
    return Shells(shells[:count] / 2, slots[:count])


def two_level(
    slots: int,
) -> Shells:
    """Return two shells at ε = ∓½, so with the pair energies ∓1.

    Args:
        slots: The pair slots of each shell.

    Returns:
        The energies and their pair slots, each [2].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.two_level(5).degeneracy.tolist()
        [5, 5]
    """
    _check_whole("slots", slots, 1, MAX_PAIRS)
    return Shells(np.array([-0.5, 0.5]), np.array([slots, slots]))


def square_lattice(
    side: int,
) -> Shells:
    """Return the band of a periodic square lattice, ε = −2 (cos k_x + cos k_y).

    Each momentum is one pair slot. Equal energies are found in exact arithmetic, so accidental
    degeneracies merge and close neighbours stay apart.

    Args:
        side: The sites along each side.

    Returns:
        The distinct energies and their pair slots, each [L].

    Examples:
        >>> import rgjax
        >>> rgjax.presets.square_lattice(4).degeneracy.tolist()
        [1, 4, 6, 4, 1]
    """
    _check_whole("side", side, 1, _MAX_LATTICE_SIDE)
    powers = _powers_of_root_of_unity(side)
    exact_cosines = [powers[k] + powers[-k] for k in range(side)]
    cosines = np.cos(2 * np.pi * np.arange(side) / side)
    slots: collections.Counter[bytes] = collections.Counter()
    energies: dict[bytes, float] = {}
    for kx in range(side):
        for ky in range(side):
            exact = exact_cosines[kx] + exact_cosines[ky]
            key = exact.tobytes()
            slots[key] += 1
            energies.setdefault(key, -2 * (cosines[kx] + cosines[ky]) if exact.any() else 0.0)
    rising = sorted(energies, key=energies.__getitem__)
    return Shells(np.array([energies[k] for k in rising]), np.array([slots[k] for k in rising]))


def _powers_of_root_of_unity(order: int) -> NDArray[np.int64]:
    """Row k is ζ^k, ζ = exp(2πi/order), in the basis 1, ζ, ζ², … where it is unique."""
    from flint import fmpz_poly

    root, minimal = fmpz_poly([0, 1]), fmpz_poly.cyclotomic(order)
    powers = (root**k % minimal for k in range(order))
    return np.array([[int(power[j]) for j in range(minimal.degree())] for power in powers])


def _one_to(count: int) -> NDArray[np.int64]:
    _check_whole("count", count, 1, MAX_LEVELS)
    return np.arange(1, count + 1)


def _check_whole(name: str, value: int, lowest: int, highest: int) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
