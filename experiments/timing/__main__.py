"""Time jobs in fresh processes, beside their rivals and beside a release.

    python -m experiments.timing [--release PYTHON] [--rounds N] GROUP_OR_JOB ...

empty cache   the first call of a process, after its imports
next process  the same, with rgjax's cache filled
JAX's cache   the same, with JAX's own cache filled too
warm          the best later call
cores         CPU time over wall time, in that call
peak MB       the memory of the first process, compiler included

For a command, each call is a whole process. In brackets is the checkout's figure over that row's.
Exits with 1 if a call fails or runs out of time, or if results disagree. Unix only.
"""

import argparse
import contextlib
import dataclasses
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from experiments.timing.jobs import GROUPS, JOBS, Call, Command
from experiments.timing.processes import CHECKOUT, Answer, Installation, ProcessError, start

COLUMNS = ("empty cache", "next process", "JAX's cache", "warm", "cores", "peak MB")
WARM_SECONDS = 5  # No further turn starts once a side's warm calls have taken this long.


@dataclasses.dataclass(eq=False)
class Side:
    """One row of the table: a job on one installation, and the figures of each round."""

    name: str
    installation: Installation
    job: Call | Command
    is_rival: bool = False
    figures: dict[str, list[float]] = dataclasses.field(default_factory=lambda: defaultdict(list))
    answers: list[Answer] = dataclasses.field(default_factory=list)

    def record(self, column: str, answer: Answer) -> None:
        self.figures[column].append(answer.seconds)
        self.answers.append(answer)

    def figure(self, column: str) -> float | None:
        values = self.figures[column]
        if values and column == "warm":
            return min(values) / self.job.count
        return statistics.median(values) if values else None


def measure(sides: list[Side], scratch: Path, options: argparse.Namespace) -> None:
    """One round. The sides take turns, so that a drift in the machine's speed touches all alike."""
    job, ours = sides[0].job, [side for side in sides if not side.is_rival]

    def started(side: Side, jax_cache: bool) -> contextlib.AbstractContextManager:
        folder = scratch / str(sides.index(side))
        return start(side.installation, side.job, folder, jax_cache, options.limit)

    jitted = isinstance(job, Call) and "jax.jit" in job.setup
    for side in ours:
        with started(side, jax_cache=jitted) as call:
            side.record("empty cache", call())
        side.figures["peak MB"].append(side.answers[-1].peak_megabytes)
    if job.once:
        return
    if jitted:
        for side in ours:
            with started(side, jax_cache=True) as call:
                side.record("JAX's cache", call())
    with contextlib.ExitStack() as running:
        calls = []
        for side in sides:
            calls.append(running.enter_context(started(side, jax_cache=False)))
            side.record("empty cache" if side.is_rival else "next process", calls[-1]())
        measure_warm(sides, calls, options)


def measure_warm(
    sides: list[Side], calls: list[Callable[..., Answer]], options: argparse.Namespace
) -> None:
    if options.warm_up and isinstance(sides[0].job, Call):
        for side, call in zip(sides, calls, strict=True):
            made = call(options.warm_up, options.warm_up_seconds).calls
            if made < options.warm_up:
                print(f"{side.name}: the warm-up ran out of time at {made} calls", file=sys.stderr)
    turns = []
    for _ in range(options.repeats):
        # A quick call is repeated at once, since a process that has just woken runs slowly.
        turns.append([call(20, 0.1) for call in calls])
        if np.sum([[x.seconds for x in turn] for turn in turns], axis=0).max() > WARM_SECONDS:
            break
    for side, answers in zip(sides, zip(*turns, strict=True), strict=True):
        best = min(answers, key=lambda answer: answer.seconds)
        side.record("warm", best)
        side.figures["cores"].append(best.cpu_seconds / best.seconds)


def difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest, relative to the largest entry, over the points that neither has flagged."""
    if found.shape != expected.shape or not (both := np.isfinite(found - expected)).any():
        return np.inf
    return float(np.abs(found - expected)[both].max() / np.abs(expected[both]).max())


def with_unit(seconds: float) -> str:
    factor, unit = (1, "s") if seconds >= 0.1 else (1e3, "ms") if seconds >= 1e-4 else (1e6, "µs")
    return f"{factor * seconds:.3g} {unit}"


def cell(column: str, side: Side, checkout: Side) -> str:
    figure = side.figure(column)
    if figure is None:
        return ""
    if column == "cores":
        return f"{figure:.1f}"
    text = f"{figure:.0f}" if column == "peak MB" else with_unit(figure)
    if side is checkout:
        return text
    ratio = checkout.figure(column) / figure
    return f"{text} ({ratio:.2f})" if ratio >= 0.5 else f"{text} (1/{1 / ratio:.1f})"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def report(name: str, side: Side, checkout: Side) -> bool:
    """Print the side's row, and return whether each of its results agrees with the checkout's."""
    expected, last = checkout.answers[0].value, side.answers[-1]
    notes, agrees = [last.note], True
    if flagged := max(np.count_nonzero(~np.isfinite(x.value)) for x in side.answers):
        notes.append(f"{flagged} of {last.value.size} flagged")
    if side.job.tolerance is not None:
        if side.is_rival:
            expected = expected[: len(last.value)]  # It may solve only the first few problems.
        miss = max(difference(answer.value, expected) for answer in side.answers)
        agrees = miss <= side.job.tolerance
        if side is not checkout or not agrees:
            notes.append(f"agrees to {miss:.0e}" if agrees else f"DISAGREES by {miss:.0e}")
    cells = (cell(column, side, checkout) for column in COLUMNS)
    print_row(name, side.name, *cells, "; ".join(filter(None, notes)))
    return agrees


def run(name: str, installations: dict[str, Installation], options: argparse.Namespace) -> bool:
    job, checkout = JOBS[name], installations["checkout"]
    sides = [Side(label, installation, job) for label, installation in installations.items()]
    if not options.no_rivals:
        for label, rival in job.rivals.items():
            if checkout.program or "paper_program" not in getattr(rival, "call", ""):
                sides.append(Side(label, checkout, rival, is_rival=True))
    try:
        for _ in range(options.rounds):
            with tempfile.TemporaryDirectory() as scratch:
                measure(sides, Path(scratch), options)
    except ProcessError as error:
        print_row(name, *[""] * (len(COLUMNS) + 1), f"FAILED: {error}")
        return False
    agreements = [report(name, side, sides[0]) for side in sides]
    return all(agreements)


def parsed(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.timing",
        description=__doc__,
        epilog="\n".join(f"{group}: {' '.join(jobs)}" for group, jobs in GROUPS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="+", metavar="GROUP_OR_JOB", help="from the list below")
    add("--release", metavar="PYTHON", help="another installation's interpreter, or source folder")
    add("--program", metavar="PATH", type=Path, help="a binary of the paper's program, as a rival")
    add("--no-rivals", action="store_true", help="time only the checkout and the release")
    add("--rounds", type=int, default=1, help="of everything; the median of first calls counts")
    add("--repeats", type=int, default=5, help=f"warm turns, until they take {WARM_SECONDS} s")
    add("--warm-up", type=int, default=0, metavar="N", help="untimed calls before the warm ones")
    add("--warm-up-seconds", type=float, default=30, help="after which a warm-up ends early")
    add("--limit", type=float, default=600, help="seconds that any one call may take")
    options = parser.parse_args(words)
    if unknown := set(options.names) - set(GROUPS) - set(JOBS):
        parser.error(f"no group or job is named {unknown.pop()}; --help lists them")
    if min(options.rounds, options.repeats) < 1 or options.warm_up < 0:
        parser.error("--rounds and --repeats must be at least 1, and --warm-up at least 0")
    if options.program and not options.program.is_file():
        parser.error(f"{options.program} is not a file; build the paper's program first")
    return options


def main(words: list[str] | None = None) -> int:
    options = parsed(words)
    installations = {"checkout": Installation(sys.executable, CHECKOUT, options.program)}
    if options.release:
        installations["release"] = Installation.at(options.release)
    try:
        packages = {name: each.prepare(options.limit) for name, each in installations.items()}
    except ProcessError as error:
        sys.exit(str(error))
    if packages.get("release") == packages["checkout"]:
        sys.exit(f"{options.release} imports this checkout; name another installation")
    for name, package in packages.items():
        print(f"{name}: {package}")
    print()
    print_row("job", "side", *COLUMNS, "notes")
    print_row(*["---"] * (len(COLUMNS) + 3))
    names = dict.fromkeys(job for name in options.names for job in GROUPS.get(name, [name]))
    sound = [run(name, installations, options) for name in names]
    return int(not all(sound))


if __name__ == "__main__":
    sys.exit(main())
