"""Time small jobs in fresh processes, with an empty and a filled cache, beside a release.

    python -m experiments.first_calls [--release PYTHON] [WORKLOAD ...]

PYTHON is the interpreter of an environment with the release installed. Times are the median
seconds of whole processes, the import of JAX included. Exits with 1 if the energies differ.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from math import nan
from pathlib import Path

import numpy as np

from experiments.timed_worker import CHECKOUT

PROGRAM = """
import json, numpy as np, rgjax
tin, slots = [-10.6089, -10.2893, -8.7167, -8.6944, -8.8152], [4, 3, 2, 1, 6]
grid = np.arange(1, 301) / 200
print(json.dumps([np.asarray(found.energy).tolist() for found in {}]))
"""
WORKLOADS = {
    "isotopes": "[rgjax.solve(tin, 0.2, M, degeneracy=slots) for M in range(1, 16)]",
    "fences": "[rgjax.solve(np.arange(L) + 0.5, 0.5, L // 2) for L in range(4, 33, 2)]",
    "shells": "[rgjax.solve(tin, 0.2, 7, degeneracy=slots)]",
    "rapidities": "[rgjax.solve(np.arange(20) + 0.5, grid, 10, rapidities=True)]",
    "fence": "[rgjax.solve(np.arange(12) + 0.5, 0.5, 6)]",
}
LOOPS = ("isotopes", "fences")  # which take the release minutes, so it runs them once
PATIENCE = 900


def timed(python: str, program: str, scratch: Path, cache: str) -> tuple[float, str]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PYTHON"))}
    # An installed package has its bytecode; a checkout may not.
    environment |= {"RGJAX_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    if python == sys.executable:
        environment["PYTHONPATH"] = str(CHECKOUT)
    start = time.perf_counter()
    printed = subprocess.check_output(
        [python, "-c", program], cwd=scratch, env=environment, text=True, timeout=PATIENCE
    )
    return time.perf_counter() - start, printed


def row(name: str, release: str | None, repeats: int, scratch: Path) -> bool:
    program, rounds, agree = PROGRAM.format(WORKLOADS[name]), [], True
    # In turns, so that a drift in the machine's speed touches all alike.
    for turn in range(repeats):
        cache = str(scratch / f"{name}-{turn}")
        first, ours = timed(sys.executable, program, scratch, cache)
        slow = name in LOOPS and turn > 0
        old, theirs = timed(release, program, scratch, "") if release and not slow else (nan, ours)
        second, again = timed(sys.executable, program, scratch, cache)
        rounds.append((old, first, second, timed(sys.executable, "import jax", scratch, "")[0]))
        agree &= ours == again and np.allclose(*map(json.loads, (ours, theirs)), 1e-10, 1e-9)
    old, first, second, bare = np.nanmedian(rounds, axis=0)
    figures = (bare, old, first, old / first, (old - bare) / (first - bare), second, second / bare)
    label = name if agree else f"{name} DISAGREES"
    print(f"| {label} | {' | '.join(f'{x:.2f}' for x in figures)} |", flush=True)
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--release", metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"no workload is called {unknown.pop()}")
    print(
        "| workload | import jax | release | first | speed-up | without import | second | ratio |"
    )
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for python in filter(None, (sys.executable, arguments.release)):
            timed(python, "import rgjax, scipy.linalg; rgjax.solve", scratch, "")
        names = arguments.workloads or WORKLOADS
        agreed = [
            row(name, arguments.release, arguments.repeats, scratch)
            for name in dict.fromkeys(names)
        ]
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
