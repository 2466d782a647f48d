"""Many problems at once, a row each: in blocks, one by one if few, or mapped under `jit`."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._models import zero_level
from rgjax._models.model import Model
from rgjax._models.problem import Problem, filled_from_below
from rgjax._numerics import placement
from rgjax._numerics.layout import layout_for, rounded_up
from rgjax._numerics.placement import Devices
from rgjax._numerics.trees import is_eager, is_traced, runs_at_once, take, where_rows
from rgjax._pairing import blocks, crossings, eager, padding, stages
from rgjax._pairing.points import Options
from rgjax._pairing.solution import Solution
from rgjax._pairing.solve import solve_checked
from rgjax._pairing.stages import solver_for
from rgjax._polynomial.trajectories import outward_order
from rgjax._runtime.machine import require_room

OPTIONAL = ("lambdas", "occupations", "charges", "rapidities")
# Up to these sizes, solving states one at a time takes less than compiling a program for blocks.
_MOST_SOLVED_SINGLY, _LARGEST_SOLVED_SINGLY = 400, 32


class Request(NamedTuple):
    """The static part of a sweep. With `pairs` None, each state holds its own number."""

    options: Options
    keep: frozenset[str]
    pairs: int | None


def solve_sectors(
    model: Model,
    spectra: tuple[Any, Any, Any, Any],
    g: Any,
    most_pairs: int,
    degenerate: bool,
    *,
    occupations: bool = False,
    in_all: int | None = None,
) -> Solution:
    """Solve states that may differ in their numbers of pairs. The fields lead with [S, G].

    Args:
        spectra: The levels, free slots, states and unpaired fermions, each [L] or [S, L].
        in_all: The states of the whole job, these included, if it may be a small one.
    """
    shape = spectra[2].shape
    is_small = max(shape[1], most_pairs) <= _LARGEST_SOLVED_SINGLY
    options = Options(
        most_pairs,
        layout_for(),
        method="rapidity" if degenerate else "auto",
        model=model,
        lambdas=False,
        occupations=occupations,
        tight=in_all is not None and in_all <= _MOST_SOLVED_SINGLY and is_small,
    )
    levels = (jnp if is_traced(spectra[0]) else np).broadcast_to(spectra[0], shape)
    rows = tuple(x.astype(float) for x in (levels, *spectra[1:]))
    return solve_rows(
        Request(options, frozenset(["occupations"] * occupations), None), rows, g, None
    )


def solve_rows(request: Request, spectra: tuple, g: Any, devices: Devices | None) -> Solution:
    spectra = zero_level.raised(request.options.model, spectra[0]), *spectra[1:]
    if is_eager(spectra, g):
        is_few = request.options.tight or _are_few_shells(request.options, spectra[0].shape, g.size)
        if devices is None and is_few:
            found = _one_by_one(request, spectra, g)
        else:
            found = _in_blocks(request, spectra, g, devices)
        return crossings.mended(request.options, found, functools.partial(_row, request, spectra))
    request = request._replace(options=request.options._replace(tight=False))
    if not runs_at_once((spectra, g)):
        return _mapped(request, spectra, g)
    # A derivative outside `jit` runs on one device.
    count, size = spectra[0].shape
    with jax.default_device(devices[0]) if devices else placement.suited_to(count, size):
        return _mapped(
            request._replace(options=request.options._replace(layout=layout_for())), spectra, g
        )


def _row(request: Request, spectra: tuple, row: int) -> tuple[Problem, Array]:
    own = jax.tree.map(lambda x: np.broadcast_to(x, spectra[0].shape)[row], spectra)
    return _checks.assemble(*own, request.pairs)


def _trimmed(solution: Solution, keep: frozenset[str]) -> Solution:
    dropped: dict[str, Any] = {name: None for name in (*OPTIONAL, "g") if name not in keep}
    return dataclasses.replace(solution, **dropped)


def _mapped(request: Request, spectra: tuple, g: Array) -> Solution:
    options, keep, pairs = request
    problem, unpaired = _checks.assemble(*spectra, pairs)
    solutions = jax.vmap(lambda p, u: solve_checked(options, p, g, u))(problem, unpaired)
    return dataclasses.replace(_trimmed(solutions, keep), g=jnp.asarray(g))


def _solve_block(request: Request, rows: tuple, grid: tuple) -> Solution:
    """One device's block, by one stage of the solver. The fallback gets what the first found."""
    (spectra, earlier), (outward, order, place, pairs) = rows, grid
    problem, unpaired = _checks.assemble(*spectra, pairs)
    known = earlier and take((earlier.status, earlier.rapidities), (slice(None), order))
    task = stages.Task(problem, jnp.broadcast_to(outward, (len(unpaired), len(outward))), known)
    found = _trimmed(stages.run(request.options, task, unpaired), request.keep)
    found = found if place is None else take(found, (slice(None), place))
    if earlier is None:
        return found
    merged = where_rows(found.handed_over, found, earlier)
    return dataclasses.replace(merged, rapidities=found.rapidities)


