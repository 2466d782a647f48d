"""`particles=` against a diagonalisation of every sector, on seeded problems.

    python -m tests.oracles.ground_states --problems 2000

Each family has one shape, so that it compiles once. Its spectra are uniform, disordered, clustered
or partly equal, and each has a coupling of its own, of either sign, over three decades.
"""

import argparse
import collections

import jax
import numpy as np

import rgjax
from tests import exact

# The degeneracies and the number of fermions.
FAMILIES = [
    ((1, 1, 1, 1, 1, 1), 7),
    ((3, 1, 2), 6),
    ((1, 1, 1, 1, 1, 1), 6),
    ((2, 4, 1, 2), 5),
    ((1, 1, 1, 1, 1, 1, 1), 3),
    ((4, 4), 4),
    ((2, 1, 3, 2), 11),
    ((1, 2, 1, 2, 1), 8),
]


def draw(rng, size, model):
    """Positive levels in any order, and a coupling."""
    gaps = rng.exponential(size=size) ** rng.choice([0, 1, 1, 3]) + 1e-6
    if rng.random() < 0.25:
        gaps[rng.integers(1, size)] = 0
    levels = rng.permutation(np.cumsum(gaps))
    unit = 2 * levels.mean() if model == "hyperbolic" else 1
    return levels, rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 1) / unit


def verdicts(slots, particles, model, count, ways=("eager", "vmap", "jit"), seed=0):
    """How many points are right, flagged or wrong: eagerly, in one `vmap`, and under `jit`."""
    rng = np.random.default_rng([seed, particles, *slots])
    levels, g = map(
        np.array, zip(*(draw(rng, len(slots), model) for _ in range(count)), strict=True)
    )

    def solve(levels, g):
        found = rgjax.solve(
            levels, g, particles=particles, degeneracy=slots, model=model, throw=False
        )
        return found.energy, found.ok, found.exhaustive, found.state, found.blocked

    calls = {
        "eager": lambda: map(solve, levels, g),
        "vmap": lambda: zip(*map(np.asarray, jax.vmap(solve)(levels, g)), strict=True),
        "jit": lambda: map(jax.jit(solve), levels, g),
    }
    ways = {way: list(calls[way]()) for way in ways}
    tally = collections.Counter()
    for k in range(count):
        lowest = exact.multiplets(levels[k], g[k], particles, slots, model)[0][0]
        tolerance = 2e-11 * exact.scale(levels[k], g[k], particles / 2, lowest, slots, model)
        for way, results in ways.items():
            energy, ok, exhaustive, state, blocked = map(np.asarray, results[k])
            named = {"degeneracy": slots, "state": state, "blocked": blocked, "model": model}
            verdict = "flagged"
            if ok:
                again = rgjax.solve(levels[k], g[k], particles=particles, **named).energy
                is_right = max(abs(energy - lowest), abs(again - lowest)) <= tolerance
                verdict = ("right" if exhaustive else "right, unproven") if is_right else "WRONG"
            if verdict in ("flagged", "WRONG"):
                print(
                    way, verdict, model, slots, particles, levels[k].tolist(), g[k], energy, lowest
                )
            tally[way, verdict] += 1
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=2000)
    each, total = -(-parser.parse_args().problems // (2 * len(FAMILIES))), collections.Counter()
    for family in FAMILIES:
        for model in ("rational", "hyperbolic"):
            total += (tally := verdicts(*family, model, each))
            print(family, model, dict(tally), flush=True)
    print(dict(total))
    raise SystemExit(any(verdict == "WRONG" for _, verdict in total))
