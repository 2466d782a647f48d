"""Eager solves: the host cuts a batch into blocks, and runs each stage's program over them.

A small problem takes a thousand times as long to compile as to solve. So a few problems go one at a
time through a program whose padded shape many sizes share, and a large batch gets one of its own
shape, which solves a block side by side. That choice depends on the call alone, so a repeated call
repeats its digits.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rgjax._models.problem import Problem
from rgjax._numerics import placement
from rgjax._numerics.layout import layout_for, rounded_up, shared_size
from rgjax._numerics.placement import Devices
from rgjax._numerics.trees import own_rows, padded, take
from rgjax._pairing import blocks, padding, stages
from rgjax._pairing.points import Options, Points, is_open, types_of_points
from rgjax._runtime import reports
from rgjax._runtime.machine import aligned, require_room
from rgjax._runtime.programs import Effort
from rgjax._status import Status

_FEW = 8  # problems, which go one at a time
# The rapidity engine's program for blocks takes several times as long to compile. A job of shells
# repays that from this many problems times the square of their size, on a short grid.
_REPAYS_BLOCKS, _COUPLINGS_AS_DEAR_AS_A_PATH = 2**16, 128
# Lone solves tend to come in a loop over sizes, so they are padded further than a batch's.
_LONE, _IN_A_BATCH, _GRIDS = 16, 8, (1, 16, 128, 384, 1024)
# By the number of levels or pairs.
_EFFORTS, _LARGEST_UNTHREADED = ((32, Effort.QUICK), (128, Effort.MEDIUM)), 512


def is_long(levels: int, pairs: int, couplings: int, rapidities: bool) -> bool:
    """Whether the solve will take some seconds, so that it is worth reporting on."""
    return max(levels, pairs) > 512 or (rapidities and pairs**2 * couplings > 2**24)


class _Policy(NamedTuple):
    """Up to `few` problems go one at a time, padded to `least` levels and pairs or more."""

    few: int
    least: int
    devices: Devices | None


def _one_at_a_time(
    stage: Options, levels: int, couplings: int, count: int, least: int
) -> blocks.Schedule:
    grids: tuple[int, ...] = _GRIDS
    if stage.method == "lambda":
        size = levels = shared_size(levels, _LONE)
    else:
        levels, pairs = shared_size(levels, least), shared_size(stage.capacity, least)
        # A root finder gets a polynomial of the true degree.
        pairs = stage.capacity if stage.root_finder else pairs
        stage, size = stage._replace(capacity=pairs), max(levels, pairs)
        grids = _GRIDS[1:] if least == _LONE else _GRIDS
    width = next((x for x in grids if x >= couplings), rounded_up(couplings))
    effort = next((effort for most, effort in _EFFORTS if size <= most), Effort.FULL)
    if count == 1 and size > _LARGEST_UNTHREADED:
        effort = Effort.THREADED
    return blocks.Schedule(stage._replace(outward=width == 1), 1, levels, width, effort)


def _side_by_side(stage: Options, levels: int, couplings: int, count: int) -> blocks.Schedule:
    if stage.method != "lambda":
        stage = stage._replace(layout=stage.layout.for_rapidity_blocks())
    width = rounded_up(couplings)
    most = stages.rows_at_a_time(stage, levels, width)
    block = stage.layout.fitted(most, count, stages.unknowns(stage, levels))
    return blocks.Schedule(stage, block, levels, width, Effort.FULL)


def solve(options: Options, problem: Problem, g: np.ndarray, few: int | None = None) -> Points:
    """Solve problems [B, L] at the couplings [B, G], all in NumPy. Any of those arrays may have one
    row that all problems share. In a job of up to `few` problems they go one at a time."""
    count, levels, couplings = max(len(x) for x in (*problem, g)), problem.z.shape[1], g.shape[1]
    types = types_of_points(options, levels, couplings, problem.z.dtype)
    # The blocks in flight, and the program that makes each, hold about twice one row's results.
    size = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(types._replace(nodes=None)))
    if count == 1:
        what, remedy = f"{levels:,} levels", "use fewer couplings at a time"
    else:
        what = f"the results of {count:,} spectra"
        remedy = "keep fewer fields, or use the command `rgjax sweep`, which streams to disk"
    require_room((count + 2) * size, f"{what} at {couplings:,} couplings", remedy)
    # Room for nodes that no point needs is never written to, and so takes no memory.
    results = jax.tree.map(lambda x: aligned((count, *x.shape), x.dtype), types)

    first, *later = stages.of(options)
    least = _LONE if count == 1 and few is None else _IN_A_BATCH
    if few is None:
        paths = 1 + couplings // _COUPLINGS_AS_DEAR_AS_A_PATH
        work = paths * max(levels, options.capacity, _LONE) ** 2
        few = _FEW if first.method == "lambda" else max(_FEW, _REPAYS_BLOCKS // work)
    if count == 1 and is_long(levels, options.capacity, couplings, options.rapidities):
        first, *later = (x._replace(reports=reports.programs_can_tell()) for x in (first, *later))
    write = functools.partial(blocks.write, results)
    _run(first, _Policy(few, least, options.devices), (problem, g, None), np.arange(count), write)
    if later and results.status.any():
        # The hard problems go in blocks of their own, so that they hold no easy one up.
        hard = np.flatnonzero(results.status.any(axis=1))
        hard = hard[is_open(results.status[hard]).any(axis=1)]
        earlier = results._replace(nodes=None, roots=None, tilt=None)
        with placement.part_of(len(hard)):
            policy = _Policy(max(few, _FEW), least, options.devices)
            _run(later[0], policy, (problem, g, earlier), hard, write)
    return results


def first_on_device(options: Options, problem: Problem, g: np.ndarray) -> Points:
    """The first stage of `solve`, with its results left on the device that found them."""
    rows, parts = np.arange(len(problem.z)), []
    types = types_of_points(options, problem.z.shape[1], g.shape[1], problem.z.dtype)

    def keep(own: np.ndarray, found: Points) -> None:
        cut = jax.tree.map(lambda x, y: x[(slice(len(own)), *map(slice, y.shape))], found, types)
        home = min(found.status.devices(), key=lambda device: device.id)
        parts.append((own, jax.device_put(cut, home)))

    _run(stages.of(options)[0], _Policy(0, _LONE, options.devices), (problem, g, None), rows, keep)
    solved, found = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(solved))
    return jax.tree.map(lambda *x: jnp.concatenate(x)[order], *found)


def _run(
    stage: Options,
    policy: _Policy,
    given: tuple[Problem, np.ndarray, Points | None],
    rows: np.ndarray,
    write: Callable[[np.ndarray, Points], None],
) -> None:
    """Choose the devices and the program for those rows, and solve them."""
    if not len(rows):
        return
    levels, couplings = given[0].z.shape[1], given[1].shape[1]
    in_all = placement.whole_job(len(rows))
    devices = policy.devices or placement.devices_for(len(rows), stages.unknowns(stage, levels))
    stage = stage._replace(layout=layout_for(devices[0]))
    if in_all == 1 or (in_all <= policy.few and not (policy.devices or stage.layout.is_wide)):
        schedule = _one_at_a_time(stage, levels, couplings, len(rows), policy.least)
        devices = devices[:1]
    else:
        schedule = _side_by_side(stage, levels, couplings, -(-len(rows) // len(devices)))
    blocks.run(schedule, _arguments(schedule, *given), rows, devices, write)


def _arguments(
    schedule: blocks.Schedule, problem: Problem, g: np.ndarray, earlier: Points | None
) -> blocks.Arguments:
    """A function that gives the keywords of `stages.run` for some rows, in the schedule's shape."""
    stage, _, levels, couplings, _ = schedule
    counts = (padding.counts(x, levels) for x in (problem.slots, problem.state))
    problem, g = (
        Problem(padding.levels(problem.z, levels), *counts),
        padding.couplings(g, couplings),
    )

    def widened(known: Points) -> Points:
        types = types_of_points(stage._replace(nodes=False), levels, couplings, problem.z.dtype)
        status = padded(known.status, (len(known.status), couplings), Status.INVALID_INPUT)
        known = known._replace(status=status)  # type: ignore[arg-type]
        return jax.tree.map(lambda x, y: padded(x, (len(x), *y.shape)), known, types)

    def of_rows(rows: np.ndarray) -> dict[str, object]:
        return {
            "problem": Problem(*(own_rows(x, rows) for x in problem)),
            "g": g if len(g) == 1 else g[rows],
            "earlier": None if earlier is None else widened(take(earlier, rows)),
        }

    return of_rows
