"""The Dicke model against exact diagonalisation."""

import itertools

import jax
import numpy as np
import pytest

import rgjax
from rgjax import InputError, SolveError, Status

EXCITATIONS = 4


def diagonalise(transitions, mode, coupling, atoms, excitations):
    """All states in their order at V = 0, and all eigenvalues."""
    states = [s for s in itertools.product(*(range(d + 1) for d in atoms)) if sum(s) <= excitations]
    place = {state: i for i, state in enumerate(states)}
    h = np.zeros((len(states), len(states)))
    for state, i in place.items():
        photons = excitations - sum(state)
        h[i, i] = photons * mode + np.dot(state, transitions)
        for j, (n, d) in enumerate(zip(state, atoms, strict=True)):
            if photons and n < d:
                k = place[(*state[:j], n + 1, *state[j + 1 :])]
                h[i, k] = h[k, i] = coupling * np.sqrt(photons * (n + 1) * (d - n))
    return np.array(states), np.linalg.eigvalsh(h)


def solve(transitions, mode, coupling, atoms, state=None):
    return rgjax.dicke(
        transitions, mode, coupling, EXCITATIONS, degeneracy=atoms, state=state, throw=False
    )


def random_model(seed):
    rng = np.random.default_rng(seed)
    coupling = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 2)
    return rng.normal(size=3), rng.normal(), coupling, rng.integers(1, 4, size=3)


@pytest.mark.parametrize(
    ("transitions", "mode", "coupling", "atoms"),
    [
        ([1.0, 2.0, 3.0], 2.0, 0.5, [1, 2, 1]),
        ([1.0, 1.0 + 1e-9, 1e3], 1.5, 0.5, [1, 1, 2]),
        # On resonance, the middle state has three roots exactly on the pole.
        ([1.0, 5.0, 7.0], 1.0, 0.3, [2, 0, 0]),
        *map(random_model, range(12)),
    ],
)
def test_whole_spectrum(transitions, mode, coupling, atoms):
    states, exact = diagonalise(transitions, mode, coupling, atoms, EXCITATIONS)
    found = [solve(transitions, mode, coupling, atoms, state) for state in states]
    found.sort(key=lambda result: float(result.energy))
    assert all(result.ok for result in found)
    errors = np.abs([result.energy for result in found] - exact)
    assert errors.max() < 1e-12 * np.abs(exact).max()
    assert np.all(errors <= [result.error + 1e-14 * np.abs(exact).max() for result in found])


def test_state_is_named_at_zero_coupling():
    transitions, atoms = np.array([1.0, 2.3, 3.7]), [1, 2, 1]
    for state in diagonalise(transitions, 1.9, 0, atoms, EXCITATIONS)[0]:
        bare = state @ transitions + (EXCITATIONS - state.sum()) * 1.9
        assert solve(transitions, 1.9, 0.0, atoms, state).energy == pytest.approx(bare, abs=1e-14)
        assert solve(transitions, 1.9, 1e-4, atoms, state).energy == pytest.approx(bare, abs=1e-6)


def test_equal_transitions_form_one_group():
    exact = diagonalise([1.0, 2.0], 1.2, 0.7, [3, 1], EXCITATIONS)[1]
    found = solve([1.0, 2.0, 1.0], 1.2, 0.7, [1, 1, 2], [1, 0, 2])
    assert found.energy == pytest.approx(exact[0], abs=1e-12)


@pytest.mark.slow
def test_ground_state_roots_and_derivatives_along_a_grid():
    transitions, atoms, couplings = [0.8, 1.0, 1.5], [2, 3, 1], np.array([0.0, 0.3, -2.0])

    def ground(mode, coupling):
        return diagonalise(transitions, mode, coupling, atoms, EXCITATIONS)[1][0]

    def run(mode):
        return rgjax.dicke(
            transitions, mode, couplings, EXCITATIONS, degeneracy=atoms, rapidities=True
        )

    found, change = jax.jvp(run, (1.1,), (1.0,))
    exact = [ground(1.1, v) for v in couplings]
    np.testing.assert_allclose(found.energy, exact, atol=1e-12)
    np.testing.assert_allclose(found.rapidities.sum(axis=1), exact, atol=1e-11)
    photons = [(ground(1.1 + 1e-5, v) - ground(1.1 - 1e-5, v)) / 2e-5 for v in couplings]
    np.testing.assert_allclose(change.energy, photons, atol=1e-8)


def ground_energy(coupling, transitions, atoms):
    return solve(transitions, 1.9, coupling, atoms).energy


@jax.jit
def slope_and_curvature(coupling, transitions, atoms):
    slope = jax.grad(lambda v: ground_energy(v, transitions, atoms))
    return jax.jvp(slope, (coupling,), (1.0,))


@pytest.mark.parametrize("coupling", [0.0, -3e-5])
@pytest.mark.parametrize("transitions", [[1.0, 2.3, 3.7], [1.0, 1.0, 2.3]])
def test_derivatives_at_and_near_zero_coupling(transitions, coupling):
    atoms = np.array([1, 2, 1])
    bare, coupled = (diagonalise(transitions, 1.9, v, atoms, EXCITATIONS)[1][0] for v in (0, 1e-4))
    expected = 2e8 * (coupled - bare)
    slope, curvature = slope_and_curvature(coupling, np.array(transitions), atoms)
    assert slope == pytest.approx(expected * coupling, abs=1e-9)
    assert curvature == pytest.approx(expected, rel=1e-5)


def test_derivatives_that_rounding_spoils_are_nan():
    slope, curvature = slope_and_curvature(1e-8, np.array([1.0, 2.3, 3.7]), np.array([1, 2, 1]))
    assert abs(slope) < 1e-6 and np.isnan(curvature)


def test_the_kink_at_resonance_has_no_derivative():
    assert np.isnan(slope_and_curvature(0.0, np.array([1.0, 1.9, 3.7]), np.array([1, 2, 1]))).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": [2, 0, 0]}, r"state\[0\] is 2, but that group has 1"),
        ({"state": [1, 1, 1], "excitations": 2}, "state adds up to 3, but excitations is 2"),
        ({"degeneracy": [1, 2]}, "degeneracy must hold 3 numbers"),
        ({"degeneracy": [0, 0, 0]}, "no atoms"),
        ({"mode": np.nan}, "mode must be finite"),
        ({"transitions": []}, "transitions must hold 1 to"),
    ],
)
def test_bad_input(changes, message):
    sound = {"transitions": [1, 2, 3], "mode": 1.5, "coupling": 0.2, "excitations": 4}
    with pytest.raises(InputError, match=message):
        rgjax.dicke(**sound | changes)


def test_a_coupling_lost_in_rounding_is_flagged():
    arguments = [1.0, 2.0, 3.0], 0.5, 1e-30, EXCITATIONS
    failed = rgjax.dicke(*arguments, state=[0, 0, 0], throw=False)
    assert np.isnan(failed.energy)
    assert failed.status == Status.PATH_LOST
    with pytest.raises(SolveError, match="coupling = 1e-30"):
        rgjax.dicke(*arguments, state=[0, 0, 0])
