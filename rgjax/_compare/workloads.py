"""The sweeps by which devices are compared: timed by `rgjax benchmark`, and modelled for GPUs."""

from typing import Any, NamedTuple

import numpy as np

from rgjax import presets
from rgjax._pairing.solution import Solution
from rgjax._pairing.sweep import sweep

SPECTRA = 16384
GRID = np.arange(1, 301) / 200


class Workload(NamedTuple):
    """Seeded spectra around some `levels`.

    Attributes:
        weight: It takes one spectrum for so many of the easiest workload's.
        jitter: The width of the range that each level moves in; None for Poisson levels instead.
    """

    levels: np.ndarray
    pairs: int
    weight: int = 1
    jitter: float | None = 0.5
    g: np.ndarray = GRID
    degeneracy: np.ndarray | None = None
    keep: str = "energy"
    model: str = "rational"

    @property
    def slots(self) -> np.ndarray:
        return np.ones(len(self.levels), int) if self.degeneracy is None else self.degeneracy

    def spectra(self, easiest: int) -> np.ndarray:
        random, shape = np.random.default_rng(0), (max(easiest // self.weight, 1), len(self.levels))
        if self.jitter is None:
            return random.exponential(size=shape).cumsum(axis=1)
        return self.levels + self.jitter * random.uniform(-0.5, 0.5, shape)

    def sweep(self, levels: np.ndarray, **named: Any) -> Solution:
        named |= {"degeneracy": self.degeneracy, "keep": self.keep, "model": self.model}
        return sweep(levels, self.g, self.pairs, **named)


# The neutron shells above tin-100 (SN100PN: Brown et al., Phys. Rev. C 71, 044317), in MeV.
_TIN, _TIN_SLOTS = np.array([0, 0.32, 1.79, 1.89, 1.91]), np.array([4, 3, 6, 2, 1])

WORKLOADS = {
    "fence-12": Workload(presets.picket_fence(12), 6),
    "rapidities-12": Workload(presets.picket_fence(12), 6, weight=2, keep="rapidities"),
    "shells": Workload(_TIN, 7, weight=2, jitter=0.01, g=GRID / 3, degeneracy=_TIN_SLOTS),
    "fence-64": Workload(presets.picket_fence(64), 32, weight=16),
    "poisson-32": Workload(
        presets.picket_fence(32), 16, weight=16, jitter=None, g=np.linspace(-1.5, 1.5, 61)
    ),
}
