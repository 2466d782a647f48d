"""The Yang–Yang minimiser on random states, against `solve`.

    python -m experiments.minimiser [--count N] [--optimizer NAME]

Exits with 1 if a result that is `ok` misses the energy or the rapidities of `solve`.
"""

import argparse
import collections
import sys

import numpy as np

import rgjax
from rgjax.yang_yang import minimise

SIZE, PAIRS, COUPLINGS = 12, 6, 2


def is_wrong(found, expected, levels, slots, g):
    extent = 2 * np.ptp(levels[slots > 0]) + abs(g) * slots.sum()
    roots, known = np.asarray(found.rapidities), np.asarray(expected.rapidities)
    # Colliding roots have few digits; another state's would be off by far more.
    apart = abs(roots[..., None] - known[..., None, :]).min(axis=-1).max(axis=-1) > 1e-4 * extent
    miss = abs(found.energy - expected.energy)
    scale = abs(expected.energy) + roots.shape[-1] * extent
    off = (miss > 1e-11 * scale) | (miss > found.error + expected.error + 1e-15 * scale)
    return np.asarray(found.ok & expected.ok & (apart | off))


def random_problem(rng, pairs):
    kind = rng.integers(4)
    gaps = [np.ones(SIZE), rng.exponential(size=SIZE), 10 ** rng.uniform(-3, 0, SIZE)][kind % 3]
    slots = rng.integers(1, 5, SIZE) * (np.arange(SIZE) < 6) if kind == 3 else np.ones(SIZE, int)
    levels = gaps.cumsum() + (kind == 3) * rng.uniform(0, 0.9, SIZE)
    owners = np.repeat(np.arange(SIZE), slots)
    filled = owners[:pairs] if rng.random() < 0.15 else rng.permutation(owners)[:pairs]
    g = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.3, 0.5, COUPLINGS) * gaps.mean()
    return levels, g, {"degeneracy": slots, "state": np.bincount(filled, minlength=SIZE)}


def states(count: int, optimizer: str) -> int:
    rng, statuses, wrong, unchecked, steps = (
        np.random.default_rng(0),
        collections.Counter(),
        0,
        0,
        [],
    )
    for number in range(count):
        pairs = PAIRS
        levels, g, counts = random_problem(rng, pairs)
        expected = rgjax.solve(levels, g, pairs, rapidities=True, throw=False, **counts)
        found = minimise(levels, g, pairs, optimizer=optimizer, throw=False, **counts)
        statuses.update(rgjax.Status(int(code)).name for code in found.status)
        if (misses := is_wrong(found, expected, levels, counts["degeneracy"], g)).any():
            print(f"state {number} is wrong at g = {g[misses]}", flush=True)
        wrong, unchecked = wrong + misses.sum(), unchecked + np.sum(~expected.ok)
        steps.append(int(found.iterations.sum()))
    print(f"{optimizer}: {count} states; points {dict(statuses)}; {wrong} wrong, {unchecked} not")
    print(f"checked; steps for a state: median {np.median(steps):.0f}, mean {np.mean(steps):.0f}")
    return wrong


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--optimizer", default="lbfgs")
    given = parser.parse_args()
    sys.exit(int(states(given.count, given.optimizer) > 0))
