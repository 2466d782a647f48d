"""Time a sampled curve of 50 temperatures on the half-filled picket fence, and give its errors.

RGJAX_CACHE_DIR=$(mktemp -d) python -m experiments.grain_curves LEVELS G HOTTEST
"""

import resource
import sys
import time

import numpy as np

import rgjax


def main(size: float = 64, g: float = 0.224, hottest: float = 2.5) -> None:
    levels, start = np.arange(size) - (size - 1) / 2, time.perf_counter()
    found = rgjax.thermal(levels, g, int(size), np.linspace(hottest / 50, hottest, 50))
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"L = {size:g}, g = {g}, T up to {hottest:g}: {found.state_count:,} states, "
        f"{seconds:.0f} s, {time.process_time():.0f} CPU s, {usage.ru_maxrss / 2**20:.2f} GB"
    )
    for name in ("energy", "heat_capacity", "entropy", "susceptibility"):
        print(f"  largest error of the {name}: {getattr(found, f'{name}_error').max():.2g}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
