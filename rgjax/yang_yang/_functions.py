"""The Yang–Yang functions: potentials whose critical points solve the Bethe equations.

Normalisations are those of Biskowski, Ferrari and Piątek, "2D CFT and efficient Bethe ansatz for
exactly solvable Richardson–Gaudin models".
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax._checks import complex_array, real_array, require, require_length
from rgjax._errors import InputError
from rgjax._numerics.trees import is_traced
from rgjax._stating import entry_point
from rgjax.typing import Complexes, Counts, Levels, Reals


@entry_point
def richardson(
    levels: Levels | Complexes,
    g: Complexes,
    rapidities: Complexes,
    *,
    degeneracy: Counts | None = None,
    core: Reals = 0.0,
) -> Array:
    """Return Richardson's Yang–Yang function. With z = 2ε,

        W = − Σ_{i<j} d_i d_j log(z_i − z_j) − 4 Σ_{ν<μ} log(E_ν − E_μ)
            + 2 Σ_{i,ν} d_i log(z_i − E_ν) + (2 Σ_ν E_ν − Σ_i d_i z_i) / g.

    ∂W/∂E_ν is twice Richardson's equation for E_ν. At a solution, (g/2) ∂W/∂z_i is the eigenvalue
    of the i-th conserved charge.

    Args:
        levels: [L] distinct single-particle energies ε, or a preset's or a file's `Shells`.
        g: The coupling; one number, not zero.
        rapidities: [M] the pair energies E, real or complex.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        core: The radius a of a soft core: log|u| becomes ½ log(|u|² + a²) wherever u involves a
            rapidity. W is then no longer holomorphic; differentiate its real part.

    Returns:
        W, a complex number.

    Examples:
        >>> import rgjax
        >>> import jax
        >>> def w(roots):
        ...     return rgjax.yang_yang.richardson([0.5], 0.25, roots).real
        >>> float(jax.grad(w)(jax.numpy.array([0.75]))[0])  # One pair on one level has E = z − g.
        0.0
    """
    z = 2 * _distinct("levels", levels)
    g = complex_array("g", g, (0,))
    require("g", g, lambda value: value != 0, "not be zero, since W contains 1/g")
    roots = complex_array("rapidities", rapidities, (1,))
    slots = _weights("degeneracy", degeneracy, len(z), "one for each level")
    core = _core(core)
    return (
        -_pair_sum(z, slots, 0.0)
        - 4 * _pair_sum(roots, np.ones(len(roots)), core)
        + 2 * jnp.sum(slots * _soft_log(z - roots[:, None], core))
        + (2 * jnp.sum(roots) - jnp.sum(slots * z)) / g
    )


@entry_point
def gaiotto_witten(
    points: Complexes,
    irregularity: Complexes,
    roots: Complexes,
    *,
    weights: Reals | None = None,
    core: Reals = 0.0,
) -> Array:
    """Return the Yang–Yang function of Gaiotto and Witten's irregular block.

        W = ½ Σ_{i<j} k_i k_j log(z_i − z_j) + 2 Σ_{ν<μ} log(E_ν − E_μ)
            − Σ_{i,ν} k_i log(E_ν − z_i) − Λ (Σ_ν E_ν − ½ Σ_i k_i z_i)

    With z = 2ε, k = d and Λ = 1/g, `richardson` is −2 W plus a multiple of 2πi.

    Args:
        points: [L] distinct insertion points z.
        irregularity: The strength Λ of the irregular vertex at infinity.
        roots: [M] the screening charges' positions E.
        weights: [L] the k_i; 1 by default.
        core: The radius of a soft core, as in `richardson`.

    Returns:
        W, a complex number.

    Examples:
        >>> import rgjax
        >>> float(rgjax.yang_yang.gaiotto_witten([0.0], 2.0, [1.0]).real)
        -2.0
    """
    z = _distinct("points", points)
    irregularity = complex_array("irregularity", irregularity, (0,))
    roots = complex_array("roots", roots, (1,))
    k = _weights("weights", weights, len(z), "one for each point")
    core = _core(core)
    return (
        _pair_sum(z, k, 0.0) / 2
        + 2 * _pair_sum(roots, np.ones(len(roots)), core)
        - jnp.sum(k * _soft_log(roots[:, None] - z, core))
        - irregularity * (jnp.sum(roots) - jnp.sum(k * z) / 2)
    )


@entry_point
def four_point(
    eta: Reals,
    x: Complexes,
    roots: Complexes,
    *,
    core: Reals = 0.0,
) -> Array:
    """Return the Yang–Yang function of the four-point block.

        W = − 2 Σ_{μ<ν} log|E_ν − E_μ| − 2 Σ_μ (η₁ log|E_μ| + η₂ log|E_μ − x| + η₃ log|E_μ − 1|)

    For positive η it has one minimum for each count of real roots in (0, x) and (x, 1), which
    `rgjax.classical_block` finds.

    Args:
        eta: [3] the numbers η.
        x: The cross-ratio.
        roots: [M] the screening charges' positions E.
        core: The radius of a soft core, as in `richardson`.

    Returns:
        W, a real number.

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.yang_yang.four_point([1, 1, 1], 0.75, [0.5])), 6)  # 8 log 2
        5.545177
    """
    eta = real_array("eta", eta, (1,))
    require_length("eta", eta, 3, "for the points 0, x and 1")
    x = complex_array("x", x, (0,))
    roots = complex_array("roots", roots, (1,))
    core = _core(core)
    to_points = _soft_log(roots[:, None] - jnp.array([0.0, x, 1.0]), core)
    return -2 * (_pair_sum(roots, np.ones(len(roots)), core) + jnp.sum(eta * to_points)).real


def _distinct(name: str, points: Any) -> Any:
    checked = complex_array(name, points, (1,))
    if not is_traced(checked) and len(np.unique(checked)) < len(checked):
        raise InputError(f"{name} must be distinct; give a repeated one once, with its weight")
    return checked


def _weights(name: str, weights: Any, length: int, reason: str) -> Any:
    if weights is None:
        return np.ones(length)
    checked = real_array(name, weights, (1,))
    require_length(name, checked, length, reason)
    return checked


def _core(core: Any) -> Any:
    checked = real_array("core", core, (0,))
    require("core", checked, lambda value: value >= 0, "not be negative")
    return checked


def _pair_sum(points: Array, weights: Any, core: Any) -> Array:
    """Σ_{i<j} w_i w_j log(p_i − p_j)."""
    first, second = np.triu_indices(len(points), 1)
    w = jnp.asarray(weights)
    return jnp.sum(w[first] * w[second] * _soft_log(points[first] - points[second], core))


def _soft_log(u: Array, core: Any) -> Array:
    """The principal logarithm, with |u|² + core² in place of |u|²."""
    re, im = jnp.real(u), jnp.imag(u)
    # The phase has no derivative at u = 0, where a core must keep everything finite.
    phase = jnp.arctan2(im, jnp.where(u == 0, 1.0, re))
    return jnp.log(re**2 + im**2 + jnp.square(core)) / 2 + 1j * phase
