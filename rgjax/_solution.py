"""The result of `solve` and `sweep`."""

import dataclasses
from typing import Any

import jax
from jax import Array

from rgjax._labelled import arrays_of, to_dataset
from rgjax._summary import Summarised


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Solution(Summarised):
    """One eigenstate at one or more couplings; a pytree.

    An array of couplings adds a leading axis to each field, and `sweep` another before it. A
    field that was not asked for is None. A failed point is NaN, with `ok` false.

    Attributes:
        energy: The eigenvalue of H, unpaired fermions included.
        lambdas: Λ_j = g Σ_ν 1/(z_j − E_ν), one per level; 0 on a level with no free slot.
        occupations: Mean number of pairs on each level.
        charges: Eigenvalues of the conserved charges, one per level.
        rapidities: The complex pair energies E_ν; along g, each column is one trajectory.
        ok: Whether the point meets the stated accuracy.
        error: Bound on the error of `energy`.
        status: A `Status` code.
        handed_over: Whether the point needed the rapidity engine.
        g: The couplings, as given; in a sweep, the grid that all spectra share.
    """

    energy: Array
    lambdas: Array
    occupations: Array
    charges: Array
    rapidities: Array
    ok: Array
    error: Array
    status: Array
    handed_over: Array
    g: Array

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` with named axes. Needs the `xarray` extra."""
        return to_dataset(arrays_of(self), {})
