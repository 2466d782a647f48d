"""All 184,756 states of the picket fence with L = 20, M = 10, against the traces of H and H².

python -m experiments.whole_spectrum [--g G]
"""

import argparse
import math
import sys

import numpy as np

import rgjax

SIZE, PAIRS = 20, 10


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--g", type=float, default=0.5)
    g = parser.parse_args().g
    levels = rgjax.presets.picket_fence(SIZE)
    found = rgjax.spectrum(levels, g, PAIRS, throw=False)
    energy, ok = np.asarray(found.energy), np.asarray(found.ok)
    print(f"{ok.sum():,} of {math.comb(SIZE, PAIRS):,} ok")

    # Each row of H has this on the diagonal, and M (L − M) entries −g.
    diagonal = np.asarray(found.states) @ (2 * levels) - g * PAIRS
    traces = math.fsum(diagonal), math.fsum(diagonal**2 + g**2 * PAIRS * (SIZE - PAIRS))
    misses = [abs(math.fsum(energy**k) / trace - 1) for k, trace in enumerate(traces, 1)]
    print(f"relative misses: {misses[0]:.1e} for tr H, {misses[1]:.1e} for tr H²")
    return int(not (ok.all() and max(misses) < 1e-12))


if __name__ == "__main__":
    sys.exit(main())
