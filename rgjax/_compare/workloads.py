"""The jobs by which `rgjax benchmark` compares devices."""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import presets, yang_yang
from rgjax._limits import ENERGY_TOLERANCE
from rgjax._pairing.solution import Solution
from rgjax._solvers.solve import solve
from rgjax._solvers.sweep import sweep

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

    def sweep(self, levels: np.ndarray, devices: Sequence[jax.Device] | None = None) -> Solution:
        return sweep(
            levels,
            self.g,
            self.pairs,
            keep=self.keep,
            degeneracy=self.degeneracy,
            model=self.model,
            devices=devices,
        )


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


def _swept(workload: Workload, levels: np.ndarray) -> Array:
    return getattr(workload.sweep(levels), workload.keep)


def _first_rows_and_mean(workload: Workload, levels: np.ndarray) -> Array:
    energy = workload.sweep(levels).energy
    return jnp.concatenate([energy[:8], energy.mean(axis=0, keepdims=True)])


def _gradient(workload: Workload, levels: np.ndarray) -> Array:
    return jax.grad(lambda x: jnp.sum(_swept(workload, x) ** 2))(levels)


def _minimised(workload: Workload, levels: np.ndarray) -> Array:
    return yang_yang.minimise(levels, workload.g[0], workload.pairs, throw=False).energy[:, None]


def _solved(workload: Workload, levels: np.ndarray) -> Array:
    return solve(levels[0], workload.g, workload.pairs, throw=False).energy[None]


class Race(NamedTuple):
    """What is timed on a workload's spectra, and how its result is checked.

    Attributes:
        compared: From the result, a row of real numbers for each of the first spectra.
        tolerance: Of those numbers, against the scale of the energy.
        has_reference: Whether they are energies that other arithmetic finds in some seconds.
    """

    workload: Workload
    run: Callable[[Workload, np.ndarray], Array] = _swept
    under_jit: bool = False
    compared: Callable[[np.ndarray], np.ndarray] = np.asarray
    tolerance: float = ENERGY_TOLERANCE
    has_reference: bool = True


def _half_filled(levels: int, g: float, weight: int) -> Workload:
    return Workload(presets.picket_fence(levels), levels // 2, weight, g=np.array([g]))


JOBS = {
    "fence-12": Race(WORKLOADS["fence-12"]),
    "rapidities-12": Race(
        WORKLOADS["rapidities-12"]._replace(weight=8),
        compared=lambda rapidities: rapidities.sum(axis=-1).real,
        tolerance=1e-8,
    ),
    "shells": Race(WORKLOADS["shells"]._replace(weight=8)),
    "fence-64": Race(WORKLOADS["fence-64"]._replace(weight=32)),
    "poisson-32": Race(WORKLOADS["poisson-32"]._replace(weight=32)),
    "states-256": Race(_half_filled(256, 0.3, weight=512), has_reference=False),
    "mean-12": Race(
        WORKLOADS["fence-12"], _first_rows_and_mean, under_jit=True, compared=lambda rows: rows[:-1]
    ),
    "gradient-32": Race(
        _half_filled(32, 0.4, weight=16)._replace(keep="occupations"),
        _gradient,
        under_jit=True,
        tolerance=1e-9,
        has_reference=False,
    ),
    "minimise-12": Race(_half_filled(12, 0.7, weight=64), _minimised),
    "one-2048": Race(
        _half_filled(2048, 1.5, weight=sys.maxsize)._replace(jitter=0), _solved, has_reference=False
    ),
}
