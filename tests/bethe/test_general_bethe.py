"""The general Bethe system against classical polynomials and exact diagonalisation."""

import functools
import itertools

import jax
import mpmath
import numpy as np
import pytest

import rgjax
from rgjax import InputError, SolveError, Status

COUNT = 4


def solve(poles, weights, state, b=0.0, c=0.0, **options):
    return rgjax.solve_bethe(poles, weights, COUNT, state=state, b=b, c=c, **options)


def residual(roots, poles, weights, b, c):
    mutual = 2 / (roots[:, None] - roots + np.diag(np.full(len(roots), np.inf)))
    return (weights / (roots[:, None] - poles)).sum(axis=1) + mutual.sum(axis=1) + b * roots + c


def zeros(polynomial):
    coefficients = mpmath.taylor(polynomial, 0, COUNT)[::-1]
    return np.sort(np.roots(np.array(coefficients, float)).real)


def test_no_field_gives_jacobi_zeros():
    # The pole at 1 is given in two parts.
    found = solve([-1.0, 1.0, 1.0], [0.7, 2.0, 0.5], [0, 3, 1])
    exact = zeros(lambda x: mpmath.jacobi(COUNT, 1.5, -0.3, x))
    np.testing.assert_allclose(np.sort_complex(found.roots), exact, atol=1e-12)


def test_constant_field_gives_laguerre_zeros():
    found = solve([0.0, 0.0, 0.0], [0.5, 1.0, 1.0], [4, 0, 0], c=-1.0)
    exact = zeros(lambda x: mpmath.laguerre(COUNT, 1.5, x))
    np.testing.assert_allclose(np.sort_complex(found.roots), exact, atol=1e-11)


@pytest.mark.parametrize("g", [0.37, -1.3])
def test_richardson_spectrum(g):
    z, slots = np.array([0.0, 1.1, 2.9]), np.array([2, 3, 2])
    states = [s for s in itertools.product(*(range(d + 1) for d in slots)) if sum(s) == COUNT]
    fewer = [s for s in itertools.product(*(range(d + 1) for d in slots)) if sum(s) == COUNT - 1]
    lower = np.zeros((len(fewer), len(states)))
    for (i, state), j in itertools.product(enumerate(states), range(3)):
        if n := state[j]:
            lower[fewer.index((*state[:j], n - 1, *state[j + 1 :])), i] = (
                n * (slots[j] - n + 1)
            ) ** 0.5
    exact = np.linalg.eigvalsh(np.diag(np.array(states) @ z) - g * lower.T @ lower)
    found = [solve(z, -slots, state, c=-1 / g).roots.sum() for state in states]
    np.testing.assert_allclose(np.sort_complex(found), exact, atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_any_real_system_is_solved_and_states_differ(seed):
    rng = np.random.default_rng(seed)
    poles, b, c = 3 * rng.normal(size=3), rng.normal(), rng.normal()
    weights = rng.choice([-1, 1], 3) * rng.uniform(2, 4, 3)
    sums = []
    for state in [(0, 0, 0), (1, 0, 0), (1, 1, 1), (0, 2, 2), (2, 0, 1)]:
        roots = np.asarray(solve(poles, weights, state, b, c, side="below").roots)
        assert np.abs(residual(roots, poles, weights, b, c)).max() < 1e-9
        sums.append(roots.sum())
    assert min(abs(x - y) for x, y in itertools.combinations(sums, 2)) > 1e-6


def test_a_state_past_a_real_branch_point_is_refused():
    poles, weights = np.array([1.0, 3, 5]), np.full(3, -0.5)
    named = functools.partial(rgjax.solve_bethe, poles, weights, 3, state=[1, 1, 1])
    assert named(c=-20).ok and named(c=-2, throw=False).status == Status.STATE_UNCONFIRMED
    with pytest.raises(SolveError, match=r'branch point.*side="above"'):
        named(c=-2)
    above, below = (np.asarray(named(c=-2, side=x).roots) for x in ("above", "below"))
    assert np.abs(residual(above, poles, weights, 0, -2)).max() < 1e-10
    assert abs(above.sum().imag) > 1e-3 and below.sum() == pytest.approx(above.sum().conjugate())
    with pytest.raises(InputError, match="side must be one of"):
        named(c=-2, side="left")


def test_the_side_is_that_of_the_factor():
    """One root solves 1/E + s (E − 1) = 0, where the factor s passes a branch point at 4."""
    for side, factor in (("above", 1 + 1e-13j), ("below", 1 - 1e-13j)):
        found = rgjax.solve_bethe([0.0], [1.0], 1, state=[1], b=1.0, c=-1.0, side=side)
        assert found.roots[0] == pytest.approx((1 - np.sqrt(1 - 4 / factor)) / 2)


def test_derivative_in_every_parameter():
    def roots(poles, weights, b, c):
        return solve(poles, weights, [1, 1, 0], b, c, side="below").roots

    point = np.array([0.0, 1.0, 2.5]), np.array([-1.5, 0.8, -2.0]), 0.7, -0.4
    way = np.array([0.3, -0.2, 0.5]), np.array([0.1, 0.4, -0.3]), 0.6, 0.9
    ahead, behind = (
        roots(*(p + step * w for p, w in zip(point, way, strict=True))) for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(jax.jvp(roots, point, way)[1], (ahead - behind) / 2e-6, atol=1e-6)


def test_roots_that_escape_to_infinity_fail():
    arguments = [-1.0, 0.0, 1.0], [1.0, 1.0, 1.0], [1, 2, 1]
    failed = solve(*arguments, throw=False)
    assert np.isnan(failed.roots).all()
    assert failed.status == Status.PATH_LOST
    with pytest.raises(SolveError, match="PATH_LOST"):
        solve(*arguments)


@pytest.mark.parametrize(
    ("weights", "state", "message"),
    [
        ([-2, -2], [2, 2, 0], "weights must hold 3 numbers"),
        ([-2, 0, -2], [2, 0, 2], "weights must not be zero"),
        ([-2, -2, -2], [3, 1, 0], "too many roots at the pole 0"),
        ([-2, -2, -2], [1, 1, 0], "with b = 0 it must be 4"),
        ([-2, -2, -2], [2, 2, 2], "adds up to 6, but count is 4"),
        ([-2, -2, -2], [1.5, 1.5, 1], "state must hold whole numbers"),
    ],
)
def test_bad_input(weights, state, message):
    with pytest.raises(InputError, match=message):
        solve([0.0, 1.0, 2.0], weights, state, c=1.0)
