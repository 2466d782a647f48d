"""Run the strategies on problems of one size: time each, and judge it against the reference."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from rgjax._compare.cases import Case
from rgjax._compare.strategies import Answer, Strategy, lambdas_on_path
from rgjax._models.problem import Problem
from rgjax._numerics.internals import reset_cache
from rgjax._results.trials import FLAGGED, SOLVED, WRONG, Trial
from rgjax._status import Status

# A quick solve is repeated within these limits, and the fastest run counts.
_MAX_REPEATS, _REPEAT_SECONDS = 20, 0.05


def run_trials(
    strategies: Mapping[str, Strategy], cases: Sequence[Case], tolerance: float
) -> Iterator[Trial]:
    """The cases share their numbers of levels and pairs. Λ is found once, and timed for each."""
    pairs, given = cases[0].pairs, [(Problem(2 * x.levels, x.slots, x.state), x.g) for x in cases]
    paths, shared_compile = None, 0.0
    for name, strategy in strategies.items():
        if strategy.needs_lambdas and paths is None:
            program, shared_compile = _compiled(lambdas_on_path, pairs, *given[0])
            paths = [_fastest(program, *arguments) for arguments in given]
        inputs = paths if paths and strategy.needs_lambdas else [(g, 0.0) for _, g in given]
        program, compile_seconds = _compiled(strategy.run, pairs, given[0][0], inputs[0][0])
        compile_seconds += shared_compile if strategy.needs_lambdas else 0
        for case, (problem, _), (path, earlier) in zip(cases, given, inputs, strict=True):
            answer, seconds = _fastest(program, problem, path)
            work = int(answer.iterations), earlier + seconds, compile_seconds
            yield Trial(name, case.name, pairs, case.g, *judge(case, answer, tolerance), *work)


def _compiled(function: Callable[..., Any], pairs: int, *arguments: Any) -> tuple[Any, float]:
    with _no_compilation_cache():
        started = time.perf_counter()
        jitted = jax.jit(functools.partial(function, pairs=pairs))
        return jitted.lower(*_on_device(arguments)).compile(), time.perf_counter() - started


def _on_device(arguments: Any) -> Any:
    return jax.device_put(jax.tree.map(np.asarray, arguments))


def judge(case: Case, answer: Answer, tolerance: float) -> tuple[str, str, float, float]:
    """The outcome, the strategy's own status, and the errors of the worst root and of the sum."""
    status, rapidities = Status(int(answer.status)), np.asarray(answer.rapidities)
    root_error = energy_error = math.nan
    if np.isfinite(rapidities).all():
        extent = float(2 * np.ptp(case.levels) + abs(case.g) * case.slots.sum())
        scale = abs(case.reference.energy) + len(rapidities) * extent
        root_error = case.reference.root_error(rapidities) / extent
        energy_error = float(abs(rapidities.sum() - case.reference.energy)) / scale
    accurate = root_error <= tolerance and energy_error <= tolerance
    outcome = FLAGGED if status != Status.OK else SOLVED if accurate else WRONG
    return outcome, status.name, root_error, energy_error


def _fastest(program: Any, *arguments: Any) -> tuple[Any, float]:
    arguments, times = _on_device(arguments), list[float]()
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
        reset_cache()

    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(was_enabled)
