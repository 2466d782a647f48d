"""Eager solves: padded to shapes that many problems share, and put together on the host.

A small problem takes a thousand times as long to compile as to solve. So it starts on a program
that is padded generously and compiled in haste, and gets a tuned one when it has been solved often
enough to repay that. Solves are counted, not timed, so that a script repeats its digits.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from rgjax._models.problem import Problem
from rgjax._numerics import placement
from rgjax._numerics.layout import SHARED_SIZES, layout_for, rounded_up, shared_count, shared_size
from rgjax._numerics.trees import padded, take, tiles
from rgjax._pairing import padding, stages
from rgjax._pairing.points import Options, Points, types_of_points, valid_points
from rgjax._pairing.solution import Solution
from rgjax._pairing.stages import solver_for
from rgjax._polynomial.trajectories import outward_order
from rgjax._runtime import programs, reports
from rgjax._runtime.machine import aligned, on_all_cores, require_room
from rgjax._runtime.programs import Effort
from rgjax._status import Status

_SHARED_GRIDS = (16, 128, 512, 1024)
# A search of so few levels has a program of its own, since its many solves repay less padding.
_TIGHT_SIZE = 8
_LARGEST_UNOPTIMISED, _LARGEST_UNTHREADED = 32, 512
# At this many solves times size², a quickly compiled program has lost about the time that tuning it
# would take.
_REPAYS_TUNING = 2**18
_COUPLINGS_AS_DEAR_AS_A_PATH = 128

# Points [B, G, ...], and their charges if those were asked for.
_Results = tuple[Points, np.ndarray | None]


class Shape(NamedTuple):
    levels: int
    pairs: int
    couplings: int


def is_long(shape: Shape, rapidities: bool) -> bool:
    """Whether the solve will take some seconds, so that it is worth reporting on."""
    size = max(shape.levels, shape.pairs)
    return size > 512 or (rapidities and shape.pairs**2 * shape.couplings > 2**24)


def _shared(options: Options, shape: Shape) -> Shape | None:
    """The padded shape of the quickly compiled program; None if the problem is too large."""
    if max(shape[:2]) > SHARED_SIZES[-1] or shape.couplings > _SHARED_GRIDS[-1]:
        return None
    if options.tight and max(shape[:2]) <= _TIGHT_SIZE:
        return Shape(_TIGHT_SIZE, _TIGHT_SIZE, shared_count(shape.couplings))
    grid = min(x for x in _SHARED_GRIDS if x >= shape.couplings)
    return Shape(shared_size(shape.levels), shared_size(shape.pairs), grid)


def _work(shared: Shape) -> int:
    return max(shared[:2]) ** 2 * (1 + shared.couplings // _COUPLINGS_AS_DEAR_AS_A_PATH)


def _work_before(options: Options, shape: Shape, work: int) -> int:
    """The work that quickly compiled programs have done on such problems; add the new `work`."""
    return programs.work_so_far((options, Shape(*map(rounded_up, shape))), work) - work


def suits(options: Options, shape: Shape, count: int, job: int) -> bool:
    """Whether `count` problems of a `job` of so many would go to a hasty program, and take less
    than a quarter of the time of a compilation there."""
    if (shared := _shared(options, shape)) is None or 4 * job * _work(shared) > _REPAYS_TUNING:
        return False
    earlier = _work_before(stages.fallback_options(options), shape, 0)
    return earlier + (count - 1) * _work(shared) < _REPAYS_TUNING


def _plan(options: Options, shape: Shape, count: int) -> tuple[Shape, Effort]:
    close, shared = Shape(*map(rounded_up, shape)), _shared(options, shape)
    if shared is not None:
        work = _work(shared)
        if _work_before(options, shape, count * work) + (count - 1) * work < _REPAYS_TUNING:
            if (size := max(shared[:2])) == _TIGHT_SIZE:
                return shared, Effort.LITTLE
            return shared, Effort.LEAST if size <= _LARGEST_UNOPTIMISED else Effort.SOME
    is_threaded = count == 1 and max(shape[:2]) > _LARGEST_UNTHREADED
    return close, Effort.THREADED if is_threaded else Effort.FULL


def _rows_at_a_time(options: Options, shape: Shape, count: int, effort: Effort) -> int:
    if count == 1 or effort is not Effort.FULL:
        return 1
    most = stages.rows_at_a_time(options, shape.levels, shape.couplings)
    return options.layout.fitted(most, count, stages.unknowns(options, shape.levels))


def _task(problem: Any, g: np.ndarray, earlier: Any, shape: Shape) -> stages.Task:
    """The rows padded to that shape, with what an earlier stage found."""
    (z, *counts), points = problem, (len(g), shape.couplings)
    if earlier is not None:
        status, roots = earlier
        roots = None if roots is None else padded(roots, (*points, shape.pairs))
        earlier = padded(status, points, Status.INVALID_INPUT), roots
    wider = padding.levels(z, shape.levels), *(padding.counts(x, shape.levels) for x in counts)
    return stages.Task(problem._make(wider), padding.couplings(g, shape.couplings), earlier)


def _write(whole: Any, rows: np.ndarray, found: Any, where: np.ndarray | None = None) -> None:
    """Copy what was `found`, less its padding, into those rows; only at some points if given.

    Both are arrays, or tuples of them in which either side may lack some.
    """
    if whole is None or found is None:
        return
    if isinstance(whole, tuple):
        for field, part in zip(whole, found, strict=True):
            _write(field, rows, part, where)
        return
    part = np.asarray(found)[tuple(map(slice, (len(rows), *whole.shape[1:])))]
    whole[rows] = part if where is None else np.where(where.T, part.T, whole[rows].T).T


def _stage(
    options: Options,
    shape: Shape,
    given: tuple[Problem, np.ndarray],
    rows: np.ndarray,
    results: _Results,
) -> None:
    """Solve those rows into the `results`. The rapidity engine takes only their open points."""
    (points, charges), is_fallback = results, options.method == "rapidity"
    inputs = *given, (points.status, points.rapidities) if is_fallback else None
    wider, effort = _plan(options, shape, len(rows))
    talks = len(rows) == 1 and is_long(shape, options.rapidities) and reports.programs_can_tell()
    options = options._replace(reports=talks, compact=effort in (Effort.LEAST, Effort.LITTLE))
    options = options._replace(capacity=wider.pairs) if is_fallback else options
    with placement.suited_to(len(rows), stages.unknowns(options, shape.levels)):
        options = options._replace(layout=layout_for())
        size = _rows_at_a_time(options, wider, len(rows), effort)
        steps = stages.steps(options, with_charges=charges is not None)
        groups = rows[tiles(len(rows), size)]
        first = _task(*take(inputs, groups[0]), wider)
        program = programs.compiled(steps, {"task": first}, effort)

    def solve_group(number: int) -> None:
        task = _task(*take(inputs, groups[number]), wider) if number else first
        found, own = program(task=task), rows[number * size : (number + 1) * size]
        found, own_charges = (found, None) if charges is None else found
        handed = np.asarray(found.handed_over)[: len(own), : shape.couplings]
        # The fallback may reorder the roots of the points that were solved before it.
        _write((points.rapidities, points.roots), own, (found.rapidities, found.roots))
        rest = found._replace(rapidities=None, roots=None), own_charges
        _write(results, own, rest, handed if is_fallback else None)

    if options.layout.is_wide and size > 1:
        # An accelerator has memory for only a few of these at once.
        for number in range(len(groups)):
            solve_group(number)
    else:
        on_all_cores(solve_group, range(len(groups)))


def _solved(options: Options, problem: Problem, g: np.ndarray, with_charges: bool) -> _Results:
    count, size = problem.z.shape
    shape = Shape(size, options.capacity, g.shape[1])
    types = types_of_points(options, size, g.shape[1], problem.z.dtype)
    both = types, types.values.lambdas if with_charges else None
    # Room for nodes that no point needs is never written to, and so takes no memory.
    results = jax.tree.map(lambda x: aligned((count, *x.shape), x.dtype, np.zeros), both)
    if not solver_for(options).first:
        _leave_open(options, problem, g, results)

    def run(stage: Options, rows: np.ndarray) -> np.ndarray:
        _stage(stage, shape, (problem, g), rows, results)
        return results[0].status

    stages.in_turn(options, run, count, None if solver_for(options).first else results[0].status)
    return results


def _leave_open(options: Options, problem: Problem, g: np.ndarray, results: _Results) -> None:
    points, charges = results
    for values in jax.tree.leaves((points.values, points.rapidities, points.error, charges)):
        values[...] = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    valid = valid_points(options, problem, g)
    points.status[...] = np.where(valid, Status.PATH_LOST, Status.INVALID_INPUT)


def points(options: Options, problem: Problem, g: np.ndarray) -> Points:
    """Solve problems [B, L], each at its couplings [B, G] in outward order; all in NumPy."""
    return _solved(options, problem, g, with_charges=False)[0]


def solutions(
    options: Options, problem: Problem, g: np.ndarray, unpaired_energy: np.ndarray
) -> Solution:
    """Solve problems [B, L] at one coupling, or at [G] of them in any order; all in NumPy."""
    flat, (count, size) = np.atleast_1d(g), problem.z.shape
    # Three arrays over the levels, held on the device, in order, and as the result.
    numbers = 3 * (3 * size + 2 * options.capacity * options.rapidities + 4)
    require_room(
        8 * numbers * count * len(flat),
        f"{size:,} levels at {len(flat):,} couplings",
        "use fewer couplings at a time",
    )
    order = outward_order(flat)
    outward = np.broadcast_to(flat[order], (count, len(flat)))
    found = _solved(options, problem, outward, with_charges=options.keeps_lambdas)
    solution = stages.dressed(*found, outward, unpaired_energy[:, None])
    return take(solution, (slice(None), np.argsort(order).reshape(np.shape(g))))


def solve(options: Options, problem: Problem, g: Any, unpaired_energy: Any) -> Solution:
    problem, unpaired_energy = jax.tree.map(
        lambda x: np.asarray(x)[None], (problem, unpaired_energy)
    )
    found = solutions(options, problem, np.asarray(g), unpaired_energy)
    return jax.device_put(take(found, (0, ...)))
