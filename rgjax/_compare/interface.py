"""`compare`: our strategies and the caller's, on the caller's problems."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rgjax import _checks
from rgjax._compare import strategies as ours
from rgjax._compare.cases import posed
from rgjax._compare.trials import run_trials
from rgjax._errors import InputError
from rgjax._numerics.promotion import standard_rules
from rgjax._polynomial.finders import checked_finder
from rgjax._results.base import Result, record_inputs
from rgjax._results.trials import Tally, Trial, as_markdown, summarise
from rgjax.yang_yang._minimise import checked_optimizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Result):
    """The result of `compare`. It prints as a Markdown table.

    Saved, or as a dataset, it has each field of the `trials` as an array along the axis "trial".

    Attributes:
        trials: A named tuple for each strategy and problem, so `pandas.DataFrame` takes the list.
        rows: Those of the table: one for each strategy and number of pairs.
        tolerance: The largest error that counted as solved.
    """

    _kind = "compare"
    _grids = ()

    trials: list[Trial]
    rows: list[Tally]
    tolerance: float

    def __repr__(self) -> str:
        return as_markdown(self.rows)

    def _declared(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        columns = zip(Trial._fields, zip(*self.trials, strict=True), strict=True)
        return {name: (np.array(values), ("trial",)) for name, values in columns}

    def plot(self, ax: "Axes | None" = None, *, work: str = "seconds") -> "Axes":
        """Draw each trial's error against its "seconds" or "iterations"; return the axes."""
        from rgjax import plots

        return plots.error_against_work(self, ax, work=work)


@standard_rules
def compare(
    problems: Sequence[Mapping[str, Any]] | Mapping[str, Any],
    strategies: Sequence[str] = ("laguerre", "aberth", "secular", "rapidity"),
    *,
    finders: Mapping[str, Callable[..., Any]] | None = None,
    optimizers: Mapping[str, Any] | None = None,
    solvers: Mapping[str, Callable[..., Any]] | None = None,
    tolerance: float = 1e-6,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Time each method on each problem, and judge its rapidities against a decimal reference.

        error = max_ν |E_ν − exact E_ν|/(z_max − z_min + |g| Ω)

    Each strategy is compiled once for each number of levels and pairs.

    Args:
        problems: Dicts of `solve`'s arguments `levels`, `g`, `pairs` or `particles`,
            `degeneracy`, `state` and `blocked`, with an optional `name`. Each coupling of an array
            is a problem of its own.
        strategies: Any of "paper", "laguerre", "aberth", "secular", "rapidity", "adam", "lbfgs".
        finders: Your own polynomial root finders by name, as for `solve`'s `root_finder`.
        optimizers: Your own optax optimisers by name, for the Yang–Yang minimiser.
        solvers: Whole methods by name: JAX functions of (levels, g, pairs, degeneracy=, state=)
            that return the rapidities, or those and a count of iterations. NaN says "failed".
        tolerance: The largest error that counts as solved.
        progress: A function called with (trials done, trials in all).

    Returns:
        A trial for each strategy, problem and coupling, and their table.

    Examples:
        >>> import rgjax
        >>> problem = {"levels": [0.5, 1.5, 2.5, 3.5], "g": [0.25, 0.5], "pairs": 2}
        >>> [trial.outcome for trial in rgjax.compare([problem], ["paper"]).trials]
        ['solved', 'solved']
    """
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
    result = Comparison(trials, summarise(trials), limit)
    stated = [problem.as_inputs() for group in by_size.values() for problem in group]
    record_inputs(result, {"problems": stated, "strategies": list(chosen), "tolerance": limit})
    return result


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
                chosen[name] = ours.by_polynomial(checked_finder(f"finders[{name!r}]", own))
            elif kind == "optimizers":
                chosen[name] = ours.by_descent(checked_optimizer(own))
            elif callable(own):
                chosen[name] = ours.by_solver(name, own)
            else:
                raise InputError(f"solvers[{name!r}] must be a function, not {own!r:.60}")
    if not chosen:
        raise InputError("there is no strategy to compare")
    return chosen
