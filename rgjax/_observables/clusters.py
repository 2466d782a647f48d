"""Results for a spectrum with very tight clusters, from spectra in which those are opened up.

A state depends analytically on the width of a cluster of fixed shape, down to zero, for as long as
that is small against |g| and the other gaps. Formulas that divide by the gaps do not.
"""

import numpy as np

_TIGHT = 1e-6  # a gap, against |g|
_OPENED = 1e-4  # a cluster's width, against the distance at which the dependence ends
# From 1 … 4 steps to none, by a cubic; and how far a parabola would differ.
STEPS = np.arange(1, 5)
EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])
DISAGREEMENT = np.array([1.0, -3.0, 3.0, -1.0])


def opening(z: np.ndarray, g: float) -> np.ndarray | None:
    """A step in z that widens each tight cluster and keeps its shape; None if there is none."""
    distinct, place = np.unique(z, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf)
    apart = gaps >= _TIGHT * abs(g)
    if apart.all():
        return None
    starts, cluster = np.flatnonzero(apart), np.cumsum(apart) - 1
    offset = distinct - distinct[starts][cluster]
    width = np.maximum.reduceat(offset, starts)[cluster]
    reach = min(abs(g), gaps[apart].min())
    return (_OPENED * reach * offset / np.where(width > 0, width, 1))[place]
