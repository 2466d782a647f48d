"""A job on the host's cores and on a GPU: timed, and checked against other arithmetic.

Each side runs this module in a process of its own, since nothing else can stop XLA in time.
"""

import functools
import os
import pickle
import subprocess
import sys
import time
from typing import NamedTuple

import jax
import numpy as np

from rgjax._compare.reference import followed
from rgjax._compare.workloads import JOBS
from rgjax._errors import SolveError
from rgjax._models.shells import Shells

_CHECKED = np.array([0.065, 0.4, 1.0])  # shares of the way along the grid
_WARM_CALLS, _LEAST_SHARE_OK = 3, 0.999


class Timing(NamedTuple):
    """One job on one device, with the `values` of the spectra that the host solves too."""

    spectra: int
    first_seconds: float
    seconds_each: float
    share_ok: float
    values: np.ndarray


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


def _hosts_share(levels: np.ndarray) -> np.ndarray:
    """A quarter of the spectra is enough to fill the cores."""
    return levels[: max(len(levels) // 4, 8)]


def _time_here(name: str, spectra: int) -> Timing:
    job, device, seconds = JOBS[name], jax.devices()[0], []
    levels, run = job.workload.spectra(spectra), functools.partial(job.run, job.workload)
    shared, calls = _hosts_share(levels), [jax.jit(run) if job.under_jit else run]
    if device.platform == "cpu":
        levels = shared
        if job.under_jit:
            # A program under `jit` may not fill the cores, so the host tries the eager call too.
            calls.append(run)
    with jax.default_device(device):
        for call in calls:
            for _ in range(1 + _WARM_CALLS):
                start = time.perf_counter()
                found = np.asarray(call(levels))
                seconds.append(time.perf_counter() - start)
    each, share_ok = min(seconds[1:]) / len(levels), float(np.isfinite(found).mean())
    return Timing(len(levels), seconds[0], each, share_ok, job.compared(found)[: len(shared)])


def timed(name: str, spectra: int, on_host: bool, seconds: float) -> Timing:
    """On the host, or else on JAX's default device."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    if on_host:
        environment["JAX_PLATFORMS"] = "cpu"
    command = [sys.executable, "-P", "-m", __name__, name, str(spectra)]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise SolveError(f"no answer in {seconds:g} s; raise --seconds") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace")[-2000:].strip()
        raise SolveError(f"its process ended with status {done.returncode}\n{cause}")
    return Timing(*pickle.loads(done.stdout))


def check(name: str, spectra: int, timing: Timing, host: Timing | None = None) -> None:
    """Hold the values to those of the `host`, and the last spectrum's to the reference."""
    job, values = JOBS[name], timing.values
    workload, g = job.workload, job.workload.g
    levels, slots, pairs = workload.spectra(spectra)[: len(values)], workload.slots, workload.pairs
    extent = pairs * (2 * np.ptp(levels, axis=1, keepdims=True) + np.abs(g) * slots.sum())
    allowed = job.tolerance * (np.abs(values) + extent)
    if timing.share_ok < _LEAST_SHARE_OK:
        raise SolveError(f"only {timing.share_ok:.2%} of the points are ok")
    if host and np.any(np.abs(values - host.values) > 2 * allowed):
        raise SolveError(f"it differs from the host by {np.nanmax(abs(values - host.values)):.1e}")
    if job.has_reference:
        checked = np.unique((_CHECKED * (len(g) - 1)).astype(int))
        expected = _reference(Shells(levels[-1], slots), pairs, g[checked])
        misses = np.abs(values[-1, checked] - expected)
        if not np.all(misses <= allowed[-1, checked]):
            raise SolveError(f"it differs from independent arithmetic by {misses.max():.1e}")


if __name__ == "__main__":
    pickle.dump(tuple(_time_here(sys.argv[1], int(sys.argv[2]))), sys.stdout.buffer)
