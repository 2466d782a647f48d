"""`solve`: one eigenstate at any number of couplings."""

import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._limits import MAX_LEVELS
from rgjax._models import zero_level
from rgjax._numerics.layout import layout_for
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax._pairing import splitting
from rgjax._pairing.checked import solve_checked
from rgjax._pairing.points import Options
from rgjax._pairing.solution import Solution
from rgjax._pairing.stages import METHODS
from rgjax._polynomial.finders import checked_finder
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
    root_finder: RootFinder | None = None,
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
        pairs: The number of pairs M; static under `jit`. Without a `state`, which implies it, it
            means the paired Fermi sea, followed from g = 0.
        particles: The number of fermions, in place of `pairs`. Without `state` or `blocked` it
            means the ground state at each g, and the result says which state that is.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, followed along real g; the lowest by default.
        blocked: [L] unpaired fermions on each level. Each takes a slot and adds ε_j.
        model: "rational", or "hyperbolic" for the interaction −g Σ_ij √(z_i z_j) b_i† b_j, where z
            must not be negative.
        rapidities: Whether to find the rapidities too.
        method: "lambda" (fast), "rapidity" (robust), or "auto" for the first wherever it can vouch
            for its result and the second elsewhere.
        root_finder: For the Baxter polynomial: "aberth", "laguerre", "secular", or your own JAX
            function of a `rgjax.roots.Polynomial` and guesses, which returns the roots. It runs at
            every point, and a point fails if it does. By default rgjax takes the fastest way.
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
        method=_checks.solver_name(method, METHODS, chosen, rapidities),
        model=chosen,
        charges=True,
        rapidities=bool(rapidities),
        root_finder=None if root_finder is None else checked_finder("root_finder", root_finder),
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


def _solve_with_splitting(
    options: Options, checked: _checks.Checked, g: Array, given: Reals
) -> Solution:
    size = _checks.real_array("imaginary_splitting", given, (0,))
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
    solution = solve_checked(options._replace(method="lambda"), split, g, checked.unpaired_energy)
    return splitting.gather(solution, split, owner, slots)


@standard_rules
def solve_split(levels: np.ndarray, g: Reals, state: np.ndarray, size: float) -> Solution:
    """Imaginary splitting with one entry per slot, keeping an energy that is not real."""
    problem, unpaired_energy, pairs, _ = _checks.problem(
        levels, int(np.sum(state)), None, state, None
    )
    split = splitting.split(problem, np.arange(len(problem.z)), size)
    options = Options(pairs, layout_for(), method="lambda", charges=True, rapidities=True)
    return solve_checked(options, split, _checks.couplings(g), unpaired_energy)
