"""Time and peak memory against L, for each engine on the half-filled picket fence.

    python -m experiments.scaling

Each size runs in a process of its own, whose peak memory includes JAX and the compiler. A step is
a factorisation: one series of the Λ engine, or one Newton iteration of the rapidity engine.
"""

import functools
import multiprocessing
import resource
import sys

import jax
import numpy as np

import rgjax
from experiments.benchmark import lambda_steps, timed
from rgjax import _checks
from rgjax._solvers import rapidities as rapidity_engine

RUNS = (
    ("lambda", 1.5, (128, 256, 512, 1024, 2048)),
    ("rapidity", 1.5, (64, 128, 256)),
    ("auto", -1.5, (512,)),
)
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def measure(method: str, g: float, size: int) -> tuple[float, ...]:
    levels, pairs = rgjax.presets.picket_fence(size), size // 2
    solve = functools.partial(rgjax.solve, levels, pairs=pairs, method=method)
    solve(g=0.0)  # compiles
    run = timed(lambda: solve(g=g), int(size <= 256))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT / 2**20
    if method == "lambda":
        steps = lambda_steps(levels, g)
    else:
        problem = _checks.problem(levels, pairs, None, None, None).problem
        count = jax.jit(rapidity_engine.newton_iterations, static_argnums=2)
        steps = int(count(problem, np.array([g]), pairs))
    return run.warm, steps, peak, float(run.result.energy), float(run.result.error)


def main() -> None:
    print("method        g      L  seconds  steps  ms/step  peak MB                energy  bound")
    for method, g, sizes in RUNS:
        per_step = []
        for size in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, steps, peak, energy, error = pool.apply(measure, (method, g, size))
            per_step.append(1e3 * seconds / steps)
            print(
                f"{method:9}{g:6}{size:7}{seconds:9.2f}{steps:7}{per_step[-1]:9.2f}{peak:9.0f}"
                f"{energy:22.9f}  {error:.0e}",
                flush=True,
            )
        if len(sizes) > 1:
            power = np.polyfit(np.log(sizes), np.log(per_step), 1)[0]
            print(f"{method}: time per step grows as L^{power:.2f}")


if __name__ == "__main__":
    main()
