"""The records of a comparison: each trial, and a tally for each strategy at each size."""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

SOLVED, FLAGGED, WRONG = OUTCOMES = ("solved", "flagged", "wrong")
_LABELS = {
    "paper": "paper's route",
    "laguerre": "Laguerre",
    "aberth": "Aberth",
    "secular": "secular matrix",
    "rapidity": "rapidity engine",
    "adam": "Yang–Yang, Adam",
    "lbfgs": "Yang–Yang, L-BFGS",
}
_HEADER = (
    "strategy",
    "M",
    "solved",
    "flagged",
    "wrong",
    "worst root error",
    "iterations",
    "warm, ms",
    "compile, s",
)


class Trial(NamedTuple):
    """One strategy on one problem, named in `preset`. An error is NaN where no roots came back."""

    strategy: str
    preset: str
    pairs: int
    g: float
    outcome: str
    status: str
    root_error: float
    energy_error: float
    iterations: int
    warm_seconds: float
    compile_seconds: float


class Tally(NamedTuple):
    """Counts of outcomes; then the worst error and the medians, over answers not flagged."""

    strategy: str
    pairs: int
    solved: int
    flagged: int
    wrong: int
    root_error: float
    iterations: float
    warm_seconds: float
    compile_seconds: float


def label_of(strategy: str) -> str:
    """Its name in tables and figures. A user's own strategy keeps the name that it was given."""
    return _LABELS.get(strategy, strategy)


def summarise(trials: Sequence[Trial]) -> list[Tally]:
    names = list(dict.fromkeys(trial.strategy for trial in trials))

    def place(trial: Trial) -> tuple[int, int]:
        return names.index(trial.strategy), trial.pairs

    return [_row(list(group)) for _, group in itertools.groupby(sorted(trials, key=place), place)]


def _row(trials: list[Trial]) -> Tally:
    def median(values: Sequence[float]) -> float:
        return statistics.median(values) if values else math.nan

    claimed = [trial for trial in trials if trial.outcome != FLAGGED]
    errors = [math.inf if math.isnan(t.root_error) else t.root_error for t in claimed]
    solved, flagged, wrong = (sum(t.outcome == outcome for t in trials) for outcome in OUTCOMES)
    return Tally(
        trials[0].strategy,
        trials[0].pairs,
        solved,
        flagged,
        wrong,
        max(errors, default=math.nan),
        median([trial.iterations for trial in claimed]),
        median([trial.warm_seconds for trial in claimed]),
        trials[0].compile_seconds,
    )


def as_markdown(rows: Sequence[Tally]) -> str:
    """A table whose columns also line up in a terminal."""

    def cell(value: float, form: str) -> str:
        return "–" if math.isnan(value) else format(value, form)

    lines = [_HEADER] + [
        (
            label_of(row.strategy),
            str(row.pairs),
            str(row.solved),
            str(row.flagged),
            str(row.wrong),
            cell(row.root_error, ".0e"),
            cell(row.iterations, ".0f"),
            cell(1e3 * row.warm_seconds, ".2f" if row.warm_seconds < 0.01 else ".0f"),
            cell(row.compile_seconds, ".1f"),
        )
        for row in rows
    ]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    table = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines]
    table.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "".join(f"| {' | '.join(line)} |\n" for line in table)
