"""The result of `solve` and `sweep`."""

from jax import Array

from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type


@result_type
class Solution(Result):
    """One eigenstate at one or more couplings, from `solve` or `sweep`.

    An array of couplings adds a leading axis [G] to each field. `sweep` adds [B] before it. A field
    that was not asked for is None. A failed point is NaN, with `ok` false.

    Attributes:
        energy: The eigenvalue of H, unpaired fermions included.
        lambdas: [L] Λ_j = g Σ_ν 1/(z_j − E_ν); 0 on a level with no free slot.
        occupations: [L] the mean number of pairs on each level.
        charges: [L] the eigenvalues of the conserved charges.
        rapidities: [M] the complex pair energies E_ν; along g, each column is one trajectory.
        ok: Whether the point meets the stated accuracy.
        error: A bound on the error of `energy`.
        status: A `Status` code.
        handed_over: Whether the point needed the rapidity engine.
        g: The couplings, as given; in a sweep, the grid that all spectra share.
        state: [L] with `particles` alone, the ground state's pairs on each level at g = 0.
        blocked: [L] its unpaired fermions. Each broken pair leaves a NaN among the `rapidities`.
        exhaustive: Whether it is proven that no state lies lower.
    """

    _kind = "run"
    _of_spectra = True

    energy: Array = along("g")
    lambdas: Array = along("g", "level")
    occupations: Array = along("g", "level")
    charges: Array = along("g", "level")
    rapidities: Array = along("g", "pair")
    ok: Array = along("g")
    error: Array = along("g")
    status: Array = along("g")
    handed_over: Array = along("g")
    g: Array = along("g")
    state: Array = along("g", "level", optional=True)
    blocked: Array = along("g", "level", optional=True)
    exhaustive: Array = along("g", optional=True)

    def _stored_kind(self) -> str:
        return "sweep" if "spectrum" in self.axes["ok"] else self._kind
