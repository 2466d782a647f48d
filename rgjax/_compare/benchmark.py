"""The same sweeps on each kind of device at hand: timed, and checked against other arithmetic."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from rgjax import presets
from rgjax._batch.sweep import sweep
from rgjax._compare.reference import followed
from rgjax._limits import ENERGY_TOLERANCE
from rgjax._models.shells import Shells

_GRID = np.arange(1, 301) / 200
_CHECKED = [19, 119, 299]
_ROUNDS = 3


class Workload(NamedTuple):
    """Jittered copies of `shells`, one for each `weight` of the spectra asked for."""

    shells: Shells
    pairs: int
    weight: int
    keep: str = "energy"


def _fence(size: int) -> Shells:
    return Shells(presets.picket_fence(size), np.ones(size, np.int64))


WORKLOADS = {
    "12 levels": Workload(_fence(12), 6, 1),
    "48 levels": Workload(_fence(48), 24, 16),
    "5 shells": Workload(Shells(presets.picket_fence(5), np.array([4, 3, 2, 1, 6])), 7, 8),
    "20 levels, rapidities": Workload(_fence(20), 10, 32, "rapidities"),
}


class Timing(NamedTuple):
    """One workload on one kind of device. Errors are in units of the promised accuracy."""

    workload: str
    spectra: int
    platform: str
    first_seconds: float
    warm_seconds: float
    share_ok: float
    error: float

    @property
    def passed(self) -> bool:
        return self.share_ok >= 0.999 and self.error <= 1


def platforms() -> dict[str, list[Any]]:
    """The CPU, unless JAX was told to leave it out, and the default accelerator."""
    found = {}
    for name in ("cpu", jax.default_backend()):
        try:
            found[name] = jax.local_devices(backend=name)
        except RuntimeError:
            continue
    return found


def _diagonalised(shells: Shells, pairs: int, g: np.ndarray) -> np.ndarray:
    basis = np.array(
        [n for n in np.ndindex(*shells.degeneracy + 1) if sum(n) in (pairs - 1, pairs)]
    )
    upper, lower = basis[basis.sum(axis=1) == pairs], basis[basis.sum(axis=1) < pairs]
    removed = upper - lower[:, None]
    amplitudes = np.sum(removed * np.sqrt(upper * (shells.degeneracy - upper + 1)), axis=2)
    lowering = np.where((removed >= 0).all(axis=2), amplitudes, 0)
    matrices = np.diag(2 * upper @ shells.levels) - g[:, None, None] * (lowering.T @ lowering)
    return np.linalg.eigvalsh(matrices)[:, 0]


def _reference(shells: Shells, pairs: int, g: np.ndarray) -> np.ndarray:
    if (shells.degeneracy > 1).any():
        return _diagonalised(shells, pairs, g)
    found = followed(shells.levels, np.arange(len(shells.levels)) < pairs, g)
    return np.array([found[coupling].energy for coupling in g])


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    found = jax.block_until_ready(call())
    return time.perf_counter() - start, found


def measure(name: str, spectra: int, devices: dict[str, list[Any]]) -> Iterator[Timing]:
    """The last spectrum is held to the reference, and all are held to the first platform's."""
    (centres, slots), pairs, weight, keep = WORKLOADS[name]
    count = max(spectra // weight, 1)
    levels = centres + np.random.default_rng(0).uniform(-0.25, 0.25, (count, len(centres)))
    expected = _reference(Shells(levels[-1], slots), pairs, _GRID[_CHECKED])
    extent = pairs * (2 * np.ptp(levels, axis=1, keepdims=True) + _GRID * slots.sum())
    first = None
    for platform, own in devices.items():
        call = functools.partial(sweep, levels, _GRID, pairs, degeneracy=slots, keep=keep)
        call = functools.partial(call, devices=own)
        seconds, found = _timed(call)
        warm = min(_timed(call)[0] for _ in range(_ROUNDS))
        energy = np.asarray(found.energy)
        first = energy if first is None else first
        allowed = ENERGY_TOLERANCE * (np.abs(energy) + extent)
        apart = np.nan_to_num(np.abs(energy - first) / (2 * allowed))
        misses = np.abs(energy[-1, _CHECKED] - expected) / allowed[-1, _CHECKED]
        error = float(np.max([*misses, apart.max()]))
        yield Timing(
            name, count, platform, seconds, warm, float(np.asarray(found.ok).mean()), error
        )
