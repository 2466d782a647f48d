"""A degenerate spectrum, as `rgjax.presets` gives it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Shells(NamedTuple):
    """Distinct single-particle energies in rising order, and the pair slots of each.

    It serves as the `levels` of any function that takes one spectrum and its `degeneracy`.
    """

    levels: NDArray[np.float64]
    degeneracy: NDArray[np.int64]
