"""`sweep`: one eigenstate of many spectra over a grid of couplings."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._batch import blocks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._models import zero_level
from rgjax._models.model import Model
from rgjax._models.problem import Problem, filled_from_below
from rgjax._numerics import placement
from rgjax._numerics.layout import layout_for, rounded_up
from rgjax._numerics.placement import Devices
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_eager, is_traced, runs_at_once, take, where_rows
from rgjax._polynomial.finders import checked_finder
from rgjax._polynomial.trajectories import outward_order
from rgjax._runtime.machine import require_room
from rgjax._solution import Solution
from rgjax._solvers import crossings, eager, stages
from rgjax._solvers.points import Options, is_open
from rgjax._solvers.solve import solve_checked
from rgjax._solvers.stages import SOLVERS, solver_for

_OPTIONAL = ("lambdas", "occupations", "charges", "rapidities")
_ALWAYS = ("energy", "ok", "error", "status", "handed_over")


class _Job(NamedTuple):
    """The static part of a sweep. With `pairs` None, each state holds its own number."""

    options: Options
    keep: frozenset[str]
    pairs: int | None


@standard_rules
def sweep(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    keep: Sequence[str] = ("energy",),
    degeneracy: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    model: str = "rational",
    method: str = "auto",
    root_finder: str | Callable[..., Any] = "aberth",
    devices: Sequence[Any] | None = None,
    throw: bool = False,
) -> Solution:
    """Solve a batch of spectra at each of a grid of couplings.

    Called eagerly, it works through the batch in blocks, on all cores or all local GPUs, and
    gathers the results in host memory. Under `jit`, `vmap` or `grad` it is `solve` mapped over the
    spectra. No spectrum's result depends on the others, though its last bits depend on the device
    and on the size of the batch.

    Args:
        levels: Single-particle energies [B, L]. A spectrum that is not finite fails alone.
        g: Couplings [G] in any order, or one number.
        pairs: Number of pairs M.
        keep: Fields to fill, among "lambdas", "occupations", "charges" and "rapidities".
            `energy`, `ok`, `error`, `status` and `handed_over` always are.
        degeneracy: As in `solve`; [L] for all spectra, or [B, L].
        state: Likewise.
        blocked: Likewise.
        model: As in `solve`.
        method: As in `solve`.
        root_finder: As in `solve`.
        devices: The JAX devices to shard over. By default, that of `jax.default_device` if it is
            set; else the GPUs if the batch is large enough to gain, and the CPU if not.
        throw: Whether an eager call raises if any point fails.

    Returns:
        A `Solution` whose fields lead with the axes [B, G].
    """
    kept = _checked_keep(keep)
    levels = _checks.level_energies(levels, dimensions=2, finite=False)
    g, pairs = _checks.couplings(g), _checks.count("pairs", pairs, MAX_PAIRS)
    slots, state, unpaired = _checks.occupancy(levels.shape, pairs, degeneracy, state, blocked)
    given_devices = blocks.checked_devices(devices)
    chosen = _checks.pairing_model(model, levels)
    method = _checks.solver_name(method, SOLVERS, chosen, "rapidities" in kept)
    if method == "auto" and _checks.surely_degenerate(levels, slots):
        method = "rapidity"
    options = Options(
        pairs,
        layout_for(given_devices and given_devices[0]),
        method=method,
        model=chosen,
        lambdas="lambdas" in kept or "charges" in kept,
        occupations="occupations" in kept,
        rapidities="rapidities" in kept,
        root_finder=checked_finder("root_finder", root_finder),
    )
    spectra = levels, slots, state, unpaired
    solution = _solve_rows(_Job(options, kept, pairs), spectra, g, given_devices)
    if throw:
        raise_on_failure(solution.status, g)
    return solution


def energies_of_sectors(
    model: Model,
    levels: Any,
    slots: Any,
    state: Any,
    unpaired: Any,
    g: Any,
    most_pairs: int,
    degenerate: bool,
) -> tuple[Array, Array, Array]:
    """Energy, error and status [S, G] of states [S, L] with any numbers of pairs."""
    options = Options(
        most_pairs,
        layout_for(),
        method="rapidity" if degenerate else "auto",
        model=model,
        lambdas=False,
        occupations=False,
    )
    rows = (jnp if is_traced(levels) else np).broadcast_to(levels, state.shape)
    spectra = tuple(x.astype(float) for x in (rows, slots, state, unpaired))
    found = _solve_rows(_Job(options, frozenset(), None), spectra, g, None)
    return found.energy, found.error, found.status


def _solve_rows(job: _Job, spectra: tuple, g: Any, devices: Devices | None) -> Solution:
    spectra = zero_level.raised(job.options.model, spectra[0]), *spectra[1:]
    if is_eager(spectra, g):
        if devices is None and _are_few_shells(job.options, spectra[0].shape, g.size):
            found = _one_by_one(job, spectra, g)
        else:
            found = _in_blocks(job, spectra, g, devices)
        return crossings.mended(job.options, found, functools.partial(_row, job, spectra))
    if not runs_at_once((spectra, g)):
        return _mapped(job, spectra, g)
    # A derivative outside `jit` runs on one device.
    count, size = spectra[0].shape
    with jax.default_device(devices[0]) if devices else placement.suited_to(count, size):
        return _mapped(job._replace(options=job.options._replace(layout=layout_for())), spectra, g)


def _row(job: _Job, spectra: tuple, row: int) -> tuple[Problem, Array]:
    own = jax.tree.map(lambda x: np.broadcast_to(x, spectra[0].shape)[row], spectra)
    return _checks.assemble(*own, job.pairs)


def _checked_keep(keep: Sequence[str]) -> frozenset[str]:
    try:
        names = [keep] if isinstance(keep, str) else list(keep)
    except TypeError:
        raise InputError(f"keep must be a sequence of field names, not {keep!r}") from None
    return frozenset(_checks.choice("keep", name, _ALWAYS + _OPTIONAL) for name in names)


def _trimmed(solution: Solution, keep: frozenset[str]) -> Solution:
    dropped: dict[str, Any] = {name: None for name in (*_OPTIONAL, "g") if name not in keep}
    return dataclasses.replace(solution, **dropped)


def _mapped(job: _Job, spectra: tuple, g: Array) -> Solution:
    options, keep, pairs = job
    problem, unpaired = _checks.assemble(*spectra, pairs)
    solutions = jax.vmap(lambda p, u: solve_checked(options, p, g, u))(problem, unpaired)
    return dataclasses.replace(_trimmed(solutions, keep), g=jnp.asarray(g))


def _solve_block(job: _Job, rows: tuple, grid: tuple) -> Solution:
    """One device's block, by one stage of the solver. The fallback gets what the first found."""
    (spectra, earlier), (outward, order, place, pairs) = rows, grid
    problem, unpaired = _checks.assemble(*spectra, pairs)
    known = earlier and take((earlier.status, earlier.rapidities), (slice(None), order))
    task = stages.Task(problem, jnp.broadcast_to(outward, (len(unpaired), len(outward))), known)
    found = _trimmed(stages.run(job.options, task, unpaired), job.keep)
    found = found if place is None else take(found, (slice(None), place))
    if earlier is None:
        return found
    merged = where_rows(found.handed_over, found, earlier)
    return dataclasses.replace(merged, rapidities=found.rapidities)


