"""`solve`: one eigenstate at any number of couplings."""

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._limits import MAX_LEVELS
from rgjax._models import zero_level
from rgjax._models.model import Model
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for, shared_count, shared_size
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import Tree, in_numpy, is_eager, is_traced, known_value
from rgjax._pairing import crossings, eager, splitting
from rgjax._pairing.dispatch import solve_problem
from rgjax._pairing.points import Options, Points
from rgjax._pairing.solution import Solution
from rgjax._pairing.stages import SOLVERS, dressed
from rgjax._polynomial.finders import checked_finder
from rgjax._polynomial.trajectories import outward_order
from rgjax._runtime import shared
from rgjax._runtime.operations import Axes
from rgjax._runtime.shared import UnderJit, Usage
from rgjax._stating import entry_point
from rgjax.typing import Counts, Levels, Reals, RootFinder


@entry_point
def solve(
    levels: Levels,
    g: Reals,
    pairs: int | None = None,
    *,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    rapidities: bool = False,
    method: str = "auto",
    root_finder: RootFinder = "aberth",
    imaginary_splitting: float | None = None,
    throw: bool = True,
) -> Solution:
    """Solve the pairing model for one eigenstate (Richardson, 1963).

        H = Σ_j ε_j n_j − g P†P,    P† = Σ_j b_j†

    With the pair energies z = 2ε, its energy is the sum of M rapidities E_ν, which solve

        1/g − Σ_j d_j/(z_j − E_ν) + Σ_{μ≠ν} 2/(E_μ − E_ν) = 0.

    Works under `jit`, `vmap` and derivatives of any order in `levels` and `g`.

    Args:
        levels: [L] single-particle energies ε_j, in any order; equal ones form a degenerate level.
            A preset's or a file's `Shells` brings its degeneracy, state and orbits too.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M; static under `jit`. A `state` implies it.
        particles: The number of fermions, in place of `pairs`. Unless `blocked` places it, an odd
            one takes the lowest slot that the pairs leave free at g = 0. That need not give the
            lowest state, which `lowest` finds.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, followed along real g; the lowest by default.
        blocked: [L] unpaired fermions on each level. Each takes a slot and adds ε_j.
        model: "rational", or "hyperbolic" for the interaction −g Σ_ij √(z_i z_j) b_i† b_j, where z
            must not be negative.
        rapidities: Whether to find the rapidities too.
        method: "lambda" (fast), "rapidity" (robust), or "auto" for the first wherever it can vouch
            for its result and the second elsewhere.
        root_finder: For the Baxter polynomial: "aberth", "laguerre", "secular", or your own JAX
            function of a `rgjax.roots.Polynomial` and guesses, which returns the roots.
        imaginary_splitting: Split each degenerate pair energy z into z + i·size·k, with k =
            −(d−1)/2 … (d−1)/2, as Biskowski, Ferrari and Piątek do with size 1. That is a
            different, non-Hermitian Hamiltonian; the per-level fields are then complex.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The state, with `energy` [G], `occupations` [G, L] and `rapidities` [G, M]. The axis G is
        absent if `g` is a number.

    Raises:
        InputError: An argument is unusable.
        SolveError: A point could not be vouched for.

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.solve([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2).energy), 9)
        2.635548474
    """
    checked = _checks.problem(levels, pairs, degeneracy, state, blocked)
    couplings = _checks.couplings(g)
    chosen = _checks.pairing_model(model, _checks.level_energies(levels))
    options = Options(
        checked.pairs,
        layout_for(),
        method=_checks.solver_name(method, SOLVERS, chosen, rapidities),
        model=chosen,
        rapidities=bool(rapidities),
        root_finder=checked_finder("root_finder", root_finder),
    )
    if imaginary_splitting is None:
        if method == "auto" and checked.surely_degenerate:
            options = options._replace(method="rapidity")
        problem = checked.problem._replace(z=zero_level.raised(chosen, checked.problem.z))
        solution = solve_checked(options, problem, couplings, checked.unpaired_energy)
    else:
        solution = _solve_with_splitting(options, checked, couplings, imaginary_splitting)
    if throw:
        raise_on_failure(solution.status, couplings)
    return solution


