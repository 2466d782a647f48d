"""Force `thermal` or `level_density` to sample where the sum is known, and test the error bars.

python -m tests.oracles.error_bars [--runs 240] [--samples 1024] [--of level_density]

Each run draws a new problem of one of the `KINDS`, and has a seed of its own. A value whose error
is only rounding is exact, and is counted apart.
"""

import argparse
from collections import defaultdict

import numpy as np

import rgjax

QUANTITIES = (
    "energy",
    "heat_capacity",
    "entropy",
    "free_energy",
    "pairing_energy",
    "magnetisation",
    "susceptibility",
)
KINDS = (
    "attraction",
    "repulsion",
    "shells",
    "clusters",
    "cold",
    "field",
    "strong",
    "hyperbolic",
)
_SHELLS = ([4, 3, 2, 1, 6], [2, 2, 3, 2, 3])
_ROUNDING = 1e-8


def problem(kind: str, random: np.random.Generator, size: int = 12) -> tuple[dict, dict]:
    """The arguments that both functions take, and those of `thermal` alone."""
    levels = np.arange(size) + random.uniform(-0.4, 0.4, size)
    given = {"g": random.uniform(0.15, 0.6), "particles": size + int(random.integers(2))}
    warm = {"temperature": np.geomspace(0.25, 4, 7) * random.uniform(0.8, 1.25)}
    either_sign = random.choice([-1, 1])
    if kind == "repulsion":
        given["g"] = -random.uniform(0.2, 2)
    elif kind == "shells":
        given["degeneracy"] = _SHELLS[random.integers(len(_SHELLS))]
        levels = random.uniform(0, 3, len(given["degeneracy"]))
        given["g"] = either_sign * random.uniform(0.05, 0.3)
        warm["field"] = random.choice([0, 0.2])
    elif kind == "clusters":
        centres = np.repeat(3.0 * np.arange(size // 3), 3)
        levels = centres + 10 ** random.uniform(-2, -0.7) * random.normal(size=size)
        given["g"] *= either_sign
    elif kind == "cold":
        given["g"] *= either_sign
        warm["temperature"] = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3])
    elif kind == "field":
        warm["field"] = either_sign * random.uniform(0.3, 2.5)
    elif kind == "strong":
        given["g"] = random.uniform(0.7, 2)
        warm["temperature"] *= 2 * given["g"]
    elif kind == "hyperbolic":
        levels, given["model"] = levels + 1, "hyperbolic"
        given["g"] = either_sign * random.uniform(0.01, 0.06)
    return given | {"levels": levels}, warm


def thermal_run(given: dict, warm: dict, samples: int, seed: int) -> tuple[np.ndarray, ...]:
    """The deviations, errors and flags of all values, each flat."""
    exact = rgjax.thermal(**given, **warm, samples=0)
    found = rgjax.thermal(**given, **warm, samples=samples, seed=seed, throw=False)
    truth, values, errors = (
        np.array([getattr(result, name + end) for name in QUANTITIES])
        for result, end in ((exact, ""), (found, ""), (found, "_error"))
    )
    deviation = np.subtract(values, truth, out=np.zeros_like(values), where=values != truth)
    return deviation.ravel(), errors.ravel(), np.tile(~found.ok, len(QUANTITIES))


def density_run(given: dict, _: dict, samples: int, seed: int) -> tuple[np.ndarray, ...]:
    edges = np.linspace(0, np.random.default_rng(seed).uniform(10, 100), 21)
    exact = rgjax.level_density(**given, edges=edges, samples=0)
    found = rgjax.level_density(**given, edges=edges, samples=samples, seed=seed, throw=False)
    return np.asarray(found.counts - exact.counts), np.asarray(found.counts_error), ~found.ok


def _row(name: str, runs: list[tuple[np.ndarray, ...]]) -> str:
    deviation, error, flagged = map(np.concatenate, zip(*runs, strict=True))
    is_exact = ~flagged & (error < _ROUNDING) & (abs(deviation) < _ROUNDING)
    with np.errstate(divide="ignore"):
        z = abs(deviation[~flagged & ~is_exact]) / error[~flagged & ~is_exact]
    cells = len(runs), len(z), is_exact.sum(), flagged.sum(), f"{np.mean(z <= 2):.1%}"
    return f"| {name} | {' | '.join(map(str, cells))} | {z.max(initial=0):.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=240)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--of", choices=["thermal", "level_density"], default="thermal")
    options = parser.parse_args()
    run, found = thermal_run if options.of == "thermal" else density_run, defaultdict(list)
    for seed in range(options.first, options.first + options.runs):
        kind = KINDS[seed % len(KINDS)]
        found[kind].append(run(*problem(kind, np.random.default_rng(seed)), options.samples, seed))
    print("| kind | runs | values | exact | flagged | within 2 errors | worst |")
    print("| --- " * 7 + "|")
    found["all"] = [one for runs in found.values() for one in runs]
    for kind, runs in found.items():
        print(_row(kind, runs))


if __name__ == "__main__":
    main()
