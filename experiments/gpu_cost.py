"""Model the GPU programs that eager calls run, without a GPU. Nothing here times one.

    python -m experiments.gpu_cost [JOB ...] [--spectra N] [--gigabytes 8] [--force] [--kernels 20]

It needs JAX's CUDA plugin and the assembler `ptxas`, which `make test-cuda` installs. The CPU's and
the host's times are measured. The host's is the whole call, with the GPU's answers replayed.
"""

import argparse
import functools
import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import rgjax
from experiments import cuda_model, stand_in
from experiments.cuda_model import A100, A100_WITH_FREE_ARITHMETIC, CONSUMER_CARD, Cost
from rgjax import presets
from rgjax._compare.workloads import GRID, SPECTRA, WORKLOADS, Workload

_JAX_SHARE = 0.75  # of a card's memory, by default
_ROUNDS = 3


class Job(NamedTuple):
    """A call, and how many spectra or states it solves."""

    call: Callable[[], Any]
    size: int


def _sweep(workload: Workload, spectra: int) -> Job:
    levels = workload.spectra(spectra)
    return Job(functools.partial(workload.sweep, levels), len(levels))


def _minimiser(spectra: int) -> Job:
    levels = WORKLOADS["fence-12"].spectra(spectra // 16)
    return Job(lambda: rgjax.yang_yang.minimise(levels, 0.5, 6, throw=False), len(levels))


_FENCE, _SHELLS = WORKLOADS["fence-12"], WORKLOADS["shells"]
SWEEPS = WORKLOADS | {
    "hyperbolic-12": _FENCE._replace(model="hyperbolic", g=GRID / 7.5),
    "shell-rapidities": _SHELLS._replace(keep="rapidities", weight=8),
    "rapidities-48": Workload(presets.picket_fence(48), 24, weight=32, keep="rapidities"),
}
JOBS: dict[str, Callable[[int], Job]] = {
    **{name: functools.partial(_sweep, x) for name, x in SWEEPS.items()},
    "spectrum": lambda _: Job(lambda: rgjax.spectrum(presets.picket_fence(20), 0.5, 10), 184_756),
    "thermal": lambda _: Job(
        lambda: rgjax.thermal(presets.picket_fence(13), 0.5, 13, np.linspace(0.1, 3, 10)), 212_941
    ),
    "lowest": lambda _: Job(lambda: rgjax.lowest(presets.picket_fence(64), 0.3, 65, count=20), 1),
    "quench": lambda _: Job(lambda: rgjax.quench(presets.picket_fence(12), 0.4, 6, GRID), 924),
    "minimise": _minimiser,
    "solve": lambda _: Job(lambda: rgjax.solve(_FENCE.levels, GRID, 6, rapidities=True), 1),
}


def _seconds(call: Callable[[], Any], before: Callable[[], None] = lambda: None) -> float:
    """The best of a few warm calls."""
    best = np.inf
    for _ in range(_ROUNDS + 1):
        before()
        start = time.perf_counter()
        jax.block_until_ready(call())
        best = min(best, time.perf_counter() - start)
    return best


def modelled(job: Job, gigabytes: float, force: bool, listed: int) -> dict[str, Any]:
    """Times are in µs for each spectrum or state."""
    with (
        stand_in.as_gpu(_JAX_SHARE * 1e9 * gigabytes) as recorded,
        jax.default_device(stand_in.STAND_IN if force else None),
    ):
        ok = float(np.mean(np.asarray(job.call().ok)))
        used = [program for program in recorded.values() if program.answers]

        def rewind() -> None:
            for program in used:
                program.replayed = iter(program.answers)

        host = _seconds(job.call, rewind)
    if not used:
        return {"size": job.size, "ok": ok, "device": "cpu", "cpu": 1e6 * host / job.size}
    with jax.default_device(stand_in.HOST):
        cpu = _seconds(job.call)
    cost = sum((program.cost() for program in used), Cost())
    link = sum(program.transferred for program in used) / cuda_model.LINK_BYTES_PER_SECOND
    for kernel in sorted(cost.kernels, key=lambda x: -x.seconds(A100))[:listed]:
        print(f"{kernel.seconds(A100) / cost.seconds(A100):6.1%} {kernel}")
    times = {
        "cpu": cpu,
        "A100 without arithmetic": cost.seconds(A100_WITH_FREE_ARITHMETIC),
        "A100": cost.seconds(A100),
        "consumer card": cost.seconds(CONSUMER_CARD),
        "transfers": link,
        "host": host,
    }
    need = max(program.memory for program in used)
    return {
        "size": job.size,
        "ok": ok,
        "device": "modelled gpu",
        **{name: 1e6 * seconds / job.size for name, seconds in times.items()},
        "gain": cpu / (times["A100"] + link + host),
        "kernels": cost.launches,
        "library calls": cost.library_calls,
        "stalls": cost.stalls,
        "calls": sum(len(program.answers) for program in used),
        "gigabytes a block": need / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=f"{', '.join(JOBS)}; all by default")
    add("--spectra", type=int, default=SPECTRA, help="in the easiest sweep; the others take fewer")
    add("--gigabytes", type=float, default=40, help="the card's memory")
    add("--force", action="store_true", help="use the GPU even where rgjax would not")
    add("--kernels", type=int, default=0, help="list so many of the dearest")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"no job is called {unknown.pop()}; there are {', '.join(JOBS)}")
    if arguments.spectra < 16 or not arguments.gigabytes > 0:
        parser.error("--spectra must be at least 16, and --gigabytes positive")
    for name in arguments.jobs or JOBS:
        job = JOBS[name](arguments.spectra)
        found = modelled(job, arguments.gigabytes, arguments.force, arguments.kernels)
        rounded = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in found.items()}
        print(json.dumps({"job": name, **rounded}), flush=True)


if __name__ == "__main__":
    main()