def solve_checked(
    options: Options,
    problem: Problem,
    g: Array,
    unpaired_energy: Array,
    inverses: Sequence[Fraction] | None = None,
) -> Solution:
    """Solve a checked problem. `inverses` are exact values of 1/g, as in `crossings.mended`."""
    if is_eager(problem, g, unpaired_energy):
        found = eager.solve(options, problem, g, unpaired_energy)
        return crossings.mended(options, found, lambda _: (problem, unpaired_energy), inverses)
    outward, place = sort_outward(g)
    points = solve_problem(options, problem, outward)
    solution = _finish(options.model, problem, outward, unpaired_energy, points)
    return in_given_order(solution, place, np.shape(g))


def sort_outward(g: Any) -> tuple[Any, Any]:
    """The couplings in the engines' order, and where each of the caller's went; None if nowhere."""
    flat, known = in_numpy(g).reshape(-1), known_value(g)
    if len(flat) == 1:
        return flat, None
    order = outward_order(flat if known is None else known)
    if known is not None and np.array_equal(order, np.arange(len(order))):
        return flat, None
    return flat[order], order.argsort()


def in_given_order(tree: Tree, place: Any, shape: tuple[int, ...]) -> Tree:
    """Undo `sort_outward`, for couplings of that shape."""

    def restored(x: Any) -> Array:
        x = jnp.asarray(x) if is_traced(place) else in_numpy(x)
        x = x if place is None else x[place]
        x = x.reshape(shape + x.shape[1:])
        return x if is_traced(x) else jax.device_put(x)

    return jax.tree.map(restored, tree)


def _charges(model: Model, problem: Problem, g: Array, lambdas: Array) -> Array:
    return model.charges(problem, g, lambdas)


def _finish(model: Model, problem: Problem, g: Array, unpaired: Array, points: Points) -> Solution:
    charges, lambdas = None, points.values.lambdas
    if lambdas is not None:
        charges = shared.call(
            _charges,
            {"model": model},
            {"problem": (problem, "L"), "g": (g, "G"), "lambdas": (lambdas, "GL")},
            Axes("GL", lambdas.dtype.name),
            Usage(
                "GL", {"G": shared_count(len(g)), "L": shared_size(len(problem.z))}, UnderJit.INLINE
            ),
        )
    return dressed(jax.tree.map(in_numpy, points), charges, g, unpaired)


def _solve_with_splitting(
    options: Options, checked: _checks.Checked, g: Array, size: Any
) -> Solution:
    size = _checks.real_array("imaginary_splitting", size, (0,))
    if not is_traced(size) and size <= 0:
        raise InputError(f"imaginary_splitting must be positive, not {size}")
    if not options.model.uniform:
        raise InputError("imaginary_splitting is for the rational model only")
    if options.method == "rapidity":
        raise InputError('imaginary_splitting runs on the Λ engine, not with method="rapidity"')
    problem = checked.problem
    if is_traced(problem.slots):
        raise InputError("imaginary_splitting needs concrete degeneracies, so cannot run in jit")
    slots = np.asarray(problem.slots).astype(int)
    if not 0 < slots.sum() <= MAX_LEVELS:
        raise InputError(f"imaginary_splitting needs 1 to {MAX_LEVELS} slots, not {slots.sum()}")
    owner = np.repeat(np.arange(len(slots)), slots)
    split = splitting.split(problem, owner, size)
    solve_on = functools.partial(solve_checked, options._replace(method="lambda"))
    return splitting.gather(solve_on(split, g, checked.unpaired_energy), split, owner, slots)


@standard_rules
def solve_split(levels: Any, g: Any, state: Any, size: float) -> Solution:
    """Imaginary splitting with one entry per slot, keeping an energy that is not real."""
    problem, unpaired_energy, pairs, _ = _checks.problem(
        levels, int(np.sum(state)), None, state, None
    )
    split = splitting.split(problem, np.arange(len(problem.z)), size)
    options = Options(pairs, layout_for(), method="lambda", rapidities=True)
    return solve_checked(options, split, _checks.couplings(g), unpaired_energy)