def _require_room(request: Request, count: int, size: int, couplings: int) -> None:
    widths = dict.fromkeys(OPTIONAL, size) | {"rapidities": 2 * request.options.capacity}
    point = 19 + 8 * sum(widths.get(name, 0) for name in request.keep)
    require_room(
        count * couplings * point,
        f"the results of {count:,} spectra at {couplings:,} couplings",
        "keep fewer fields, or use the command `rgjax sweep`, which streams to disk",
    )


def spectra_at_once(count: int, levels: int, pairs: int, couplings: int) -> tuple[int, int]:
    """For a job of `count` spectra that is solved in parts: the devices that it will use, and the
    spectra that keep each of them busy. Those make whole blocks for either engine.
    """
    devices = placement.devices_for(count, max(levels, 2 * pairs))
    layout = layout_for(devices[0])
    block = layout.lanes(levels, rounded_up(couplings))
    return len(devices), blocks.BLOCKS_IN_FLIGHT * block if layout.is_wide else 1


def _are_few_shells(options: Options, shape: tuple[int, int], couplings: int) -> bool:
    """Whether to send these spectra one by one through the small shared program of `solve`.

    The rapidity engine needs a block program for each number of pairs, and a few spectra are solved
    in less time than that takes to compile.
    """
    if solver_for(options).first or options.layout.is_wide:
        return False
    count, one = shape[0], eager.Shape(shape[1], options.capacity, couplings)
    return eager.suits(options, one, count, placement.whole_job(count))


def _one_by_one(request: Request, spectra: tuple, g: Any) -> Solution:
    levels, slots, state, unpaired = jax.tree.map(
        lambda x: np.broadcast_to(x, spectra[0].shape), spectra
    )
    if state is None:
        state = filled_from_below(levels, slots, request.pairs or 0)
    with np.errstate(invalid="ignore", over="ignore"):
        problem, unpaired_energy = Problem(2 * levels, slots, state), np.sum(unpaired * levels, 1)
        found = eager.solutions(request.options, problem, g, unpaired_energy)
    return blocks.as_jax_arrays(dataclasses.replace(_trimmed(found, request.keep), g=g))


def _in_blocks(request: Request, spectra: tuple, g: Any, devices: Devices | None) -> Solution:
    (count, size), flat = spectra[0].shape, np.atleast_1d(g)
    _require_room(request, count, size, len(flat))
    spectra = jax.tree.map(lambda x: np.broadcast_to(x, (count, size)), spectra)
    # Nearby grids share a program, which skips the NaN. So do all numbers of pairs, where they can.
    width, order = rounded_up(len(flat)), outward_order(flat)
    outward = padding.couplings(flat[order], width)
    order = np.append(order, np.arange(len(flat), width))
    in_order = np.array_equal(order, np.arange(width))
    grid = outward, order, None if in_order else np.argsort(order), request.pairs

    results: Any = None

    def run(stage: Options, rows: np.ndarray) -> np.ndarray:
        nonlocal results
        unknowns = stages.unknowns(stage, size)
        chosen = devices or placement.devices_for(len(rows), unknowns, batch=count)
        layout = layout_for(chosen[0])
        layout = layout if stage.method == "lambda" else layout.for_rapidity_blocks()
        stage = stage._replace(layout=layout)
        most = stages.rows_at_a_time(stage, size, width)
        block = layout.fitted(most, -(-len(rows) // len(chosen)), unknowns)
        given = Request(stage, request.keep, None), spectra, grid, (len(flat), width)
        results = blocks.fill(results, blocks.Work(_solve_block, *given), rows, block, chosen)
        return results.status

    # The hard spectra go in blocks of their own, so that they hold no easy one up.
    stages.in_turn(request.options, run, count)
    results = results if g.ndim else take(results, (slice(None), 0))
    return blocks.as_jax_arrays(dataclasses.replace(results, g=g))
