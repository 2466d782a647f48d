"""Points inside a narrow avoided crossing, which the engines flag, recomputed on the host.

Within a crossing of width w, rounding costs the occupations a share ε/w. So the engines find the
state a little way off, and `precisely` takes it from there in hundreds of digits.
"""

import functools
from fractions import Fraction
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._equations.observables import Observables
from rgjax._models import zero_level
from rgjax._models.problem import Problem
from rgjax._numerics import internals, placement, queues
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import AnyArray, Values, own_rows, put, take
from rgjax._pairing import driver, resonances, stages
from rgjax._pairing.points import Options, Points, is_open
from rgjax._status import Status

if TYPE_CHECKING:
    from rgjax._continuation.precisely import PreciseState

# These are distances in 1/g from the resonance: of the points to recompute, and of the starts of
# their paths.
_NEAR, _STARTS = 0.1, np.array([0.031, 0.11, 0.29])
# Beyond these sizes a point would take minutes.
_MOST_SHELLS, _MOST_SQUARED_SLOTS = 64, 10**4
# A level that stands for zero is lowered further, or so many digits would resolve its crossings.
_NEARER_TO_ZERO = 1e-24


def _applies(options: Options) -> bool:
    """A recomputed point has no nodes, and so no derivatives."""
    has_crossings = options.model.narrowest_crossing is not None and options.method != "lambda"
    return has_crossings and not options.nodes and options.inverses != ()


def _flagged(points: Points, g: Values) -> Values:
    return is_open(points.status) & (resonances.distance(g) < _NEAR)


def _for_the_starts(options: Options) -> Options:
    return options._replace(lambdas=True, occupations=True, rapidities=False, outward=False)


def _inverse(options: Options, z: AnyArray, g: np.ndarray, column: int) -> Fraction:
    s = options.inverses[column] if options.inverses else 1 / Fraction(float(g[column]))
    has_zero = zero_level.stands_for_zero(z).any()
    is_on_it = has_zero and resonances.is_on_it(round(s), float(s - round(s)))
    return Fraction(round(s)) if is_on_it else s


def _starts(options: Options, z: AnyArray, g: np.ndarray, column: int) -> np.ndarray:
    """[1, 3] couplings on the point's own side of its resonance."""
    s = _inverse(options, z, g, column)
    return 1 / (round(s) + (1 if s >= round(s) else -1) * _STARTS[None])


def _state(
    problem: Problem, s: Fraction, starts: np.ndarray, beside: Points, rapidities: bool
) -> "PreciseState | None":
    """Solve one problem in high precision at 1/g = s, with values on the caller's levels."""
    from rgjax._continuation import precisely

    active = problem.slots > 0
    z = np.where(zero_level.stands_for_zero(problem.z), _NEARER_TO_ZERO, 1) * problem.z
    distinct, first, shell = np.unique(z[active], return_index=True, return_inverse=True)
    slots = np.bincount(shell, problem.slots[active]).astype(int)
    usable = (beside.status == Status.OK) & (float(abs(s - round(s))) < _STARTS)
    if len(slots) > _MOST_SHELLS or slots @ slots > _MOST_SQUARED_SLOTS or not usable.any():
        return None
    g, values = take((starts, beside.values), np.argmax(usable))
    occupations = np.bincount(shell, values.occupations[active])
    start = precisely.PreciseState(
        1 / Fraction(float(g)), values.lambdas[active][first], occupations
    )
    shells = precisely.PairLevels(distinct, slots, int(problem.state.sum()))
    if (found := precisely.follow(shells, start, s, rapidities)) is None:
        return None
    lambdas, shares = np.zeros((2, len(z)))
    lambdas[active] = found.lambdas[shell]
    shares[active] = (found.occupations / slots)[shell]
    return found._replace(lambdas=lambdas, occupations=shares * problem.slots)


def _like_its_neighbour(
    roots: np.ndarray, g: float, grid: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Order the roots like those that are `known` at the nearest coupling of the `grid`."""
    from scipy.optimize import linear_sum_assignment

    if not len(grid):
        return np.sort(roots)
    nearest = known[np.argmin(abs(grid - g))]
    return roots[linear_sum_assignment(abs(nearest[:, None] - roots))[1]]


def _point(
    options: Options, problem: Problem, g: np.ndarray, column: int, row: Points, beside: Points
) -> Points:
    """One problem's point in that column, less its charges; as it was if the path is lost."""
    given, old = (options, problem.z, g, column), take(row._replace(charges=None), column)
    found = _state(problem, _inverse(*given), _starts(*given)[0], beside, options.rapidities)
    if found is None or (options.rapidities and np.isnan(found.rapidities).any()):
        return old
    if options.rapidities:
        ok = row.status == Status.OK
        roots = _like_its_neighbour(found.rapidities, g[column], g[ok], row.rapidities[ok])
        old = old._replace(rapidities=roots)
    values = options.kept(Observables(found.energy, np.nan, found.lambdas, found.occupations))
    error = 2 * EPS * (abs(found.energy) + EPS * problem.z.max())
    return old._replace(values=values, error=error, status=Status.OK)  # type: ignore[arg-type]


def _charged(options: Options, problem: Problem, g: Array, point: Points) -> Points:
    if not options.charges:
        return point
    return point._replace(charges=options.model.charges(problem, g[None], point.values.lambdas)[0])


def recomputed(options: Options, problem: Problem, g: np.ndarray, points: Points) -> Points:
    """The driver's `points`, with those inside a crossing written over."""
    for row, column in np.argwhere(_flagged(points, g)) if _applies(options) else ():
        own = Problem(*(own_rows(x, row) for x in problem))
        grid = own_rows(g, row)
        starts = _starts(options, own.z, grid, column)
        with placement.part_of(1):
            beside = take(driver.solve(_for_the_starts(options), take(own, None), starts), 0)
        new = _point(options, own, grid, column, take(points, row), beside)
        new = _charged(options, own, grid[column], new)
        for field, value in zip(*map(jax.tree.leaves, (points, new)), strict=True):
            field[row, column] = value
    return points


def in_program(options: Options, problem: Problem, g: Array) -> Points:
    """`stages.traced`, and then the points inside a crossing, for which it calls the host."""
    points = stages.traced(options, problem, g)
    if not _applies(options) or internals.is_exporting():
        return points

    def recompute(queued: queues.Group, points: Points) -> Points:
        row, column = queued.rows[0], queued.columns[0]
        own, grid = jax.tree.map(lambda x: x[row % len(x)], (problem, g))
        starts_of, shape = functools.partial(_starts, options), jnp.zeros((1, len(_STARTS)))
        starts = internals.call_host(starts_of, shape, own.z, grid, column)
        one_engine = _for_the_starts(options)._replace(method="rapidity", charges=False)
        beside = take(stages.traced(one_engine, take(own, None), starts), 0)
        find, old = functools.partial(_point, options), take(points._replace(charges=None), (0, 0))
        new = internals.call_host(find, old, own, grid, column, take(points, row), beside)
        return put(points, (row, column), _charged(options, own, grid[column], new))

    return queues.where_needed(_flagged(points, g), 1, recompute, points)
