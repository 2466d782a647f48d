"""Points inside a narrow avoided crossing, which the engines flag, mended on the host.

Within a crossing of width w, rounding costs the occupations a share ε/w. So the engines find the
state a little way off, and `precisely` takes it from there. That needs concrete values.
"""

import dataclasses
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rgjax._models import zero_level
from rgjax._models.problem import Problem
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import take
from rgjax._pairing import eager, resonances
from rgjax._pairing.points import Options, is_open
from rgjax._pairing.solution import Solution
from rgjax._status import Status

if TYPE_CHECKING:
    from rgjax._continuation.precisely import PreciseState

# These are distances in 1/g from the resonance: of the points to mend, and of the starts of their
# paths.
_NEAR, _STARTS = 0.1, np.array([0.031, 0.11, 0.29])
# Beyond these sizes a point would take minutes.
_MOST_SHELLS, _MOST_SQUARED_SLOTS = 64, 10**4
# A level that stands for zero is lowered further, or so many digits would resolve its crossings.
_NEARER_TO_ZERO = 1e-24


def _state(options: Options, problem: Problem, s: Fraction) -> "PreciseState | None":
    """Solve one problem in high precision at 1/g = s, with values on the caller's levels."""
    from rgjax._continuation import precisely

    active, at_zero = problem.slots > 0, zero_level.stands_for_zero(problem.z)
    z = np.where(at_zero, _NEARER_TO_ZERO, 1) * problem.z
    distinct, first, shell = np.unique(z[active], return_index=True, return_inverse=True)
    slots = np.bincount(shell, problem.slots[active]).astype(int)
    if len(slots) > _MOST_SHELLS or slots @ slots > _MOST_SQUARED_SLOTS:
        return None
    if at_zero.any() and resonances.is_on_it(round(s), float(s - round(s))):
        s = Fraction(round(s))
    g = 1 / (round(s) + (1 if s >= round(s) else -1) * _STARTS)
    plain = options._replace(lambdas=True, occupations=True, rapidities=False)
    beside: Any = take(eager.solutions(plain, take(problem, None), g, np.zeros(1)), 0)
    shells = precisely.PairLevels(distinct, slots, int(problem.state.sum()))
    for k in np.flatnonzero(beside.ok & (float(abs(s - round(s))) < _STARTS))[:1]:
        values = beside.lambdas[k, active][first], np.bincount(shell, beside.occupations[k, active])
        start = precisely.PreciseState(1 / Fraction(g[k]), *values)
        if found := precisely.follow(shells, start, s, options.rapidities):
            lambdas, shares = np.zeros((2, len(z)))
            lambdas[active] = found.lambdas[shell]
            shares[active] = (found.occupations / slots)[shell]
            return found._replace(lambdas=lambdas, occupations=shares * problem.slots)
    return None


def _like_its_neighbour(roots: np.ndarray, g: float, grid: np.ndarray, known: np.ndarray) -> Any:
    """Order the roots like those that are `known` at the nearest coupling of the `grid`."""
    from scipy.optimize import linear_sum_assignment

    if not len(grid):
        return np.sort(roots)
    nearest = known[np.argmin(abs(grid - g))]
    return roots[linear_sum_assignment(abs(nearest[:, None] - roots))[1]]


def mended(
    options: Options,
    solution: Solution,
    spectrum: Callable[[int], tuple[Problem, Any]],
    inverses: Sequence[Fraction] | None = None,
) -> Solution:
    """The concrete `solution` of one spectrum or of a batch, with what can be mended in it.

    Args:
        spectrum: A row's problem, and the energy of its unpaired fermions.
        inverses: 1/g, where the caller knows it more exactly than g itself tells.
    """
    if options.model.narrowest_crossing is None or options.method == "lambda":
        return solution
    g, shape = np.ravel(solution.g), solution.status.shape
    flagged = is_open(np.asarray(solution.status)).reshape(-1, len(g))
    flagged &= resonances.distance(g) < _NEAR
    if not flagged.any():
        return solution
    fields = {
        name: np.array(x).reshape(flagged.shape + x.shape[len(shape) :])
        for name, x in vars(solution).items()
        if x is not None and name != "g"
    }
    for row, column in np.argwhere(flagged):
        problem, unpaired = jax.tree.map(np.asarray, spectrum(row))
        found = _state(options, problem, inverses[column] if inverses else 1 / Fraction(g[column]))
        if found is None or (options.rapidities and np.isnan(found.rapidities).any()):
            continue
        new = found._asdict() | {"energy": found.energy + unpaired, "ok": True, "status": Status.OK}
        new["error"] = 2 * EPS * (abs(found.energy) + abs(unpaired) + EPS * problem.z.max())
        if "charges" in fields:
            at: Any = g[column, None], found.lambdas
            new["charges"] = options.model.charges(problem, *at)[0]
        if options.rapidities:
            known = g[fields["ok"][row]], fields["rapidities"][row, fields["ok"][row]]
            new["rapidities"] = _like_its_neighbour(found.rapidities, g[column], *known)
        for name in fields.keys() & new.keys():
            fields[name][row, column] = new[name]
    shaped = {name: x.reshape(shape + x.shape[2:]) for name, x in fields.items()}
    return dataclasses.replace(solution, **jax.device_put(shaped))
