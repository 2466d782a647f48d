import math
import warnings

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import rgjax
from rgjax._pairing.rows import solve_sectors
from rgjax._states import counting
from tests import exact

LEVELS = np.array([0.3, -0.9, 1.4, 0.8, 2.1])
G = np.array([0.45, -0.7])
TEMPERATURES = np.array([0.05, 0.4, 3.0])
FIELDS = ("energy", "heat_capacity", "entropy", "free_energy")


def canonical(energies, temperature):
    excitation = (energies - energies.min()) / temperature
    total = np.exp(-excitation).sum()
    share = np.exp(-excitation) / total
    mean = share @ excitation
    return (
        share @ energies,
        share @ (excitation - mean) ** 2,
        np.log(total) + mean,
        energies.min() - temperature * np.log(total),
    )


def assert_matches(result, energies_at):
    for row, g in enumerate(G):
        for column, temperature in enumerate(TEMPERATURES):
            expected = canonical(energies_at(g), temperature)
            found = [getattr(result, name)[row, column] for name in FIELDS]
            np.testing.assert_allclose(found, expected, atol=1e-9)
            pairing = expected[0] - canonical(energies_at(0.0), temperature)[0]
            assert result.pairing_energy[row, column] == pytest.approx(pairing, abs=1e-9)


@pytest.mark.parametrize("particles", [4, 5])
def test_matches_the_whole_fock_space(particles):
    result = rgjax.thermal(LEVELS, G, particles, TEMPERATURES)
    assert_matches(result, lambda g: exact.fock_energies(LEVELS, g, particles))


@pytest.mark.parametrize("particles", [4, 5])
def test_degenerate_levels_given_either_way(particles):
    repeated = [0.3, -0.9, 0.3, 0.3, -0.9]
    for result in (
        rgjax.thermal([0.3, -0.9], G, particles, TEMPERATURES, degeneracy=[3, 2]),
        rgjax.thermal(repeated, G, particles, TEMPERATURES),
    ):
        assert_matches(result, lambda g: exact.fock_energies(repeated, g, particles))


@pytest.mark.slow
def test_equal_levels_are_merged_under_jit_too():
    repeated = np.array([0.3, -0.9, 0.3, 0.3, 1.0])

    @jax.jit
    def both(levels):
        return [
            rgjax.thermal(levels, G, 4, TEMPERATURES, seniority_zero=only) for only in (False, True)
        ]

    everything, paired = both(repeated)
    assert_matches(everything, lambda g: exact.fock_energies(repeated, g, 4))
    assert_matches(paired, lambda g: exact.diagonalise([0.3, -0.9, 1.0], g, 2, [3, 1, 1])[0])


def test_seniority_zero_and_many_chunks(monkeypatch):
    monkeypatch.setattr(counting, "chunk_size", lambda *_: 5)
    calls = []
    result = rgjax.thermal(
        LEVELS, G, 4, TEMPERATURES, seniority_zero=True, progress=lambda *x: calls.append(x)
    )
    assert_matches(result, lambda g: exact.diagonalise(LEVELS, g, 2)[0])
    assert calls == [(0, 10), (5, 10), (10, 10)]


@pytest.mark.parametrize(("degeneracy", "particles"), [([3, 2], 5), ([40, 7], 4), ([1, 2], 5)])
def test_weights_add_up_to_all_fermion_states(degeneracy, particles):
    result = rgjax.thermal([0.3, -0.9], G, particles, [1e30] * 3, degeneracy=degeneracy)
    states = math.comb(2 * sum(degeneracy), particles)
    np.testing.assert_allclose(np.exp(result.entropy), states, rtol=1e-12)


def test_zero_temperature_counts_the_ground_multiplet():
    cold = [0.0, 1e-300, 1e-13]
    result = rgjax.thermal([0.3, -0.9], G, 5, cold, degeneracy=[3, 2])
    for row, g in enumerate(G):
        energies = exact.fock_energies([0.3] * 3 + [-0.9] * 2, g, 5)
        np.testing.assert_allclose(result.energy[row], energies[0], atol=1e-12)
        np.testing.assert_allclose(
            np.exp(result.entropy[row]), np.sum(energies < energies[0] + 1e-9)
        )
        np.testing.assert_array_equal(result.heat_capacity[row], 0)


