"""The trials of each strategy at each size, as one row."""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from rgjax._compare.strategies import label_of
from rgjax._compare.trials import FLAGGED, OUTCOMES, Trial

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


class Row(NamedTuple):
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


def summarise(trials: Sequence[Trial]) -> list[Row]:
    names = list(dict.fromkeys(trial.strategy for trial in trials))

    def place(trial: Trial) -> tuple[int, int]:
        return names.index(trial.strategy), trial.pairs

    return [_row(list(group)) for _, group in itertools.groupby(sorted(trials, key=place), place)]


def _row(trials: list[Trial]) -> Row:
    def median(values: Sequence[float]) -> float:
        return statistics.median(values) if values else math.nan

    claimed = [trial for trial in trials if trial.outcome != FLAGGED]
    errors = [math.inf if math.isnan(t.root_error) else t.root_error for t in claimed]
    solved, flagged, wrong = (sum(t.outcome == outcome for t in trials) for outcome in OUTCOMES)
    return Row(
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


def as_markdown(rows: Sequence[Row]) -> str:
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
