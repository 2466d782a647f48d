"""State vectors against the eigenvectors that diagonalisation follows from each label."""

import numpy as np
import pytest

import rgjax
from rgjax._operators import bethe_vector
from tests import exact, labelled_states
from tests.oracles import stress


def assert_all_states(levels, g, pairs, degeneracy):
    expected = labelled_states.eigenvectors(levels, g, pairs, degeneracy)
    for label, vector in zip(
        exact.configurations(degeneracy.tolist(), pairs), expected.T, strict=True
    ):
        found = rgjax.state_vector(levels, g, state=label, degeneracy=degeneracy)
        assert np.linalg.norm(found.values - vector[::-1]) < 2e-10


@pytest.mark.parametrize(("g", "pairs"), [(0.7, 2), (-2.5, 2), (40.0, 3), (-1e-7, 4), (-0.5, 3)])
def test_every_state_with_its_sign(g, pairs):
    assert_all_states(np.array([2.0, 0.0, 3.0, 1.0, 4.0]), g, pairs, np.ones(5, int))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_awkward_spectra(seed):
    family = stress.FAMILIES[0] if seed % 2 else stress.Family(3, 3, 3, 0)
    case = stress.draw(family, np.random.default_rng(seed))
    assert_all_states(case.levels, case.g[case.g != 0][-1], case.pairs, case.degeneracy)


def test_a_collision_is_taken_in_ball_arithmetic(monkeypatch):
    levels, calls, in_balls = np.arange(6.0), [], bethe_vector._in_balls
    monkeypatch.setattr(bethe_vector, "_in_balls", lambda *x: calls.append(x) or in_balls(*x))
    g = exact.collision(levels, 3)
    expected = np.linalg.eigh(exact.hamiltonian(levels, g, 3)[1])[1][::-1, 0]
    assert np.linalg.norm(rgjax.state_vector(levels, g, 3).values - abs(expected)) < 1e-10 and calls


@pytest.mark.parametrize("g", [0.5, 0.25, -1.0, 0.31])
def test_hyperbolic_states_inside_narrow_crossings(g):
    levels, slots = (np.arange(5) + 0.1) ** 2, np.ones(5, int)
    expected = labelled_states.follow_all(levels, np.array([g]), 2, slots, name="hyperbolic")
    labels = exact.configurations([1] * 5, 2)
    found = [rgjax.state_vector(levels, g, state=x, model="hyperbolic").values for x in labels]
    assert np.allclose(
        np.square(found) @ labels[::-1], expected.occupations[:, 0], rtol=0, atol=1e-8
    )
    assert np.allclose(np.inner(found, found), np.eye(10), rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("g", [0.9, 1.1])
def test_a_hyperbolic_level_at_zero(g):
    case = {"levels": [0, 0.125, 0.25, 0.5], "g": g, "pairs": 2, "model": "hyperbolic"}
    found = rgjax.state_vector(**case)
    occupations = np.asarray(found.values) ** 2 @ np.asarray(found.configurations)
    assert np.allclose(occupations, rgjax.solve(**case).occupations, rtol=0, atol=1e-7)


def test_without_coupling_a_state_is_its_label():
    found = rgjax.state_vector([1, 0, 1, 2], [0.0], state=[1, 1, 0, 0], degeneracy=[1, 1, 3, 1])
    held = {
        tuple(x): y
        for x, y in zip(found.configurations.tolist(), found.values[0].tolist(), strict=True)
        if y
    }
    assert held == pytest.approx({(1, 1, 0, 0): 0.5, (0, 1, 1, 0): 0.75**0.5})
    assert rgjax.state_vector([1, 2], 0.3, 0).to_qiskit().tolist() == [1, 0, 0, 0]
    assert rgjax.state_vector([1], 0.3, particles=1).to_openfermion().tolist() == [0, 0, 1, 0]


def test_a_nearly_full_spectrum_needs_no_half_filled_basis():
    levels = np.arange(60.0)
    vector = rgjax.state_vector(levels, 0.3, 58).values
    image = rgjax.Hamiltonian(levels, 0.3).to_sparse(58) @ vector
    assert np.linalg.norm(image - (vector @ image) * vector) < 1e-8 and vector.min() > 0
