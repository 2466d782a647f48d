"""The Yang–Yang functions generate the Bethe equations and the conserved charges."""

import jax
import mpmath
import numpy as np
import pytest

from rgjax import InputError, yang_yang
from rgjax._continuation import soft_core
from rgjax._equations import bethe
from rgjax._models.model import Roots, System
from tests import exact

LEVELS = np.array([0.2, 0.9, 1.4, 2.6])
SEEDS = range(5)


def sample(seed):
    rng = np.random.default_rng(seed)
    roots = 2 * rng.normal(size=2) + 1j * rng.normal(size=2)
    return rng.normal(size=4), rng.normal(), roots, rng.integers(1, 5, 4).astype(float)


def mutual(roots):
    """Σ_{μ≠ν} 2/(E_ν − E_μ)."""
    return np.array([sum(2 / (e - other) for other in roots if other != e) for e in roots])


@jax.jit
def richardson(z, g, roots, slots):
    """W, ∂W/∂z and ∂W/∂E."""

    def w(z, roots):
        return yang_yang.richardson(z / 2, g, roots, degeneracy=slots)

    value, slopes = jax.value_and_grad(w, (0, 1), holomorphic=True)(z + 0j, roots)
    return value, *slopes


@jax.jit
def gaiotto_witten(z, irregularity, roots, weights):
    def w(z, roots):
        return yang_yang.gaiotto_witten(z, irregularity, roots, weights=weights)

    value, slopes = jax.value_and_grad(w, (0, 1), holomorphic=True)(z + 0j, roots)
    return value, *slopes


@pytest.mark.parametrize("seed", SEEDS)
def test_gradient_in_the_roots_is_the_bethe_equations(seed):
    z, g, roots, slots = sample(seed)
    equations = 1 / g - (slots / (z - roots[:, None])).sum(axis=1) - mutual(roots)
    np.testing.assert_allclose(richardson(z, g, roots, slots)[2], 2 * equations, rtol=1e-12)

    weights = slots - 2.7
    equations = mutual(roots) - (weights / (roots[:, None] - z)).sum(axis=1) - g
    np.testing.assert_allclose(gaiotto_witten(z, g, roots, weights)[2], equations, rtol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_richardson_is_minus_twice_gaiotto_witten(seed):
    z, g, roots, slots = sample(seed)
    ours, theirs = richardson(z, g, roots, slots), gaiotto_witten(z, 1 / g, roots, slots)
    turns = (ours[0] + 2 * theirs[0]) / (2j * np.pi)
    assert turns == pytest.approx(round(float(turns.real)), abs=1e-12)
    np.testing.assert_allclose(ours[1], -2 * theirs[1], rtol=1e-12)


def test_the_papers_constant_is_two_pi_i_l_m():
    # It holds where log(z − E) = log(E − z) + iπ, so for roots below the real axis.
    z, roots, ones = 2 * LEVELS, np.array([0.3 - 0.4j, 2.0 - 1.1j]), np.ones(4)
    total = richardson(z, 0.7, roots, ones)[0] + 2 * gaiotto_witten(z, 1 / 0.7, roots, ones)[0]
    assert total == pytest.approx(2j * np.pi * 4 * 2, abs=1e-12)


@pytest.mark.parametrize("g", [0.3, 1.7, -0.9])
def test_gradient_in_the_levels_is_the_charges(g):
    # R_i = S_i^z − g Σ_j S_i·S_j/(ε_i − ε_j), as matrices on the states with two pairs.
    basis, matrix = exact.hamiltonian(LEVELS, g, 2)
    lower, spin = exact.lowering_operators([1] * 4, 2), basis.T - 0.5

    def dot(i, j):
        return (lower[i].T @ lower[j] + lower[j].T @ lower[i]) / 2 + np.diag(spin[i] * spin[j])

    charges = [
        np.diag(spin[i]) - g * sum(dot(i, j) / (LEVELS[i] - LEVELS[j]) for j in range(4) if j != i)
        for i in range(4)
    ]
    z = 2 * LEVELS
    for energy, vector in zip(*(part.T for part in np.linalg.eigh(matrix)), strict=True):
        roots = two_rapidities(z, g, energy)
        eigenvalues = [vector @ charge @ vector for charge in charges]
        slopes = richardson(z, g, roots, np.ones(4))[1]
        np.testing.assert_allclose(g / 2 * slopes, eigenvalues, atol=1e-9)


def two_rapidities(z, g, energy):
    """The solution E/2 ± u of Richardson's equations; their sum is a polynomial in u²."""
    square = np.polynomial.Polynomial([0, 1])
    factors = [(level - energy / 2) ** 2 - square for level in z]
    product = np.prod(factors)
    pull = sum((z[j] - energy / 2) * (product // factors[j]) for j in range(4))
    candidates = energy / 2 + np.sqrt((product / g - pull).roots() + 0j)[:, None] * [1, -1]
    return min(candidates, key=lambda roots: exact.richardson_residual(z / 2, g, roots))


def test_four_point_gradient_is_the_saddle_equations():
    eta, x, roots = np.array([1.3, 0.8, 1.1]), 0.3, np.array([0.1, 0.25, 0.7])
    equations = (2 * eta / (roots[:, None] - [0, x, 1])).sum(axis=1) + mutual(roots)
    slopes = jax.jit(jax.grad(yang_yang.four_point, 2))(eta, x, roots)
    np.testing.assert_allclose(slopes, -equations, rtol=1e-13)


def test_soft_core_is_finite_at_a_collision_and_matches_its_formula():
    def soft(u):
        return mpmath.log(u**2 + 0.2**2) / 2

    eta, x = [1.3, 0.8, 1.1], 0.3
    function = jax.value_and_grad(lambda roots: yang_yang.four_point(eta, x, roots, core=0.2))
    value, slopes = jax.jit(function)(np.array([x, x]))
    expected = -2 * soft(0) - 4 * (1.3 * soft(x) + 0.8 * soft(0) + 1.1 * soft(x - 1))
    assert value == pytest.approx(float(expected), rel=1e-14)
    assert np.isfinite(slopes).all()


def test_the_minimiser_descends_on_the_gradient_of_the_soft_core_function():
    z, g, roots, slots = sample(0)
    moves, core = np.array([0.1 + 0.2j, -0.3j]), 0.4
    anchored = Roots(np.zeros(2, int), (roots - z[0]) / g, np.ones(2, bool))

    @jax.jit
    def both():
        system = System(jax.numpy.asarray(z), -slots, g + 0j, 0.0, -1.0)
        at = bethe.linearise(system, anchored)
        slopes = jax.grad(
            lambda e: yang_yang.richardson(z / 2, g, e, degeneracy=slots, core=core).real
        )(roots + moves)
        return soft_core.force(system, at, moves / g, core / abs(g)), -g / 2 * slopes

    np.testing.assert_allclose(*both(), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: yang_yang.richardson(LEVELS, 0, [1j]), "g must not be zero"),
        (lambda: yang_yang.richardson(LEVELS, 1, [1j], core=-1), "core must not be negative"),
        (lambda: yang_yang.richardson(LEVELS, 1, [np.nan]), "rapidities must be finite"),
        (lambda: yang_yang.richardson([1, 2, 1], 1, [1j]), "levels must be distinct"),
        (lambda: yang_yang.gaiotto_witten([1, 1], 1, [1j]), "points must be distinct"),
        (lambda: yang_yang.gaiotto_witten(LEVELS, 1, [1j], weights=[1]), "weights must hold 4"),
        (lambda: yang_yang.four_point([1, 1], 0.5, [0.2]), "eta must hold 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
