"""Measures of pairing in a finite system, as used for small superconducting grains."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import accepts_shells
from rgjax._models.problem import same_shell
from rgjax._numerics.promotion import standard_rules
from rgjax._solvers.solve import solve


@standard_rules
@accepts_shells
def condensation_energy(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    degeneracy: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Array:
    """E(g) − ⟨H⟩₀, where ⟨H⟩₀ is the mean of H in the state's own g → 0 limit.

    It is negative for a ground state. The arguments are those of `solve`; a failed point is NaN.
    """
    counts: dict[str, Any] = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    solution = solve(levels, g, pairs, throw=throw, **counts)
    problem, unpaired_energy, _, _ = _checks.problem(levels, pairs, **counts)
    equal = same_shell(problem.z).astype(float)
    shell_pairs, shell_slots = equal @ problem.state, equal @ problem.slots
    # The pairs of a shell are spread evenly over its slots.
    spread = shell_pairs * problem.slots / jnp.maximum(shell_slots, 1)
    coherence = spread @ (shell_slots - shell_pairs + 1)
    return solution.energy - (spread @ problem.z + unpaired_energy - solution.g * coherence)


@standard_rules
@accepts_shells
def canonical_gap(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    degeneracy: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    throw: bool = True,
) -> Array:
    """g Σ_j √(N_j (d_j − N_j)) over the occupations N_j; it tends to the BCS gap in the bulk.

    The arguments are those of `solve`; a failed point is NaN.
    """
    counts: dict[str, Any] = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    solution = solve(levels, g, pairs, throw=throw, **counts)
    slots = _checks.problem(levels, pairs, **counts).problem.slots
    variance = solution.occupations * (slots - solution.occupations)
    sharp = variance <= 0
    return solution.g * jnp.sum(jnp.where(sharp, 0, jnp.sqrt(jnp.where(sharp, 1, variance))), -1)
