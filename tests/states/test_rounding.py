"""Levels that differ only by rounding are one shell."""

import jax
import numpy as np
import pytest

import rgjax
from tests import exact

CLEAN = np.repeat([0.0, 1.0], 4)
NOISY = CLEAN + 1e-15 * np.random.default_rng(0).normal(size=8)


def test_noise_leaves_the_condensation_energy_alone():
    # Before its correlations, the first shell has the energy −g M (Ω − M + 1).
    expected = exact.diagonalise([0, 1], 0.5, 2, [4, 4])[0][0] + 0.5 * 2 * 3
    assert rgjax.condensation_energy(NOISY, 0.5, 2) == pytest.approx(expected)
    with rgjax.distinct_levels():
        assert rgjax.condensation_energy(NOISY, 0.5, 2) == pytest.approx(expected - 2)


def test_so_it_does_in_batches_and_under_transformations():
    def energy(levels):
        return rgjax.solve(levels, -0.5, 2).energy

    expected, batch = exact.diagonalise([0, 1], -0.5, 2, [4, 4])[0][0], np.array([NOISY, CLEAN])
    np.testing.assert_allclose(rgjax.sweep(batch, -0.5, 2).energy, expected)
    np.testing.assert_allclose(jax.vmap(energy)(batch), expected)
    np.testing.assert_allclose(jax.grad(energy)(NOISY), jax.grad(energy)(CLEAN))
    assert len(rgjax.spectrum(NOISY, 0.5, 2).energy) == 3
    assert rgjax.lowest(NOISY, -0.5, 4).multiplicity == rgjax.lowest(CLEAN, -0.5, 4).multiplicity


def test_a_jitted_function_follows_the_switch():
    @jax.jit
    def occupations(levels):
        return rgjax.bcs(levels, -0.5, 2).occupations

    np.testing.assert_allclose(occupations(NOISY), np.repeat([0.5, 0], 4))
    with rgjax.distinct_levels():
        assert set(occupations(NOISY).tolist()) == {0, 1}


@pytest.mark.parametrize(
    ("levels", "model"),
    [
        ([0, 1, 2, 1e15], "rational"),
        (1e15 + np.arange(4), "rational"),
        ([1e-20, 1e-18, 1e-16, 1], "hyperbolic"),
        ([0, 1e-13, 1, 2], "rational"),
    ],
)
def test_levels_that_are_meant_to_differ_stay_apart(levels, model):
    found = rgjax.solve(levels, 0.5, 1, model=model, throw=False)
    np.testing.assert_array_equal(found.inputs["levels"], levels)


def test_the_couplings_of_a_central_spin_are_merged_too():
    noisy, clean = ([0.3, x, 1.0] for x in (0.1 + 0.2, 0.3))
    found, expected = (rgjax.central_spin(0.7, x, 1, state=[0, 0, 1, 0]) for x in (noisy, clean))
    assert found.energy == pytest.approx(expected.energy)


def test_merging_by_hand():
    waves = np.cos(2 * np.pi * np.arange(4) / 4)
    levels = -2 * np.add.outer(waves, waves).ravel()
    merged = rgjax.merge_levels(levels)
    assert np.unique(merged, return_counts=True)[1].tolist() == [1, 4, 6, 4, 1]
    assert abs(merged - levels).max() < 1e-15
    assert rgjax.merge_levels([[0, 1e-9, 1], [1, 2, 3]], 1e-8).tolist() == [[0, 0, 1], [1, 2, 3]]
    for bad in ([np.nan], [], [1j], "x"):
        with pytest.raises(rgjax.InputError, match="finite, real"):
            rgjax.merge_levels(bad)


def test_certify_takes_them_as_distinct_and_warns():
    with pytest.warns(rgjax.RoundingWarning, match="merge_levels"):
        found = rgjax.certify([0.3, 0.1 + 0.2], 0.5, state=[0, 1], digits=10, budget=0)
    assert float(found.energy) == pytest.approx(0.6)
