"""A degenerate spectrum, as `rgjax.presets` and `rgjax.read_levels` give it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgjax._errors import InputError


class Shells(NamedTuple):
    """Single-particle energies and the pair slots of each. A preset's are distinct, and rise.

    It serves as the `levels` of any solver, and a list of them as a batch.

    Attributes:
        levels: [L] the energies ε_j.
        degeneracy: [L] the pair slots d_j.
    """

    levels: NDArray[np.float64]
    degeneracy: NDArray[np.int64]

    def with_levels(self, levels: ArrayLike) -> Self:
        """Return the same shells at other energies, [L] or a batch [B, L]. They may be traced."""
        energies: Any = levels if hasattr(levels, "shape") else np.asarray(levels)
        if energies.shape[-1:] != np.shape(self.degeneracy)[-1:]:
            raise InputError(
                f"levels has shape {energies.shape}, for {len(self.degeneracy)} shells; "
                "give an energy for each"
            )
        return self._replace(levels=energies)

    def __mul__(self, _: Any) -> NoReturn:
        # A tuple would repeat itself, and its degeneracies would then pass for a spectrum.
        raise InputError(
            "Shells has no arithmetic; use shells.with_levels(2 * shells.levels) or the like"
        )

    __rmul__ = __truediv__ = __sub__ = __mul__  # type: ignore[misc]


class LevelFile(Shells):
    """The shells of a file, in its order. A function that takes a state takes the file's too.

    Attributes:
        state: Pairs on each level, or None.
        blocked: Unpaired fermions on each level, or None.
        labels: The orbits, such as "0g7/2", or None.
        notes: How the file was read, and what was passed over.
    """

    state: NDArray[np.int64] | None = None
    blocked: NDArray[np.int64] | None = None
    labels: Sequence[str] | None = None
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        more = "".join(f", {name}={x!r}" for name, x in vars(self).items() if x is not None)
        return f"LevelFile(levels={self.levels!r}, degeneracy={self.degeneracy!r}{more})"

    def _replace(self, **fields: Any) -> Self:  # type: ignore[misc, override]
        changed = super()._replace(**fields)
        vars(changed).update(vars(self))
        return changed
