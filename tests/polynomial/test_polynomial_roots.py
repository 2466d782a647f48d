"""The three root finders against mpmath. All batches hold 8 polynomials of degree 6."""

import itertools

import jax
import mpmath
import numpy as np
import pytest

from rgjax import InputError, SolveError, Status, roots

METHODS = pytest.mark.parametrize("method", ["aberth", "laguerre", "secular"])
SHAPE = (8, 7)
ORDERS = np.array(list(itertools.permutations(range(6))))


def from_roots(rows):
    return np.array([np.poly(row) for row in rows], complex)


def exact_roots(coefficients):
    with mpmath.workdps(50):
        companion = mpmath.matrix(np.eye(6, k=-1).tolist())
        for column, coefficient in enumerate(coefficients[1:]):
            companion[0, column] = -mpmath.mpc(coefficient) / mpmath.mpc(coefficients[0])
        return np.array(mpmath.eig(companion, right=False), complex)


def assert_within_bounds(found, exact):
    """Some pairing puts every root within its bound, give or take the rounding of `exact`."""
    for computed, bound, known in zip(
        np.asarray(found.roots), np.asarray(found.error), exact, strict=True
    ):
        paired = np.asarray(known)[ORDERS]
        assert (np.abs(paired - computed) <= bound + 2e-16 * np.abs(paired)).all(axis=1).any()


def family(name):
    rng = np.random.default_rng(len(name))
    gaussian = rng.normal(size=SHAPE)
    return {
        "real": gaussian + 0j,
        "complex": gaussian + 1j * rng.normal(size=SHAPE),
        "far from unit size": gaussian * 10.0 ** np.outer(rng.integers(-4, 5, 8), range(7)) + 0j,
        "widely spread": from_roots(gaussian[:, 1:] * 30.0 ** np.arange(6)),
        # Laguerre's first step from zero is undefined for these.
        "roots of unity": np.c_[np.ones(8), np.zeros((8, 5)), gaussian[:, 0]] + 0j,
    }[name]


@pytest.mark.parametrize(
    "name", ["real", "complex", "far from unit size", "widely spread", "roots of unity"]
)
def test_against_mpmath(name):
    coefficients = family(name)
    exact = [exact_roots(row) for row in coefficients]
    for method in ["aberth", "laguerre", "secular"]:
        found = roots.find(coefficients, method=method, tolerance=1e-12)
        assert_within_bounds(found, exact)
        assert 0 < found.iterations.min() <= found.iterations.max() < 60


@METHODS
def test_zero_and_multiple_roots(method):
    known = np.tile(np.arange(1.0, 7), (8, 1))
    known[0, :1], known[1, :3], known[2] = 0, 0, 0
    known[3, :2], known[4, :3], known[5, :4] = 2, -1, [1, 1, -2, -2]
    found = roots.find(from_roots(known), method=method, tolerance=1e-2)
    assert_within_bounds(found, known)
    strict = roots.find(from_roots(known), method=method, tolerance=1e-9, throw=False)
    assert strict.ok.tolist() == [True] * 3 + [False] * 3 + [True] * 2
    assert strict.status[4] == Status.PRECISION_LOST
    assert np.isnan(strict.roots[4]).all()
    with pytest.raises(SolveError, match="PRECISION_LOST"):
        roots.find(from_roots(known), method=method, tolerance=1e-9)


@METHODS
def test_extreme_scales(method):
    known = np.arange(1.0, 7) * 2.0 ** np.linspace(-70, 70, 8)[:, None]
    assert_within_bounds(roots.find(from_roots(known), method=method, tolerance=1e-9), known)


def test_derivatives_and_a_bad_traced_polynomial():
    def root_of(c):
        """√c, from x² − c."""
        found = roots.find(jax.numpy.array([1.0, 0.0, -c]), method="laguerre")
        return found.roots.real.max(), found.status

    def with_slope(c):
        return jax.grad(root_of, has_aux=True)(c)

    both = jax.jit(jax.vmap(jax.value_and_grad(with_slope, has_aux=True)))
    (slope, status), curvature = both(np.array([4.0, np.inf]))
    assert status.tolist() == [Status.OK, Status.INVALID_INPUT]
    np.testing.assert_allclose([slope[0], curvature[0]], [1 / 4, -1 / 32], rtol=1e-14)
    assert np.isnan(slope[1])


def test_a_multiple_root_has_no_derivative_and_spoils_no_other():
    known = np.tile(np.arange(1.0, 7), (8, 1))
    known[:, 0] = 2 - np.append(0, 10.0 ** np.arange(-7, 0))
    coefficients = from_roots(known).real

    def sorted_roots(shift):
        found = roots.find(coefficients + shift * np.eye(7)[-1], tolerance=1e-3)
        return jax.numpy.sort(found.roots.real)

    slopes = np.asarray(jax.jacrev(sorted_roots)(0.0))
    assert np.isnan(slopes[0, :2]).all() and np.isfinite(slopes[-1]).all()
    assert np.isfinite(slopes[:, 2:]).all()
    with np.errstate(divide="ignore"):
        expected = -1 / np.prod(known[:, :, None] - known[:, None] + np.eye(6), axis=2)
    assert not (np.abs(slopes / expected - 1) > 1e-5).any()


@pytest.mark.parametrize("method", ["aberth", "laguerre"])
def test_lowers_for_cuda_without_host_callbacks(method):
    function = jax.jit(lambda coefficients: roots.find(coefficients, method=method).roots)
    module = jax.export.export(function, platforms=["cuda"])(family("real")).mlir_module()
    assert "stablehlo.while" in module
    assert "custom_call" not in module


@pytest.mark.parametrize(
    ("coefficients", "options", "message"),
    [
        (3.0, {}, "coefficients must hold 2 to 129 numbers"),
        ([1.0], {}, "coefficients must hold 2 to 129 numbers"),
        (np.ones(130), {}, "coefficients must hold 2 to 129 numbers"),
        ([0, 1, 2], {}, "must not start with zero"),
        ([1, np.nan * 1j], {}, "coefficients must be finite"),
        ([1, 2], {"method": "newton"}, "method must be one of"),
        ([1, 2], {"tolerance": 0}, "tolerance must be positive"),
    ],
)
def test_bad_input(coefficients, options, message):
    with pytest.raises(InputError, match=message):
        roots.find(coefficients, **options)
