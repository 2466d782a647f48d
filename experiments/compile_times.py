"""Time the first and later calls of derivatives and dynamics, in fresh processes, beside a release.

    python -m experiments.compile_times [--release PYTHON] [--repeats 3] [CALL ...]

PYTHON is the interpreter of an environment with the release installed. Times are median seconds
after the import. A `jit` is also timed with JAX's own cache. Exits with 1 if the results differ.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.first_calls import timed

PROGRAM = """
import json, time, jax, jax.numpy as jnp, numpy as np, rgjax
from rgjax import central_spin_dynamics, correlations, lowest, overlap, quench, solve, spectrum
from rgjax.yang_yang import minimise
if folder := {jax_cache!r}:
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.devices()
fence, times = np.arange(12) + 0.5, np.linspace(0, 10, 50)
tin, slots = [-10.6089, -10.2893, -8.7167, -8.6944, -8.8152], [4, 3, 2, 1, 6]
energy = lambda x: solve(x, 0.5, 6).energy
of_shells = lambda pairs: spectrum([0, 1, 2.5], 0.2, pairs, degeneracy=[3, 4, 5]).energy
function, seconds = {function}, []
for _ in range({calls}):
    start = time.perf_counter()
    found = np.asarray(function(fence))
    seconds.append(time.perf_counter() - start)
print(json.dumps([seconds, found.tolist()]))
"""
CALLS = {
    "solve": "energy",
    "grad": "jax.grad(energy)",
    "vmap": "lambda x: jax.vmap(energy)(np.outer(np.linspace(1, 2, 8), x))",
    "hessian": "jax.hessian(energy)",
    "jit-energy": "jax.jit(jax.grad(energy))",
    "jit-occupations": "jax.jit(jax.grad(lambda x: jnp.sum(solve(x, 0.5, 6).occupations ** 2)))",
    "jit-correlations": "jax.jit(jax.grad(lambda x: jnp.sum(correlations(x, 0.5, 6).pair ** 2)))",
    "correlations": "lambda x: correlations(x, 0.5, 6).pair",
    "overlap": "lambda x: overlap(x, 0.5, 6, other_g=0.3).value",
    "minimise": "lambda x: minimise(x, 0.5, 6).energy",
    "quench-8": "lambda x: quench(x[:8], 0.4, 4, times).pairing",
    "quench-14": "lambda _: quench(np.arange(14) + 0.5, 0.4, 7, times).pairing",
    "spins-6": "lambda _: central_spin_dynamics(0.3, 1 / np.arange(1, 7), times).polarisation",
    "lowest": "lambda _: lowest(tin, 0.2, 14, 3, degeneracy=slots).energy",
    "spectrum": "lambda _: of_shells(6)",
    "spectra": "lambda _: np.concatenate([of_shells(pairs) for pairs in range(1, 12)])",
}
NOT_FOR_THE_RELEASE = ("spectra",)  # which would take it minutes


def row(name: str, release: str | None, repeats: int, scratch: Path) -> bool:
    def run(python: str, cache: str, calls: int, jax_cache: str = "") -> tuple[list, list]:
        program = PROGRAM.format(function=CALLS[name], calls=calls, jax_cache=jax_cache)
        return json.loads(timed(python, program, scratch, cache)[1])

    rounds, agree = [], True
    # In turns, so that a drift in the machine's speed touches all alike.
    for turn in range(repeats):
        cache = str(scratch / f"{name}-{turn}")
        both = str(scratch / f"{name}-{turn}-jax") if name.startswith("jit") else ""
        (first, *later), ours = run(sys.executable, cache, 4, both)
        old, theirs = [np.nan] * 2, ours
        if release and name not in NOT_FOR_THE_RELEASE:
            old, theirs = run(release, f"{cache}-release", 3)
        second = run(sys.executable, cache, 1)[0][0]
        with_jax = run(sys.executable, cache, 1, both)[0][0] if both else np.nan
        rounds.append(
            (first, old[0] / first, second, with_jax, min(later), min(old[1:]) / min(later))
        )
        agree &= np.allclose(ours, theirs, rtol=1e-5, atol=1e-7)
    figures = ("" if np.isnan(x) else f"{x:.3g}" for x in np.median(rounds, axis=0))
    print(f"| {name}{'' if agree else ' DISAGREES'} | {' | '.join(figures)} |", flush=True)
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("calls", nargs="*", metavar="CALL", help=", ".join(CALLS))
    parser.add_argument("--release", metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.calls) - set(CALLS):
        parser.error(f"no call is named {unknown.pop()}")
    print("| call | empty cache | speed-up | next process | with JAX's cache | warm | speed-up |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        # Once, so that no timed process has to write bytecode.
        for python in filter(None, (sys.executable, arguments.release)):
            program = PROGRAM.format(function="energy", calls=1, jax_cache="")
            timed(python, program, Path(folder), "")
        names = dict.fromkeys(arguments.calls or CALLS)
        agreed = [row(x, arguments.release, arguments.repeats, Path(folder)) for x in names]
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
