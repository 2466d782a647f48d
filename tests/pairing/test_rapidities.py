import mpmath
import numpy as np
import pytest

import rgjax
from tests import exact

GRID = 0.005 * np.arange(1, 301)


def refined(levels, g, roots):
    """The nearby solution of the Richardson equations, at 40 digits."""

    def equations(*x):
        return [
            1 / mpmath.mpf(g)
            - sum(1 / (2 * mpmath.mpf(level) - a) for level in levels)
            + sum(2 / (b - a) for b in x if b is not a)
            for a in x
        ]

    with mpmath.workdps(40):
        return np.array(
            mpmath.findroot(equations, [mpmath.mpc(x) for x in roots]).tolist(), complex
        )[:, 0]


def assert_trajectories(levels, found):
    roots = np.asarray(found.rapidities)
    assert max(map(exact.richardson_residual, [levels] * 300, GRID, roots)) < 1e-6
    np.testing.assert_allclose(roots.sum(axis=1), found.energy, atol=1e-8)
    # No exchange of two columns would make a step shorter.
    before, after = (x[:, :, None] - x[:, None] for x in (roots[:-1], roots[1:]))
    assert np.all((before * after.conj()).real >= -1e-9)


@pytest.mark.parametrize("preset", ["picket_fence", "square_well", "hydrogen_like"])
def test_the_papers_examples(preset):
    levels = getattr(rgjax.presets, preset)(12)
    found = rgjax.solve(levels, GRID, 6, rapidities=True)
    assert_trajectories(levels, found)
    for row in (0, 130, 299):
        roots = np.asarray(found.rapidities[row])
        np.testing.assert_allclose(roots, refined(levels, GRID[row], roots), rtol=0, atol=1e-10)


@pytest.mark.parametrize("root_finder", ["aberth", "laguerre"])
def test_24_levels_on_the_whole_grid(root_finder):
    levels = rgjax.presets.picket_fence(24)
    found = rgjax.solve(levels, GRID, 12, rapidities=True, method="lambda", root_finder=root_finder)
    assert_trajectories(levels, found)
    np.testing.assert_allclose(found.rapidities[0], 2 * levels[:12], atol=0.01)


@pytest.mark.parametrize(("root_finder", "pairs"), [("laguerre", 64), ("aberth", 14)])
@pytest.mark.slow
def test_many_pairs_from_the_barycentric_polynomial(root_finder, pairs):
    levels = rgjax.presets.picket_fence(2 * pairs)
    found = rgjax.solve(
        levels, GRID, pairs, rapidities=True, method="lambda", root_finder=root_finder
    )
    assert_trajectories(levels, found)


@pytest.mark.slow
def test_couplings_far_apart_are_right_or_flagged():
    levels, g = rgjax.presets.random(28, 1), np.resize([3.0, 0.0, -0.5, 1e-9, -40.0, 0.4], 300)
    found = rgjax.solve(levels, g, 14, rapidities=True, method="lambda", throw=False)
    assert found.ok[:4].all() and not found.ok[4]
    for point in (0, 2, 5):
        assert exact.richardson_residual(levels, g[point], found.rapidities[point]) < 1e-7
    expected = rgjax.solve(levels, g[:6], 14, rapidities=True, method="rapidity").rapidities
    for ok, roots, known in zip(found.ok, np.asarray(found.rapidities), expected, strict=False):
        if ok:
            assert abs(roots[:, None] - np.asarray(known)).min(axis=0).max() < 1e-9
        else:
            assert np.isnan(roots.real).all() and np.isnan(roots.imag).all()


def test_rounding_does_not_decide_the_order_of_a_conjugate_pair():
    levels, g = rgjax.presets.picket_fence(12), np.repeat([0.3, 0.9, 1.5], 100)
    found = [rgjax.solve(levels, g + k * 1e-9, 6, rapidities=True).rapidities for k in range(8)]
    assert np.abs(np.diff(found, axis=0)).max() < 1e-6


def test_zero_and_both_signs_in_any_order():
    levels = rgjax.presets.picket_fence(12)
    g = np.random.default_rng(0).permutation(np.arange(-150, 150) / 100)
    roots = np.asarray(rgjax.solve(levels, g, 6, rapidities=True).rapidities)[np.argsort(g)]
    np.testing.assert_allclose(roots[150], 2 * levels[:6], atol=1e-11)
    assert np.abs(np.diff(roots, axis=0)).max() < 0.4


def idle(polynomial, start):
    return start


@pytest.mark.parametrize(
    "own", [{}, {"degeneracy": [2, 1, 3, 1]}], ids=["distinct levels", "shells"]
)
def test_a_finder_that_does_nothing_fails(own):
    levels, g = np.array([0.3, 0.9, 1.4, 2.1]), np.linspace(0.01, 1.5, 100)
    found = rgjax.solve(levels, g, 3, rapidities=True, root_finder=idle, throw=False, **own)
    assert (found.status == rgjax.Status.RAPIDITIES_FAILED).all()


@pytest.mark.slow
def test_a_named_finder_serves_shells():
    levels, g = np.array([0.3, 0.9, 1.4, 2.1]), np.linspace(-1, 1.5, 101)
    given = {"degeneracy": [7, 1, 3, 1], "rapidities": True}
    found = rgjax.solve(levels, g, 6, root_finder="aberth", **given)
    expected = [exact.diagonalise(levels, x, 6, given["degeneracy"])[0][0] for x in g[40:]]
    np.testing.assert_allclose(found.rapidities[40:].sum(axis=1), expected, atol=1e-8)


def test_a_named_finder_runs_above_twelve_pairs():
    levels = rgjax.presets.picket_fence(26)
    found = rgjax.solve(levels, 0.6, 13, rapidities=True, root_finder="laguerre")
    assert not found.handed_over
    assert exact.richardson_residual(levels, 0.6, found.rapidities) < 1e-10
