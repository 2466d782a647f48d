"""Count what the search of `lowest` misses without its proof, on random systems.

    python -m experiments.lowest_states [--systems N]

Exits with 1 if a result that claims to be exhaustive differs from exact diagonalisation.
"""

import argparse
import sys

import numpy as np

import rgjax
from tests import exact


def misses(systems: int) -> int:
    rng, points, missed, unproven, wrong = np.random.default_rng(0), 0, 0, 0, 0
    for number in range(systems):
        slots = np.ones(8, int) if number % 2 else rng.integers(1, 4, 5)
        levels = rng.exponential(size=len(slots)).cumsum() ** rng.uniform(0.5, 2)
        particles, count = rng.integers(2, 2 * slots.sum() - 1), rng.choice([1, 3, 10, 20])
        g = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 1)
        expected = exact.multiplets(levels, g, particles, slots)[0][:count]
        alone, proven = (
            rgjax.lowest(levels, g, particles, count, degeneracy=slots, budget=budget)
            for budget in (0, None)
        )
        right = [np.allclose(x.energy, expected, rtol=0, atol=1e-8) for x in (alone, proven)]
        points, missed, unproven = (
            points + 1,
            missed + (not right[0]),
            unproven + ~proven.exhaustive,
        )
        wrong += sum(x.exhaustive and not ok for x, ok in zip((alone, proven), right, strict=True))
        if not right[0]:
            rank = np.argmax(abs(alone.energy - expected) > 1e-8)
            print(f"system {number}, g = {g:.3g}: the search misses state {rank + 1} of {count}")
    print(f"{points} systems: {missed} missed by the search, {unproven} unproven, {wrong} wrong")
    return wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--systems", type=int, default=1000)
    sys.exit(int(misses(parser.parse_args().systems) > 0))
