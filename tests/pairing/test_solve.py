"""`solve` on non-degenerate levels."""

import jax
import numpy as np
import pytest

import rgjax
from tests import exact

FENCE = rgjax.presets.picket_fence(12)
GRID = 0.005 * np.arange(1, 301)
MIXED = np.array([1.5, -0.4, 0.0, 0.3, -1.5])


def assert_accurate(found, levels, g, pairs):
    for index, coupling in enumerate(g):
        energies, occupations = exact.diagonalise(levels, coupling, pairs)
        scale = exact.scale(levels, coupling, pairs, energies[0])
        miss = abs(found.energy[index] - energies[0])
        assert miss <= found.error[index] + 1e-14 * scale <= 1e-11 * scale
        np.testing.assert_allclose(found.occupations[index], occupations[0], atol=1e-9)


@pytest.mark.parametrize("preset", ["picket_fence", "square_well", "hydrogen_like", "random"])
def test_ground_states_with_levels_and_couplings_in_any_order(preset):
    levels = np.random.default_rng(0).permutation(getattr(rgjax.presets, preset)(12))
    g = np.abs(MIXED) if preset in ("hydrogen_like", "random") else MIXED
    found = rgjax.solve(levels, g, 6, method="lambda")
    assert_accurate(found, levels, g, 6)
    np.testing.assert_allclose(found.lambdas.sum(axis=1), 6)


def test_all_924_states_in_one_vmap():
    states = exact.configurations([1] * 12, 6)
    found = jax.jit(jax.vmap(lambda state: rgjax.solve(FENCE, MIXED, 6, state=state)))(states)
    assert found.ok.all()
    for index, g in enumerate(MIXED):
        energies = exact.diagonalise(FENCE, g, 6)[0]
        np.testing.assert_allclose(np.sort(found.energy[:, index]), energies, rtol=0, atol=1e-10)


@pytest.mark.parametrize("factor", [1e-6, 1e6, 1e-100, 1e100])
def test_scaling_levels_and_coupling_scales_the_results(factor):
    plain, scaled = (rgjax.solve(f * FENCE, f * GRID, 6, rapidities=True) for f in (1, factor))
    np.testing.assert_allclose(scaled.energy / factor, plain.energy, atol=1e-11)
    np.testing.assert_allclose(scaled.occupations, plain.occupations, atol=1e-11)
    np.testing.assert_allclose(scaled.rapidities.real / factor, plain.rapidities.real, atol=1e-9)


@pytest.mark.parametrize("levels", [[0.3], [0.3, 1.0, -2.0], [0.3, 0.3]])
def test_empty_and_full(levels):
    empty = rgjax.solve(levels, MIXED, 0, rapidities=True)
    assert empty.rapidities.shape == (5, 0) and not empty.energy.any()
    if len(set(levels)) == len(levels):
        full = rgjax.solve(levels, MIXED, len(levels))
        np.testing.assert_allclose(full.energy, 2 * sum(levels) - MIXED * len(levels), atol=1e-13)
        np.testing.assert_allclose(full.occupations, 1)


def test_blocked_levels_add_their_energy_and_leave_the_pairing():
    blocked = np.eye(12, dtype=int)[5]
    found = rgjax.solve(FENCE, MIXED, 6, blocked=blocked, method="lambda")
    expected = [exact.diagonalise(np.delete(FENCE, 5), g, 6)[0][0] + FENCE[5] for g in MIXED]
    np.testing.assert_allclose(found.energy, expected, atol=1e-11)
    assert not found.occupations[:, 5].any()


def test_a_large_system():
    # The project's check value, from continuation in 512-bit arithmetic.
    found = rgjax.solve(
        rgjax.presets.picket_fence(256), [1.5, -1.5], 128, method="lambda", throw=False
    )
    assert found.energy[0] == pytest.approx(4449.852920174308, abs=1e-9)
    # Here the Λ-equations lose every digit, with a tiny residual.
    assert found.status[1] == rgjax.Status.PRECISION_LOST and np.isnan(found.energy[1])


@pytest.mark.parametrize("seed", range(30))
def test_the_lambda_engine_is_right_or_flagged_on_clusters(seed):
    rng = np.random.default_rng(seed)
    gaps = np.where(rng.random(12) < 0.3, 10 ** rng.uniform(-9, -1, 12), 1)
    levels, g = np.cumsum(gaps), np.abs(MIXED) * 10 ** rng.uniform(-3, 1)
    found = rgjax.solve(levels, g, 6, method="lambda", throw=False)
    ok = np.asarray(found.ok)
    assert_accurate(jax.tree.map(lambda x: x[ok], found), levels, g[ok], 6)
    assert found.ok[2] and np.array_equal(np.isnan(found.energy), ~found.ok)


def test_occupations_hold_where_errors_grow_from_step_to_step():
    close = 0.0063489322 * np.array([3, 4, 1, 1, 2, 2, 4, 0])
    levels = np.array([3, 4, 2, 1, 3, 2, 3, 1]) + close
    g = np.linspace(0.3, 0.6, 40)
    state = [1, 0, 1, 0, 0, 1, 0, 1]
    for coupling in g:
        found = rgjax.solve(levels, coupling, 4, state=state, method="lambda", throw=False)
        energies, occupations = exact.diagonalise(levels, coupling, 4)
        expected = occupations[np.argmin(np.abs(energies - found.energy))]
        np.testing.assert_allclose(found.occupations, expected, rtol=0, atol=1e-7)


def test_a_failure_raises_with_its_cause():
    with pytest.raises(rgjax.SolveError, match=r"g = 1.5 \(5 of 5.*DEGENERATE_LEVELS"):
        rgjax.solve(np.zeros(12), MIXED, 6, method="lambda")


@pytest.mark.parametrize(
    ("preset", "pairs", "g", "energy"),
    [
        (rgjax.presets.two_level(8), 8, 0.5, -33.745),
        (rgjax.presets.oscillator_2d(4), 6, 0.5, 19.491),
    ],
)
def test_imaginary_splitting_solves_another_hamiltonian(preset, pairs, g, energy):
    """The energies are those of the paper's program; the split matrix gives more digits."""
    found = rgjax.solve(
        preset.levels, g, pairs, degeneracy=preset.degeneracy, imaginary_splitting=1
    )
    assert found.energy == pytest.approx(energy, abs=1e-3)
    if pairs == 6:
        split = [
            e + 0.5j * (k - (d - 1) / 2) for e, d in zip(*preset, strict=True) for k in range(d)
        ]
        eigenvalues = np.linalg.eigvals(exact.hamiltonian(split, g, pairs)[1])
        assert np.abs(eigenvalues - float(found.energy)).min() < 1e-10
