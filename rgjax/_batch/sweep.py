"""`sweep`: one eigenstate of many spectra over a grid of couplings."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._batch import blocks as _blocks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._numerics.layout import layout_for
from rgjax._numerics.trees import is_traced
from rgjax._polynomial.finders import FINDERS
from rgjax._polynomial.trajectories import outward_order
from rgjax._precision import require_x64
from rgjax._solution import Solution
from rgjax._solvers import dispatch
from rgjax._solvers.dispatch import Options
from rgjax._solvers.solve import METHODS, as_solution, solve_checked

_OPTIONAL = ("lambdas", "occupations", "charges", "rapidities")
_ALWAYS = ("energy", "ok", "error", "status", "handed_over")


def sweep(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    keep: Sequence[str] = ("energy",),
    degeneracy: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    method: str = "auto",
    root_finder: str = "aberth",
    devices: Sequence[Any] | None = None,
    throw: bool = False,
) -> Solution:
    """Solve a batch of spectra at each of a grid of couplings.

    Called eagerly, it works through the batch in blocks of one size, on all cores and local
    devices, and gathers the results in host memory. Under `jit`, `vmap` or `grad` it is `solve`
    mapped over the spectra. No spectrum's result depends on the others.

    Args:
        levels: Single-particle energies [B, L]. A spectrum that is not finite fails alone.
        g: Couplings [G] in any order, or one number.
        pairs: Number of pairs M.
        keep: Fields to fill, among "lambdas", "occupations", "charges" and "rapidities".
            `energy`, `ok`, `error`, `status` and `handed_over` always are.
        degeneracy: As in `solve`; [L] for all spectra, or [B, L].
        state: Likewise.
        blocked: Likewise.
        method: As in `solve`.
        root_finder: As in `solve`.
        devices: The JAX devices to shard over; all local ones by default.
        throw: Whether an eager call raises if any point fails.

    Returns:
        A `Solution` whose fields lead with the axes [B, G].
    """
    require_x64()
    kept = _checked_keep(keep)
    levels = _checks.level_energies(levels, dimensions=2, finite=False)
    g, pairs = _checks.couplings(g), _checks.count("pairs", pairs, MAX_PAIRS)
    slots, state, unpaired = _checks.occupancy(levels.shape, pairs, degeneracy, state, blocked)
    devices = _blocks.checked_devices(devices)
    method = _checks.choice("method", method, METHODS)
    if method == "auto" and _checks.surely_degenerate(levels, slots):
        method = "rapidity"
    options = Options(
        pairs,
        layout_for(devices[0].platform),
        method=method,
        lambdas="lambdas" in kept or "charges" in kept,
        occupations="occupations" in kept,
        rapidities="rapidities" in kept,
        root_finder=_checks.choice("root_finder", root_finder, FINDERS),
    )
    solution = _solve_rows(options, kept, (levels, slots, state, unpaired), g, devices)
    if throw:
        raise_on_failure(solution.status, g)
    return solution


def energies_of_sectors(
    levels: Any, slots: Any, state: Any, unpaired: Any, g: Any, most_pairs: int, degenerate: bool
) -> tuple[Array, Array, Array]:
    """Energy, error and status [S, G] of states [S, L] with any numbers of pairs."""
    options = Options(
        most_pairs,
        layout_for(),
        method="rapidity" if degenerate else "auto",
        lambdas=False,
        occupations=False,
        padded=True,
    )
    rows = (jnp if is_traced(levels) else np).broadcast_to(levels, state.shape)
    spectra = tuple(x.astype(float) for x in (rows, slots, state, unpaired))
    found = _solve_rows(options, frozenset(), spectra, g, _blocks.checked_devices(None))
    return found.energy, found.error, found.status


def _solve_rows(
    options: Options, keep: frozenset[str], spectra: tuple, g: Any, devices: tuple
) -> Solution:
    # Inside someone else's jit even constants come back traced.
    if is_traced(spectra, g, jnp.negative(0)):
        return _mapped(options, keep, spectra, g)
    return _in_blocks(options, keep, spectra, g, devices)


def _checked_keep(keep: Sequence[str]) -> frozenset[str]:
    try:
        names = [keep] if isinstance(keep, str) else list(keep)
    except TypeError:
        raise InputError(f"keep must be a sequence of field names, not {keep!r}") from None
    return frozenset(_checks.choice("keep", name, _ALWAYS + _OPTIONAL) for name in names)


def _trimmed(solution: Solution, keep: frozenset[str]) -> Solution:
    dropped: dict[str, Any] = {name: None for name in (*_OPTIONAL, "g") if name not in keep}
    return dataclasses.replace(solution, **dropped)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _mapped(options: Options, keep: frozenset[str], spectra: tuple, g: Array) -> Solution:
    problem, unpaired = _checks.assemble(*spectra, options.pairs)
    solutions = jax.vmap(lambda p, u: solve_checked(options, p, g, u))(problem, unpaired)
    return dataclasses.replace(_trimmed(solutions, keep), g=g)


def _solve_block(
    options: Options, keep: frozenset[str], rescue: bool, spectra: tuple, grid: tuple
) -> Solution:
    """One device's block, by the Λ engine alone unless `rescue` is set."""
    outward, place = grid
    problem, unpaired = _checks.assemble(*spectra, options.pairs)
    g = jnp.broadcast_to(outward, (len(unpaired), len(outward)))
    points = dispatch.lambda_pass(options, problem, g)
    if rescue:
        points = dispatch.rapidity_pass(options, problem, g, points)
    solutions = jax.vmap(as_solution, in_axes=(0, None, 0, 0))(problem, outward, unpaired, points)
    solutions = _trimmed(solutions, keep)
    return solutions if place is None else jax.tree.map(lambda x: x[:, place], solutions)


def _in_blocks(
    options: Options, keep: frozenset[str], spectra: tuple, g: Any, devices: tuple
) -> Solution:
    count, size = spectra[0].shape
    spectra = jax.tree.map(lambda x: np.broadcast_to(x, (count, size)), spectra)
    flat = np.atleast_1d(g)
    order = outward_order(flat)
    in_order = g.ndim == 1 and np.array_equal(order, np.arange(len(order)))
    grid = flat[order], None if in_order else np.argsort(order).reshape(g.shape)

    def run(rescue: bool, rows: np.ndarray, results: Solution | None) -> Solution:
        layout = options.layout
        block = layout.group(size) if rescue else layout.block(size, len(flat))
        function = _blocks.sharded(_solve_block, (options, keep, rescue), devices)
        return _blocks.fill(results, function, spectra, grid, rows, block, devices)

    rows = np.arange(count)
    if options.method == "rapidity" and options.hands_over:
        results = run(True, rows, None)
    else:
        results = run(False, rows, None)
        # The hard spectra go in blocks of their own, so that they hold no easy one up.
        doubtful = rows[~results.ok.reshape(count, -1).all(axis=1)]
        left = dispatch.needs_handover(results.status.reshape(count, -1)[doubtful]).any(axis=1)
        if options.hands_over and left.any():
            results = run(True, doubtful[left], results)
    return _blocks.as_jax_arrays(dataclasses.replace(results, g=g))
