"""Measures of pairing in a finite system, as used for small superconducting grains."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rgjax import _checks
from rgjax._models.named import MODELS
from rgjax._models.problem import gap_of, same_shell
from rgjax._solvers.solve import solve
from rgjax._stating import entry_point
from rgjax.typing import Counts, Levels, Reals


@entry_point
def condensation_energy(
    levels: Levels,
    g: Reals,
    pairs: int | None = None,
    *,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    throw: bool = True,
) -> Array:
    """Return the energy that a state gains by its correlations; it is negative for a ground state.

        E(g) − ⟨H⟩₀

    Here ⟨H⟩₀ is the mean of H(g) in the state's own limit g → 0. Differentiable as `solve` is.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M; static under `jit`.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The energy, [G]; NaN at a failed point.

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.condensation_energy([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2)), 9)
        -0.364451526
    """
    counts: dict[str, Any] = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    solution = solve(levels, g, pairs, model=model, throw=throw, **counts)
    problem, unpaired_energy, _, _ = _checks.problem(levels, pairs, **counts)
    equal = same_shell(problem.z).astype(float)
    shell_pairs, shell_slots = equal @ problem.state, equal @ problem.slots
    # The pairs of a shell are spread evenly over its slots.
    spread = shell_pairs * problem.slots / jnp.maximum(shell_slots, 1)
    residues = MODELS[model].residue(problem.z)
    coherence = spread @ (residues * (shell_slots - shell_pairs + 1))
    return solution.energy - (spread @ problem.z + unpaired_energy - solution.g * coherence)


@entry_point
def canonical_gap(
    levels: Levels,
    g: Reals,
    pairs: int | None = None,
    *,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    throw: bool = True,
) -> Array:
    """Return the gap of a fixed number of fermions, which tends to that of `bcs` in the bulk.

        Δ = g Σ_j √(r_j N_j (d_j − N_j))

    N_j are the occupations and d_j the free slots. r_j is 1, or 2ε_j in the hyperbolic model.
    Differentiable as `solve` is.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M; static under `jit`.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        Δ, [G]; NaN at a failed point.

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.canonical_gap([0.0], 0.5, pairs=2, degeneracy=[4])), 9)
        1.0
    """
    counts: dict[str, Any] = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    solution = solve(levels, g, pairs, model=model, throw=throw, **counts)
    z, slots, _ = _checks.problem(levels, pairs, **counts).problem
    return jnp.asarray(gap_of(MODELS[model].residue(z), solution.g, solution.occupations, slots))
