"""Time `rgjax run picket-fence` with an empty and a filled compilation cache.

    python experiments/startup.py [--repeats N]

Each figure is the wall time of a whole process. The commands take turns, so that a drift in the
machine's speed touches them alike.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

IMPORTS = ("import jax, matplotlib.pyplot", "import jax, matplotlib")
WARM_UP = "import matplotlib.pyplot, rgjax._cli.app, rgjax._cli.commands.run, rgjax._pairing.solve"


def seconds(arguments: list[str], scratch: Path) -> float:
    environment = os.environ | {"RGJAX_CACHE_DIR": str(scratch / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    # An installed package has its bytecode; a checkout may not.
    environment["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        cwd=scratch,
        env=environment,
        check=True,
        stdout=subprocess.DEVNULL,
    )
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    run = ["-m", "rgjax", "run", "picket-fence"]
    commands = [run, *(["-c", statement] for statement in IMPORTS)]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        seconds(["-c", WARM_UP], scratch)
        cold = seconds(run, scratch)
        rounds = [[seconds(command, scratch) for command in commands] for _ in range(repeats)]
    cached, *imports = (statistics.median(times) for times in zip(*rounds, strict=True))
    print(f"{'rgjax run, cold':32}{cold:6.2f} s")
    print(f"{'rgjax run, cached':32}{cached:6.2f} s  (median of {repeats})")
    for statement, baseline in zip(IMPORTS, imports, strict=True):
        print(f"{statement:32}{baseline:6.2f} s  cached is {cached / baseline:.2f} times this")


if __name__ == "__main__":
    main()