def _require_room(job: _Job, count: int, size: int, couplings: int) -> None:
    widths = dict.fromkeys(_OPTIONAL, size) | {"rapidities": 2 * job.options.capacity}
    point = 19 + 8 * sum(widths.get(name, 0) for name in job.keep)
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


def _one_by_one(job: _Job, spectra: tuple, g: Any) -> Solution:
    levels, slots, state, unpaired = jax.tree.map(
        lambda x: np.broadcast_to(x, spectra[0].shape), spectra
    )
    if state is None:
        state = np.array(
            [filled_from_below(*x, job.pairs or 0) for x in zip(levels, slots, strict=True)]
        )
    with np.errstate(invalid="ignore", over="ignore"):
        problem, unpaired_energy = Problem(2 * levels, slots, state), np.sum(unpaired * levels, 1)
        found = eager.solutions(job.options, problem, g, unpaired_energy)
    return blocks.as_jax_arrays(dataclasses.replace(_trimmed(found, job.keep), g=g))


def _in_blocks(job: _Job, spectra: tuple, g: Any, devices: Devices | None) -> Solution:
    (count, size), flat = spectra[0].shape, np.atleast_1d(g)
    _require_room(job, count, size, len(flat))
    spectra = jax.tree.map(lambda x: np.broadcast_to(x, (count, size)), spectra)
    # Nearby grids share a program, which skips the NaN. So do all numbers of pairs, where they can.
    width, order = rounded_up(len(flat)), outward_order(flat)
    outward = np.pad(flat[order], (0, width - len(flat)), constant_values=np.nan)
    order = np.append(order, np.arange(len(flat), width))
    in_order = np.array_equal(order, np.arange(width))
    grid = outward, order, None if in_order else np.argsort(order), job.pairs

    def run(stage: Options, rows: np.ndarray, results: Any) -> Solution:
        unknowns = stages.unknowns(stage, size)
        chosen = devices or placement.devices_for(len(rows), unknowns, batch=count)
        layout = layout_for(chosen[0])
        layout = layout if stage.method == "lambda" else layout.for_rapidity_blocks()
        stage = stage._replace(layout=layout)
        most = stages.rows_at_a_time(stage, size, width)
        block = layout.fitted(most, -(-len(rows) // len(chosen)), unknowns)
        given = _Job(stage, job.keep, None), spectra, grid, (len(flat), width)
        return blocks.fill(results, blocks.Work(_solve_block, *given), rows, block, chosen)

    first, fallback = solver_for(job.options)
    rows, results = np.arange(count), None
    if first:
        results = run(stages.first_options(job.options), rows, None)
        # The hard spectra go in blocks of their own, so that they hold no easy one up.
        rows = rows[~results.ok.all(axis=1)]
        rows = rows[is_open(results.status[rows]).any(axis=1)]
    if fallback and len(rows):
        results = run(stages.fallback_options(job.options), rows, results)
    assert results is not None
    results = results if g.ndim else take(results, (slice(None), 0))
    return blocks.as_jax_arrays(dataclasses.replace(results, g=g))
