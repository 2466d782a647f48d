"""The classical block against the Virasoro algebra and high-precision saddle points."""

import functools

import jax
import mpmath
import numpy as np
import pytest

import rgjax
from rgjax import InputError, Status

ETA = np.array([1.3, 0.8, 1.1])


def virasoro_series(eta, m1, m2):
    """Coefficients of log x, x and x² in log F / b² at b² = 1e30, from the Gram matrices."""
    with mpmath.workdps(100):
        large = mpmath.mpf(10) ** 30
        e1, e2, e3 = map(mpmath.mpf, eta)
        momenta = e1, e2, e3, e1 + e2 + e3 + m1 + m2, e1 + e2 + m1
        d1, d2, d3, d4, d = (large * p * (p - 1) for p in momenta)
        c = 1 - 6 * (large - 2 + 1 / large)

        def vertex(inner, outer):
            """Matrix elements of a primary field against L₋₁² and L₋₂."""
            return mpmath.matrix(
                [(d + inner - outer) * (d + inner - outer + 1), d + 2 * inner - outer]
            )

        first = (d + d2 - d1) * (d + d3 - d4) / (2 * d)
        gram = mpmath.matrix([[4 * d * (2 * d + 1), 6 * d], [6 * d, 4 * d + c / 2]])
        second = (vertex(d3, d4).T * mpmath.lu_solve(gram, vertex(d2, d1)))[0]
        return [float(term / large) for term in (d - d1 - d2, first, second - first**2 / 2)]


@pytest.mark.parametrize(("m1", "m2"), [(3, 2), (0, 2), (50, 50)])
def test_series_is_the_large_c_virasoro_block(m1, m2):
    x = 0.02 * (1 - np.cos(np.pi * (np.arange(12) + 0.5) / 12))
    for eta in [ETA, *10 ** np.random.default_rng(m1).uniform(-1, 1, (4, 3))]:
        leading, first, second = virasoro_series(eta, m1, m2)
        block = rgjax.classical_block(eta, m1, m2, x)
        size = abs(leading) + abs(first) + abs(second)
        value = np.polynomial.Chebyshev.fit(x, block.value - leading * np.log(x), 11)
        assert abs(value(0)) < 1e-12 * size + 1e-13
        # x ∂f/∂x = leading + first x + 2 second x² + …
        slope = np.polynomial.Chebyshev.fit(x, x * block.accessory, 11)
        assert slope(0) == pytest.approx(leading, abs=1e-12 * size)
        assert slope.deriv()(0) == pytest.approx(first, abs=1e-10 * size)
        assert slope.deriv(2)(0) / 4 == pytest.approx(second, abs=1e-8 * size)


def test_roots_solve_the_saddle_equations_in_high_precision():
    x = np.array([1e-30, 1e-8, *np.linspace(0.1, 0.9, 9), 1 - 1e-9])
    for point, roots in zip(x, np.asarray(rgjax.classical_block(ETA, 3, 2, x).roots), strict=True):
        assert np.all(np.diff([0, *roots[:3], point, *roots[3:], 1]) > 0)

        def forces(*at, point=point):
            charges = [*zip((0, point, 1), ETA, strict=True), *((root, 1) for root in at)]
            return [e * sum(q / (e - p) for p, q in charges if p is not e) for e in at]

        with mpmath.workdps(60):
            exact = mpmath.findroot(forces, list(map(mpmath.mpf, roots)), tol=1e-50)
        np.testing.assert_allclose(roots, [float(root) for root in exact], rtol=1e-14)


def test_extreme_weights_converge_at_fifty_and_fifty():
    rng = np.random.default_rng(1)
    for eta in 10 ** rng.uniform(-8, 8, (6, 3)):
        assert rgjax.classical_block(eta, 50, 50, 10 ** rng.uniform(-12, 0, 12)).ok.all()


def test_derivatives():
    def value(point):
        block = rgjax.classical_block(point[:3], 2, 1, point[3])
        return block.value, (block.accessory, block.roots)

    @jax.jit
    def along(point, way):
        """The fields and the value's gradient, and how all of them change along `way`."""
        both = jax.jvp(jax.value_and_grad(value, has_aux=True), (point,), (way,))
        return [jax.tree.leaves(part) for part in both]

    point = np.append(ETA, 0.3)
    for way in np.eye(4):
        (_, accessory, _, gradient), changes = along(point, way)
        assert gradient[3] == pytest.approx(float(accessory), rel=1e-13)
        assert gradient @ way == pytest.approx(float(changes[0]), rel=1e-13)
        ahead, behind = (along(point + step * way, way)[0] for step in (1e-6, -1e-6))
        for after, before, change in zip(ahead, behind, changes, strict=True):
            np.testing.assert_allclose(change, (after - before) / 2e-6, atol=1e-7)


