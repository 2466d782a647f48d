"""The paper's treatment of degeneracy: z + i·size·k for the slots of a shell.

This changes the Hamiltonian into a non-Hermitian one. It exists to reproduce the paper's figures.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._limits import ENERGY_TOLERANCE
from rgjax._models.problem import Problem, accuracy_scale, earlier_in_shell, same_shell
from rgjax._numerics.trees import nan_unless
from rgjax._pairing.solution import Solution
from rgjax._status import Status


def split(problem: Problem, owner: np.ndarray, size: Array | float) -> Problem:
    """One complex level per slot; `owner` names each slot's level.

    The pairs of a level take the slots in its middle, so that the state is its own conjugate,
    and the energy real, whenever the counts allow.
    """
    z = problem.z[owner]
    height = jnp.sum(earlier_in_shell(z), axis=1) - (jnp.sum(same_shell(z), axis=1) - 1) / 2
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    pairs = problem.state[owner]
    first = (problem.slots[owner] - pairs) // 2
    state = jnp.where(jnp.isnan(pairs), jnp.nan, 1.0 * ((rank >= first) & (rank < first + pairs)))
    return Problem(z + 1j * size * height, jnp.ones(len(owner)), state)


def gather(solution: Solution, split: Problem, owner: np.ndarray, slots: np.ndarray) -> Solution:
    """Sum a split solution back onto the caller's levels, and fail where its energy is complex."""
    scale = accuracy_scale(split, jnp.atleast_1d(solution.g), solution.energy)
    unreal = jnp.abs(solution.energy.imag) > ENERGY_TOLERANCE * scale.reshape(solution.g.shape)

    def masked(x: Array) -> Array:
        return nan_unless(~unreal, x)

    def per_level(x: Array) -> Array:
        return masked(jnp.zeros((*x.shape[:-1], len(slots)), x.dtype).at[..., owner].add(x))

    return dataclasses.replace(
        solution,
        energy=masked(solution.energy.real),
        lambdas=per_level(solution.lambdas) / np.maximum(slots, 1),
        occupations=per_level(solution.occupations),
        charges=per_level(solution.charges),
        rapidities=None if solution.rapidities is None else masked(solution.rapidities),  # type: ignore[arg-type]
        ok=solution.ok & ~unreal,
        error=masked(solution.error),
        status=jnp.where(unreal, Status.COMPLEX_ENERGY, solution.status).astype(jnp.int8),
    )
