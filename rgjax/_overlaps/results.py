"""The results of the overlaps, amplitudes and matrix elements."""

from jax import Array

from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type


class _BetweenCouplings(Result):
    _grids = ("g", "other_g")

    def _grid_rank(self, name: str) -> int | None:
        """Two arrays of couplings go in pairs, and so share the axis of the first."""
        is_shared = name == "other_g" and super()._grid_rank("g")
        return 0 if is_shared else super()._grid_rank(name)


@result_type
class Overlap(_BetweenCouplings):
    """One number, from `overlap` or `fidelity_susceptibility`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        value: NaN unless `ok`.
        ok: Whether it meets the stated accuracy.
        status: A `Status` code.
    """

    _kind = "overlap"

    value: Array = along("g", "other_g")
    ok: Array = along("g", "other_g")
    status: Array = along("g", "other_g")


@result_type
class Amplitudes(Result):
    """A number for each configuration from `amplitudes`, or for each level from `pair_transfer`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        values: [C] or [L]; NaN unless `ok`.
        ok: Whether all of them meet the stated accuracy.
        status: A `Status` code.
    """

    _kind = "amplitudes"
    _grids = ("g", "configuration", "level")

    values: Array = along("g", "configuration", "level")
    ok: Array = along("g")
    status: Array = along("g")

    def _grid_rank(self, name: str) -> int | None:
        """The values run over configurations if there are any, and else over the levels."""
        if name == "g" or not self.inputs:
            return super()._grid_rank(name)
        configurations = self.inputs.get("configurations")
        if name == "level":
            return int(configurations is None)
        return 0 if configurations is None else configurations.ndim - 1


@result_type
class MatrixElements(_BetweenCouplings):
    """Operators between two eigenstates, from `matrix_elements`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        occupations: [L] the elements of the number of pairs on each level.
        pairing: The element of P†P.
        ok: Whether they meet the stated accuracy.
        status: A `Status` code.
    """

    _kind = "matrix-elements"

    occupations: Array = along("g", "other_g", "level")
    pairing: Array = along("g", "other_g")
    ok: Array = along("g", "other_g")
    status: Array = along("g", "other_g")
