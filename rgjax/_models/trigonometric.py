"""The trigonometric Gaudin family, at positions u_j that are given as z = tan u. Its charges are

    R_i = (1 − g) S_i^z − 2g Σ_{j≠i} [(S_i^x S_j^x + S_i^y S_j^y)/sin u_ij + S_i^z S_j^z cot u_ij],

so that zero field is g = 1. With E = tan v, Gaudin's (1976) equations

    1/g − 1 + Σ_j d_j cot(v_ν − u_j) − 2 Σ_{μ≠ν} cot(v_ν − v_μ) = 0

are Richardson's without a field, and with two more levels at ±i. A root may pass through infinity,
so their sum is no energy.
"""

import jax.numpy as jnp
from jax import Array

from rgjax._models.model import Model, System
from rgjax._models.problem import Problem, sum_over_other_shells


def _bethe(problem: Problem, g: Array) -> System:
    even = jnp.sum(problem.state - problem.slots / 2, axis=0) - 1
    odd, unit = 0.5j * (1 / g - 1), jnp.full_like(problem.z[:1], 1j, dtype=complex)
    slots = jnp.concatenate([problem.slots, (even - odd)[None], (even + odd)[None]])
    return System(jnp.concatenate([problem.z, unit, -unit]), -slots, g, 0.0, 0.0)


def _charges(problem: Problem, g: Array, lambdas: Array) -> Array:
    z, slots, state = problem
    vacuum = 1 - 2 * jnp.sum(state) * z - sum_over_other_shells(problem, 1 + z[:, None] * z)
    return slots * (lambdas - 0.5 + g[:, None] / 2 * vacuum)


TRIGONOMETRIC = Model(_bethe, None, lambda z: 1 + z**2, _charges)
