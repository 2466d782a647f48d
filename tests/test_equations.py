import jax
import mpmath
import numpy as np
import pytest

from rgjax._equations import bethe
from rgjax._equations import lambdas as lambda_equations
from rgjax._models import laguerre as shell_start
from rgjax._numerics import lanes


def test_lambda_jacobian_equals_autodiff():
    rng = np.random.default_rng(0)
    lambdas, z = rng.normal(size=(2, 7))
    inverse = lambda_equations.inverse_gaps(z, np.arange(7) != 2)
    np.testing.assert_allclose(
        jax.jit(lambda_equations.jacobian)(lambdas, inverse, 0.7),
        jax.jit(jax.jacfwd(lambda_equations.residual))(lambdas, inverse, 0.7, 3),
        rtol=1e-13,
    )


def test_bethe_equations_and_their_jacobian():
    rng = np.random.default_rng(1)
    poles, weights = rng.normal(size=(2, 5))
    unit, linear, constant = 0.3 + 0.1j, 0.8, -0.4
    system = bethe.System(jax.numpy.asarray(poles), weights, unit, linear * unit, constant * unit)
    roots = bethe.Roots(np.array([0, 0, 3, 4]), rng.normal(size=(4, 2)) @ [1, 1j], np.ones(4, bool))
    at = jax.jit(bethe.linearise)(system, roots)

    x = poles[roots.anchor] + unit * roots.offset
    mutual = 2 / (x[:, None] - x + np.diag([np.inf] * 4))
    plain = (weights / (x[:, None] - poles)).sum(1) + mutual.sum(1) + linear * x + constant
    np.testing.assert_allclose(at.residual, unit * plain, rtol=1e-12)

    def residual(offset):
        return bethe.residual(system, roots._replace(offset=offset))

    automatic = jax.jit(jax.jacfwd(residual, holomorphic=True))(roots.offset)
    np.testing.assert_allclose(at.jacobian, automatic, rtol=1e-12)


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("phase", [0, 1j])
def test_pseudoinverse_in_both_layouts(count, phase):
    real, imaginary = np.random.default_rng(2).normal(size=(2, count, 7, 6))
    matrices = real + phase * imaginary
    matrices[..., 1] = matrices[..., 0] + 1e-6 * matrices[..., 1]
    found = jax.jit(lanes.transposed_pseudoinverse)(matrices.transpose(1, 2, 0))
    np.testing.assert_allclose(found.T, np.linalg.pinv(matrices), rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("slots", [50, 60, 4000])
def test_starting_values_are_laguerre_zeros(slots):
    ones = np.ones(50)
    zeros, found = jax.jit(shell_start.laguerre_zeros)(
        ones, np.arange(50.0), 50 * ones, slots * ones
    )
    assert found and len(np.unique(np.round(zeros, 6))) == 50
    with mpmath.workdps(200):
        terms = [mpmath.binomial(slots - k, 50 - k) / mpmath.factorial(k) for k in range(51)]
        for zero in np.asarray(zeros):
            monomials = [term * mpmath.mpc(zero) ** k for k, term in enumerate(terms)]
            assert abs(sum(monomials) / sum(k * x for k, x in enumerate(monomials))) < 1e-12
