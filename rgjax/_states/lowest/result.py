"""The result of `lowest`."""

from jax import Array

from rgjax._results.base import Result, along, stored
from rgjax._results.pytree import result_type


@result_type
class Lowest(Result):
    """K states by rising energy, from `lowest`.

    An array of couplings adds a leading axis [G] to each field. A batch of spectra adds [B] before
    it, except to `g`.

    Attributes:
        energy: [K]; NaN where not `ok`.
        multiplicity: [K] the ways to place the unpaired fermions. Floats if one is above 2⁶³.
        states: [K, L] the pairs on each level at g = 0; each row is a `state` for `solve`.
        blocked: [K, L] the unpaired fermions; each row is a `blocked` for `solve`.
        exhaustive: Whether it is proven that no lower state is missing.
        ok: [K] whether the energy, and those of the states that the search met, are accurate.
        error: [K] a bound on the error of `energy`.
        status: [K] a `Status` code.
        g: The couplings, as given.
    """

    _kind = "scheme"
    _of_spectra = True

    energy: Array = along("g", "rank")
    multiplicity: Array = along("g", "rank")
    states: Array = along("g", "rank", "level")
    blocked: Array = along("g", "rank", "level")
    exhaustive: Array = along("g")
    ok: Array = along("g", "rank")
    error: Array = along("g", "rank")
    status: Array = along("g", "rank")
    g: Array = along("g")

    def table(self) -> str:
        """Return the states of one spectrum as `rgjax lowest` prints them, with their orbits."""
        return stored(self).table()
