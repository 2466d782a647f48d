"""A degenerate spectrum, as `rgjax.presets` and `rgjax.read_levels` give it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Shells(NamedTuple):
    """Single-particle energies and the pair slots of each. A preset's are distinct, and rise.

    It serves as the `levels` of any solver, and a list of them as a batch.

    Attributes:
        levels: [L] the energies ε_j.
        degeneracy: [L] the pair slots d_j.
    """

    levels: NDArray[np.float64]
    degeneracy: NDArray[np.int64]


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
