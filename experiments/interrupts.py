"""Send Ctrl-C to commands at random moments, and see how they stop.

    python -m experiments.interrupts [--count 20] [--seed 0] [--latest SECONDS]

Exits with 1 unless each ends within two seconds, with status 130 and only whole files.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rgjax
from experiments.timed_worker import CHECKOUT

CONFIGS = {
    "run": 'levels = "picket-fence:1024"\npairs = 512\ng = 0.4',
    "sweep": 'levels = "picket-fence:12"\npairs = 6\ng = { start = 0, stop = 1, count = 300 }\n'
    'keep = ["occupations"]\nensemble = { kind = "jitter", width = 0.5, count = 1000000 }',
    "thermal": 'levels = "picket-fence:2"\nparticles = 2\ng = { start = 0, stop = 1, count = 2000 }'
    "\ntemperature = { start = 0, stop = 1, count = 5000 }",
}
# Started from a background job, the command would inherit its indifference to the signal.
MAIN = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
import rgjax.__main__
"""
COMMANDS = (
    "solve --levels picket-fence:2048 --pairs 1024 --g 1.5",
    *(f"{name} {name}.toml --out out" for name in CONFIGS),
    "solve --levels two-level:4096 --pairs 4096 --g 0.001",
)


def faults_of(command: str, delay: float) -> tuple[float, list[str]]:
    """The seconds to stop, on a signal `delay` after the first line; and what went wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in CONFIGS.items():
            Path(scratch, f"{name}.toml").write_text(text)
        with subprocess.Popen(
            [sys.executable, "-c", MAIN, *command.split()],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": str(CHECKOUT), "RGJAX_CACHE_DIR": f"{scratch}/cache"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                process.stdout.readline()
                time.sleep(delay)
                sent = time.perf_counter()
                process.send_signal(signal.SIGINT)
                printed = process.communicate(timeout=120)[1]
                seconds = time.perf_counter() - sent
            finally:
                process.kill()
        faults = [f"left {path.name}" for path in Path(scratch).rglob("*.partial")]
        faults += [f"status {process.returncode}"] * (process.returncode != 130)
        faults += [printed] * ("Traceback" in printed or not printed.endswith("interrupted\n"))
        out = Path(scratch, "out")
        faults += ["left an empty folder"] * (out.is_dir() and not any(out.iterdir()))
        for path in out.rglob("*.npz"):
            rgjax.load(path)
    return seconds, faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--latest", type=float, default=10)
    arguments = parser.parse_args()
    delays = np.random.default_rng(arguments.seed).uniform(0, arguments.latest, arguments.count)
    clean = 0
    for turn, delay in enumerate(delays):
        command = COMMANDS[turn % len(COMMANDS)]
        seconds, faults = faults_of(command, delay)
        clean += not faults and seconds < 2
        print(f"{command:56} at {delay:4.1f} s: stopped in {seconds:.2f} s", *faults, flush=True)
    print(f"{clean} of {len(delays)} stopped cleanly")
    return int(clean < len(delays))


if __name__ == "__main__":
    sys.exit(main())