def test_derivatives():
    @jax.jit
    def averages(levels, g, temperature):
        result = rgjax.thermal(levels, g, 4, temperature)
        return result.free_energy, result.pairing_energy, result.heat_capacity

    check_grads(averages, (LEVELS, G, TEMPERATURES), order=1, modes=["rev"], eps=1e-6)


def test_a_failed_state_fails_the_sum(monkeypatch):
    def with_one_failure(*arguments):
        found = jax.tree.map(np.array, solve_sectors(*arguments))
        found.energy[-1, 0], found.status[-1, 0] = np.nan, rgjax.Status.PATH_LOST
        return found

    monkeypatch.setattr("rgjax._ensemble.sums.solve_sectors", with_one_failure)
    result = rgjax.thermal(LEVELS, G, 4, TEMPERATURES, throw=False)
    assert np.isnan(result.energy[0]).all() and not result.ok[0].any()
    assert np.isfinite(result.energy[1]).all() and result.ok[1].all()
    with pytest.raises(rgjax.SolveError, match="PATH_LOST"):
        rgjax.thermal(LEVELS, G, 4, TEMPERATURES)


def test_spectrum_matches_diagonalisation_and_names_its_states():
    levels = [0.3, -0.9, 0.3, 0.3, -0.9]
    result = rgjax.spectrum(levels, G, 2)
    assert result.states.tolist() == [[0, 1, 0, 0, 1], [1, 1, 0, 0, 0], [1, 0, 1, 0, 0]]
    for g, energies in zip(G, result.energy, strict=True):
        np.testing.assert_allclose(energies, exact.diagonalise([0.3, -0.9], g, 2, [3, 2])[0])


def test_traced_spectrum_fails_the_surplus_labels_of_equal_levels():
    result = jax.jit(lambda levels: rgjax.spectrum(levels, G, 2))(
        np.array([0.3, -0.9, 0.3, 0.3, 1])
    )
    expected = exact.diagonalise([0.3, -0.9, 1.0], G[0], 2, [3, 1, 1])[0]
    np.testing.assert_allclose(np.sort(result.energy[0][result.ok[0]]), expected)


@pytest.mark.parametrize("seed", range(5))
def test_enumeration_lists_each_state_once(seed):
    rng = np.random.default_rng(seed)
    slots = rng.integers(0, 4, size=5)
    pairs = int(rng.integers(0, slots.sum() + 1))
    ways = [np.ones(d + 1) for d in slots]
    listed = np.concatenate([held for held, _ in counting.in_chunks(ways, pairs, 3)])
    expected = exact.configurations(list(slots), pairs)
    assert counting.checked_count(ways, pairs) == len(expected)
    np.testing.assert_array_equal(listed[::-1], expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rgjax.spectrum(np.arange(40.0), 1, 20), "137,846,528,820 states"),
        (lambda: rgjax.spectrum(np.arange(4096.0), 1, 2048), "about 1.3e1231 states"),
        (lambda: rgjax.thermal(np.arange(20.0), 1, 20, 1, samples=0), "377,379,369 states"),
        (lambda: rgjax.spectrum(LEVELS, 1, 6), "only 5 free pair slots"),
        (lambda: rgjax.thermal(LEVELS, 1, 11, 1), "only 10 fermions"),
        (lambda: rgjax.thermal(LEVELS, 1, 4, -1), "temperature must not be negative"),
        (lambda: rgjax.thermal(LEVELS, 1, 3, 1, seniority_zero=True), "even number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rgjax.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("function", "grid"), [(rgjax.thermal, TEMPERATURES), (rgjax.level_density, [0, 1, 2])]
)
def test_a_sum_that_would_take_hours_warns_before_it_begins(function, grid):
    def begun(done, total):
        pytest.fail("the sum began without a warning")

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert function(LEVELS, G, 4, grid).ok.all()
        for levels, particles, slots in [(200, 4, None), (6, 36, [6] * 6)]:
            with pytest.raises(UserWarning, match=r"all [\d,]+ states.*hours.*samples=8192"):
                function(np.arange(levels), G, particles, grid, degeneracy=slots, progress=begun)
