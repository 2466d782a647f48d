"""Time `lowest` and `chain` from an empty cache, and count what the search alone misses.

    python -m experiments.lowest_states [--systems N]

Exits with 1 if a result that claims to be exhaustive differs from exact diagonalisation.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

import rgjax
from experiments.first_calls import timed
from tests import exact

TIN = "--levels -10.6089,-10.2893,-8.7167,-8.6944,-8.8152 --degeneracy 4,3,2,1,6 --g 0.2"
COMMAND = "import sys; from rgjax._cli import main; sys.argv[1:] = {!r}.split(); main()"
PROGRAMS = {
    "solve, 15 neutrons": COMMAND.format(f"solve {TIN} --particles 15 --blocked 0,1,0,0,0"),
    "lowest, 15 neutrons": COMMAND.format(f"lowest {TIN} --particles 15"),
    "chain, 1 to 31 neutrons": COMMAND.format(f"chain {TIN} --particles 1:31"),
    "201 fermions, lowest 1 and 20": "import rgjax\nfor count in (1, 20): "
    "rgjax.lowest(rgjax.presets.picket_fence(200), 0.3, 201, count)",
}


def times(repeats: int) -> None:
    seconds: dict[str, list[float]] = {name: [] for name in PROGRAMS}
    with tempfile.TemporaryDirectory() as scratch:
        for turn in range(repeats):
            for number, (name, program) in enumerate(PROGRAMS.items()):
                cache = f"{scratch}/{turn}-{number}"
                seconds[name].append(timed(sys.executable, program, Path(scratch), cache)[0])
    for name, values in seconds.items():
        print(f"{name}: {statistics.median(values):.1f} s", flush=True)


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
    parser.add_argument("--repeats", type=int, default=5, help="of the timings; 0 for none")
    arguments = parser.parse_args()
    if arguments.repeats:
        times(arguments.repeats)
    sys.exit(int(misses(arguments.systems) > 0))
