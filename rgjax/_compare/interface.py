"""`compare`: our strategies and the caller's, on the caller's problems."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rgjax import _checks
from rgjax._compare import strategies as ours
from rgjax._compare.cases import posed
from rgjax._compare.summary import Row, as_markdown, summarise
from rgjax._compare.trials import Trial, run_trials
from rgjax._errors import InputError
from rgjax._numerics.promotion import standard_rules
from rgjax._polynomial.finders import checked_finder
from rgjax._precision import require_x64
from rgjax.yang_yang._minimise import checked_optimizer


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as a Markdown table.

    Attributes:
        trials: A named tuple for each strategy and problem, so `pandas.DataFrame` takes the list.
        rows: Those of the table: one for each strategy and number of pairs.
        tolerance: The largest error that counted as solved.
    """

    trials: list[Trial]
    rows: list[Row]
    tolerance: float

    def __repr__(self) -> str:
        return as_markdown(self.rows)

    def plot(self, ax: Any = None, *, work: str = "seconds") -> Any:
        """Draw each trial's error against its "seconds" or "iterations"; return the axes."""
        from rgjax._compare.figures import error_against_work

        work = _checks.choice("work", work, ("seconds", "iterations"))
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots()[1]
        return error_against_work(self.trials, self.tolerance, work, ax)


@standard_rules
def compare(
    problems: Sequence[Mapping[str, Any]] | Mapping[str, Any],
    strategies: Sequence[str] = ("laguerre", "aberth", "secular", "rapidity"),
    *,
    finders: Mapping[str, Callable[..., Any]] | None = None,
    optimizers: Mapping[str, Any] | None = None,
    solvers: Mapping[str, Callable[..., Any]] | None = None,
    tolerance: float = 1e-6,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Time each way to the rapidities on each problem, and judge it against a decimal reference.

    Each strategy is compiled once for each number of levels and pairs.

    Args:
        problems: Dicts of `solve`'s arguments `levels`, `g`, `pairs`, `degeneracy`, `state` and
            `blocked`, with an optional `name`. Each coupling of an array is a problem of its own.
        strategies: Any of "paper", "laguerre", "aberth", "secular", "rapidity", "adam", "lbfgs".
        finders: Your own polynomial root finders by name, as for `solve`'s `root_finder`.
        optimizers: Your own optax optimisers by name, for the Yang–Yang minimiser.
        solvers: Whole methods by name: JAX functions of (levels, g, pairs, degeneracy=, state=)
            that return the rapidities, or those and a count of iterations. NaN says "failed".
        tolerance: The largest error of a root that counts as solved, against z_max − z_min + |g| Ω.
        progress: A function called with (trials done, trials in all).
    """
    require_x64()
    chosen = _chosen(strategies, finders, optimizers, solvers)
    limit = float(_checks.real_array("tolerance", tolerance, (0,)))
    _checks.require("tolerance", limit, lambda x: (x > 0) & (x < 1), "lie between 0 and 1")
    listed = [problems] if isinstance(problems, Mapping) else problems
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(
            f"problems must be a list of dicts, with at least one, not {problems!r:.60}"
        )
    by_size: dict[tuple[int, int], list] = {}
    for problem in [posed(problem, number) for number, problem in enumerate(listed)]:
        by_size.setdefault((int(problem.state.sum()), len(problem.levels)), []).append(problem)
    total = len(chosen) * sum(len(problem.g) for group in by_size.values() for problem in group)
    trials = []
    for group in by_size.values():
        for trial in run_trials(chosen, [case for x in group for case in x.cases()], limit):
            trials.append(trial)
            if progress:
                progress(len(trials), total)
    return Comparison(trials, summarise(trials), limit)


def _chosen(names: Any, finders: Any, optimizers: Any, solvers: Any) -> dict[str, ours.Strategy]:
    if not isinstance(names, Sequence):
        raise InputError(f"strategies must be a list of names, not {names!r:.60}")
    chosen = {
        name: ours.STRATEGIES[_checks.choice("each of strategies", name, ours.STRATEGIES)]
        for name in ([names] if isinstance(names, str) else names)
    }
    for kind, given in (("finders", finders), ("optimizers", optimizers), ("solvers", solvers)):
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{kind} must be a dict with a name for each, not {given!r:.60}")
        for name, own in (given or {}).items():
            if not isinstance(name, str) or name in chosen or name in ours.STRATEGIES:
                raise InputError(f"{kind}: {name!r} must be a name that no other strategy has")
            if kind == "finders":
                chosen[name] = ours.by_polynomial(name, checked_finder(f"finders[{name!r}]", own))
            elif kind == "optimizers":
                chosen[name] = ours.by_descent(name, checked_optimizer(own))
            elif callable(own):
                chosen[name] = ours.by_solver(name, own)
            else:
                raise InputError(f"solvers[{name!r}] must be a function, not {own!r:.60}")
    if not chosen:
        raise InputError("there is no strategy to compare")
    return chosen
