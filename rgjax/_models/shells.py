"""`Shells`: the levels of a preset or of a file, with all that is known of them."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgjax._errors import InputError


# Only these two unpack, and only they are leaves under `jit` and `vmap`.
class _LevelsAndSlots(NamedTuple):
    levels: NDArray[np.float64]
    degeneracy: NDArray[np.int64]


class Shells(_LevelsAndSlots):
    """Single-particle energies and the pair slots of each: `Shells(levels, degeneracy)`.

    A preset's are distinct, and rise; a file's are in its order. It serves as the `levels` of any
    solver, and a list of them as a batch. A function that takes a state takes the file's too.

    Attributes:
        levels: [L] the energies ε_j.
        degeneracy: [L] the pair slots d_j.
        state: A file's pairs on each level, or None.
        blocked: Its unpaired fermions on each level, or None.
        labels: Its orbits, such as "0g7/2", or None.
        notes: How it was read, and what was passed over.
    """

    state: NDArray[np.int64] | None = None
    blocked: NDArray[np.int64] | None = None
    labels: Sequence[str] | None = None
    notes: Sequence[str] = ()
    # A command names the file or the preset in its echo and its titles.
    _source = ""
    _has_degeneracy = True
    # A file's columns of other labels, by which a table of G may name the levels.
    _names: Sequence[Sequence[str]] = ()

    def with_levels(self, levels: ArrayLike) -> "Shells":
        """Return the same shells at other energies, [L] or a batch [B, L]. They may be traced."""
        energies = levels if hasattr(levels, "shape") else np.asarray(levels)
        if energies.shape[-1:] != np.shape(self.degeneracy)[-1:]:
            raise InputError(
                f"levels has shape {energies.shape}, for {len(self.degeneracy)} shells; "
                "give an energy for each"
            )
        return self._replace(levels=energies)

    def __mul__(self, _: object) -> NoReturn:
        # A tuple would repeat itself, and its degeneracies would then pass for a spectrum.
        raise InputError(
            "Shells has no arithmetic; use shells.with_levels(2 * shells.levels) or the like"
        )

    __rmul__ = __truediv__ = __sub__ = __mul__  # type: ignore[misc]

    def __repr__(self) -> str:
        fields = self._asdict() | vars(self)
        shown = (f"{name}={x!r}" for name, x in fields.items() if name[0] != "_" and x is not None)
        return f"Shells({', '.join(shown)})"

    @property
    def _given_degeneracy(self) -> NDArray[np.int64] | None:
        """None if each level has one slot only because its source says nothing of them."""
        return self.degeneracy if self._has_degeneracy else None

    def _replace(self, **fields: object) -> "Shells":  # type: ignore[override]
        own = {"levels": self.levels, "degeneracy": self._given_degeneracy, **vars(self)}
        return shells_of(**own | fields)  # type: ignore[arg-type]

    def _noting(self, *notes: str) -> "Shells":
        return self._replace(notes=[*self.notes, *notes])


LevelFile = Shells
"""Another name for `Shells`, which is what `read_levels` returns."""


def shells_of(
    levels: NDArray[np.float64], degeneracy: NDArray[np.int64] | None = None, **attributes: object
) -> Shells:
    """Shells with any of their further attributes. Without a degeneracy each has one slot."""
    slots = np.ones(np.shape(levels)[-1], np.int64) if degeneracy is None else degeneracy
    shells = Shells(levels, slots)
    vars(shells).update(attributes, _has_degeneracy=degeneracy is not None)
    return shells