def continued_in_mpmath(eta, m1, m2, x, steps=40):
    """From the real block, which the tests above pin down, by small steps along the stated path."""
    start = abs(x) / (abs(x) + abs(1 - x))
    real = rgjax.classical_block(eta, m1, m2, start)
    weights = [*map(mpmath.mpf, eta), *[1] * (m1 + m2)]

    def factors(point, roots):
        """The block is Σ weight × log(factor), up to a constant."""
        charges = list(zip((0, point, 1, *roots), weights, strict=True))
        pairs = [(e - p, 2 * q) for i, e in enumerate(roots) for p, q in charges[: 3 + i]]
        return [
            *pairs,
            (point, 2 * weights[0] * weights[1]),
            (1 - point, 2 * weights[1] * weights[2]),
        ]

    def saddle(point, guess):
        def forces(*at):
            charges = list(zip((0, point, 1, *at), weights, strict=True))
            return [sum(q / (e - p) for p, q in charges if p is not e) for e in at]

        return list(mpmath.findroot(forces, guess))

    with mpmath.workdps(25):
        point, value, end = mpmath.mpc(start), mpmath.mpc(float(real.value)), mpmath.mpc(x)
        roots = saddle(point, [mpmath.mpc(root) for root in real.roots.tolist()])
        turn = mpmath.arg(end / (1 - end)) if x.imag else mpmath.pi
        for step in range(1, steps + 1):
            ratio = abs(end / (1 - end)) * mpmath.expj(turn * step / steps)
            before, last, point = factors(point, roots), point, ratio / (1 + ratio)
            # The Möbius map that keeps 0 and 1, and takes the last point to the new one.
            k = ratio * (1 - last) / last
            roots = saddle(point, [k * e / (1 - e + k * e) for e in roots[:m1]] + roots[m1:])
            after = factors(point, roots)
            value += sum(
                q * mpmath.log(b / a) for (a, q), (b, _) in zip(before, after, strict=True)
            )
        pull = weights[0] / end - weights[2] / (1 - end) - sum(1 / (e - end) for e in roots)
        return complex(value), complex(2 * weights[1] * pull), list(map(complex, roots))


@pytest.mark.slow
def test_complex_points_against_mpmath():
    x = np.array([0.3 + 0.2j, 0.7 - 0.3j, -0.4 + 0j, -1 - 1j, 1e-6j, 0.3 + 0j])
    block = rgjax.classical_block(ETA, 2, 1, x)
    for place, point in enumerate(x[:-1]):
        expected = continued_in_mpmath(ETA, 2, 1, point)
        for found, known in zip((block.value, block.accessory, block.roots), expected, strict=True):
            np.testing.assert_allclose(found[place], known, rtol=1e-12)
    assert block.value[-1] == pytest.approx(float(rgjax.classical_block(ETA, 2, 1, 0.3).value))
    # Around 0 it is the Virasoro series, with the principal logarithm.
    small = 1e-4 * np.exp(1j * np.linspace(-3.1, 3.1, 6))
    series = np.array([np.log(small), small, small**2]).T @ virasoro_series(ETA, 2, 1)
    np.testing.assert_allclose(rgjax.classical_block(ETA, 2, 1, small).value, series, atol=1e-10)


def test_the_derivative_at_complex_points_is_the_accessory_parameter():
    def block(x):
        found = rgjax.classical_block(ETA, 2, 1, x)
        return found.value, found.accessory

    x = np.array([0.3 + 0.2j, 2 - 1j, -3 + 0.5j, 1.5 + 0j, 1 + 1e-6j, 0.5 + 0j])
    (_, accessory), (slope, _) = jax.jvp(block, (x,), (np.full(6, 1j),))
    np.testing.assert_allclose(slope, 1j * accessory, rtol=1e-11)
    step = 1e-5 * (1 - x)
    ahead, behind = (block(x + sign * step)[0] for sign in (1, -1))
    np.testing.assert_allclose((ahead - behind) / (2 * step), accessory, rtol=1e-4)


def test_a_bad_traced_point_fails_alone():
    block = jax.jit(functools.partial(rgjax.classical_block, ETA, 0, 0))(np.array([0.3, 1.5]))
    assert block.status.tolist() == [Status.OK, Status.INVALID_INPUT]
    assert block.value[0] == pytest.approx(2 * 0.8 * (1.3 * np.log(0.3) + 1.1 * np.log(0.7)))
    assert np.isnan(block.value[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1], 1, 1, 0.5), "eta must hold 3"),
        (([1, 0, 1], 1, 1, 0.5), "eta must be positive"),
        ((ETA, -1, 1, 0.5), "m1 must be a non-negative integer"),
        ((ETA, 1, 1.5, 0.5), "m2 must be an integer"),
        ((ETA, 4000, 4000, 0.5), "above the limit"),
        ((ETA, 1, 1, [0.5, 1.0]), "x must lie strictly between 0 and 1, but holds 1"),
        ((ETA, 1, 1, [0.5j, 1 + 0j]), "x must not be 0 or 1"),
        ((np.ones((2, 3)), 1, 1, [0.1, 0.2, 0.3]), "does not broadcast"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        rgjax.classical_block(*arguments)
