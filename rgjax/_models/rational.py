"""The rational, or reduced BCS, model: H = Σ_j ε_j n_j − g P†P, with z = 2ε.

1/g − Σ_j d_j/(z_j − E_ν) + Σ_{μ≠ν} 2/(E_μ − E_ν) = 0        Richardson (1963)
Λ_j (Λ_j − 1) = g Σ_i (Λ_j − Λ_i)/(z_j − z_i), for d = 1     Babelon and Talalaev (2007)
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._models.model import Model, Quadratic, System
from rgjax._models.problem import Problem, inverse_gaps, sum_over_other_shells


def _bethe(problem: Problem, g: Array) -> System:
    return System(problem.z, -problem.slots, g, 0.0, -1.0)


def _quadratic(problem: Problem) -> Quadratic:
    pairs, slots = jnp.sum(problem.state, axis=0), jnp.sum(problem.slots, axis=0)
    return Quadratic(inverse_gaps(problem.z, problem.slots > 0), pairs, pairs * (slots - pairs + 1))


def _charges(problem: Problem, g: Array, lambdas: Array) -> Array:
    """d_i (Λ_i − ½ − (g/2) Σ_j d_j/(z_i − z_j)), with j outside i's shell."""
    return problem.slots * (lambdas - 0.5 - g[:, None] / 2 * sum_over_other_shells(problem, 1.0))


RATIONAL = Model(_bethe, _quadratic, lambda z: np.ones(z.shape), _charges, uniform=True)
