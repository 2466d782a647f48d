import collections

import mpmath
import numpy as np
import pytest
from scipy import stats

import rgjax
from rgjax import presets


def test_pair_energies_are_those_of_the_papers_program():
    np.testing.assert_allclose(2 * presets.picket_fence(3), [1, 3, 5])
    np.testing.assert_allclose(2 * presets.square_well(3), [0.2, 0.8, 1.8])
    np.testing.assert_allclose(2 * presets.hydrogen_like(3), [-5, -5 / 4, -5 / 9])
    for shells, pair_energies, slots in [
        (presets.oscillator_2d(4), [2, 4, 6, 8], [1, 2, 3, 4]),
        (presets.well_2d(5), [2, 5, 8, 10, 13], [1, 2, 1, 2, 2]),
        (presets.two_level(8), [-1, 1], [8, 8]),
    ]:
        assert (2 * shells.levels).tolist() == pair_energies
        assert shells.degeneracy.tolist() == slots


def test_well_2d_misses_no_state_of_a_high_shell():
    counts = collections.Counter(m * m + n * n for m in range(1, 60) for n in range(1, 60))
    lowest = sorted(counts)[:300]
    levels, degeneracy = presets.well_2d(300)
    assert (2 * levels).tolist() == lowest
    assert degeneracy.tolist() == [counts[shell] for shell in lowest]


def test_random_levels_follow_the_seed():
    levels = presets.random(50, seed=3)
    assert np.array_equal(levels, presets.random(50, seed=3))
    assert not np.array_equal(levels, presets.random(50, seed=4))
    assert np.all(np.diff(levels) > 0) and levels[0] >= 0 and levels[-1] < 50


@pytest.mark.parametrize("side", [1, 2, 3, 6, 20, 30, 60, 105])
def test_lattice_shells_match_a_50_digit_count(side):
    with mpmath.workdps(50):
        cosines = [int(mpmath.cospi(mpmath.mpf(2 * k) / side) * 10**45) for k in range(side)]
    counts = collections.Counter(round(-2 * (a + b), -10) for a in cosines for b in cosines)
    levels, degeneracy = presets.square_lattice(side)
    assert degeneracy.tolist() == [counts[energy] for energy in sorted(counts)]
    np.testing.assert_allclose(levels, [energy / 10**45 for energy in sorted(counts)], atol=1e-14)


def test_largest_lattice_is_within_the_level_limit():
    assert len(presets.square_lattice(178).levels) <= rgjax.MAX_LEVELS


@pytest.mark.parametrize("count", [0, -3, 2.5, True, "12", 10**9])
@pytest.mark.parametrize("preset", [presets.picket_fence, presets.well_2d, presets.square_lattice])
def test_a_bad_size_is_refused(preset, count):
    with pytest.raises(rgjax.InputError, match="must be a whole number"):
        preset(count)


def test_a_batch_of_random_levels_starts_with_the_seeds_own():
    batch = rgjax.presets.random(6, 4, spectra=3)
    assert np.array_equal(batch[0], rgjax.presets.random(6, 4)) and (np.diff(batch) > 0).all()


def test_goe_levels_are_those_of_dense_random_matrices():
    ours = rgjax.presets.goe(40, seed=5, spectra=1500)
    assert np.array_equal(ours[0], rgjax.presets.goe(40, seed=5)) and (np.diff(ours) > 0).all()
    # Each level scatters by about 0.9, and the mean of 1500 by 0.023.
    assert abs(ours.mean(axis=0) - rgjax.presets.picket_fence(40)).max() < 0.08
    assert np.diff(ours).mean() == pytest.approx(1, abs=0.003)
    dense = np.random.default_rng(0).normal(size=(1500, 80, 80))
    spacings = np.diff(np.linalg.eigvalsh(dense + dense.swapaxes(1, 2))[:, 34:46])
    assert (
        stats.ks_2samp(np.diff(ours).ravel(), spacings.ravel() / spacings.mean()).statistic < 0.012
    )
    # Atas et al., Phys. Rev. Lett. 110, 084101: 0.5307 for the GOE, and 0.386 for Poisson levels.
    ratios = np.diff(ours)[:, 1:] / np.diff(ours)[:, :-1]
    assert np.minimum(ratios, 1 / ratios).mean() == pytest.approx(0.5307, abs=0.004)
