"""Run one strategy on the problems of one size: time it, and judge it against the reference."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from rgjax._compare.reference import Reference
from rgjax._compare.strategies import STRATEGIES, Answer
from rgjax._status import Status

SOLVED, FLAGGED, WRONG = OUTCOMES = ("solved", "flagged", "wrong")
# A quick solve is repeated within these limits, and the fastest run counts.
_MAX_REPEATS, _REPEAT_SECONDS = 20, 0.05


class Case(NamedTuple):
    """A ground state at half filling."""

    preset: str
    levels: np.ndarray
    g: float
    reference: Reference


class Trial(NamedTuple):
    """One row of the table. An error is NaN where the strategy returned no rapidities."""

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


def run_trials(name: str, cases: Sequence[Case], tolerance: float) -> Iterator[Trial]:
    strategy, pairs = STRATEGIES[name], len(cases[0].levels) // 2
    with _no_compilation_cache():
        started = time.perf_counter()
        function = jax.jit(functools.partial(strategy.run, pairs=pairs))
        program = function.lower(cases[0].levels, np.float64(cases[0].g)).compile()
        compile_seconds = time.perf_counter() - started
    for case in cases:
        answer, seconds = _fastest(program, case.levels, np.float64(case.g))
        if strategy.count_iterations is None:
            iterations = int(answer.iterations)
        else:
            iterations = strategy.count_iterations(case.levels, case.g, case.reference)
        verdict = judge(case, answer, tolerance)
        yield Trial(
            name, case.preset, pairs, case.g, *verdict, iterations, seconds, compile_seconds
        )


def judge(case: Case, answer: Answer, tolerance: float) -> tuple[str, str, float, float]:
    """The outcome, the strategy's own status, and the errors of the worst root and of the sum."""
    status, rapidities = Status(int(answer.status)), np.asarray(answer.rapidities)
    root_error = energy_error = math.nan
    if np.isfinite(rapidities).all():
        extent = float(2 * np.ptp(case.levels) + abs(case.g) * len(case.levels))
        scale = abs(case.reference.energy) + len(rapidities) * extent
        root_error = case.reference.root_error(rapidities) / extent
        energy_error = float(abs(rapidities.sum() - case.reference.energy)) / scale
    accurate = root_error <= tolerance and energy_error <= tolerance
    outcome = FLAGGED if status != Status.OK else SOLVED if accurate else WRONG
    return outcome, status.name, root_error, energy_error


def _fastest(program: Any, *arguments: Any) -> tuple[Answer, float]:
    arguments, times = jax.device_put(arguments), list[float]()
    while len(times) < _MAX_REPEATS and sum(times) < _REPEAT_SECONDS:
        started = time.perf_counter()
        answer = jax.block_until_ready(program(*arguments))
        times.append(time.perf_counter() - started)
    return answer, min(times)


@contextlib.contextmanager
def _no_compilation_cache() -> Iterator[None]:
    """A program found on disk would pass for one that compiles fast."""

    def switch(enabled: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()

    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(was_enabled)
