"""Time and peak memory of large problems, on the half-filled picket fence.

    python -m experiments.scaling

Each row runs in a process of its own, whose peak memory includes JAX and the compiler. Times
leave compilation out. A step is a factorisation: one series of Λ, or one Newton step on the roots.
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
from rgjax._numerics.layout import layout_for
from rgjax._pairing.points import Options
from rgjax._pairing.rapidities import newton_steps

# Whether with the rapidities, g and L.
RUNS = (
    (False, 1.5, 512),
    (False, 1.5, 2048),
    (True, 1.5, 512),
    (True, 1.5, 2048),
    (True, 0.4, 512),
    (True, -1.5, 512),
)
GRADIENT_LEVELS = 192
PATIENCE = 600  # seconds for a row
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT / 2**20


def measure(rapidities: bool, g: float, size: int) -> str:
    levels, pairs = rgjax.presets.picket_fence(size), size // 2
    solve = functools.partial(rgjax.solve, levels, pairs=pairs, rapidities=rapidities)
    solve(g=0.0)  # compiles
    run, peak = timed(lambda: solve(g=g), int(size <= 512)), peak_megabytes()
    if rapidities:
        problem = _checks.problem(levels, pairs, None, None, None).problem
        steps = newton_steps(Options(pairs, layout_for(), rapidities=True), problem, np.array([g]))
    else:
        steps = lambda_steps(levels, g)
    return (
        f"{'rapidities' if rapidities else 'energy':11}{g:5}{size:7}{run.warm:9.2f}{int(steps):7}"
        f"{peak:9.0f}{run.result.energy:20.9f}  {run.result.error:.0e}"
    )


def measure_gradient(method: str) -> str:
    levels, g = rgjax.presets.picket_fence(GRADIENT_LEVELS), np.linspace(0.15, 1.5, 10)

    def loss(levels):
        return (rgjax.solve(levels, g, len(levels) // 2, method=method).occupations ** 2).sum()

    value, slope = (timed(functools.partial(jax.jit(f), levels)) for f in (loss, jax.grad(loss)))
    assert np.isfinite(slope.result).all()
    return (
        f"gradient of the occupations, L = {len(levels)}, {len(g)} couplings, method {method}: "
        f"solve {value.warm:.3f} s, gradient {slope.warm:.3f} s, "
        f"{slope.warm / value.warm:.1f} solves, {peak_megabytes():.0f} MB"
    )


def main() -> None:
    print("               g      L  seconds  steps  peak MB              energy  bound")
    rows = [(measure, run) for run in RUNS]
    rows += [(measure_gradient, (method,)) for method in ("auto", "rapidity")]
    for function, arguments in rows:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply_async(function, arguments).get(PATIENCE), flush=True)


if __name__ == "__main__":
    main()
