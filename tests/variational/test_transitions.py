"""The elements between the model's eigenstates, against its eigenvectors."""

import numpy as np
import pytest
import scipy.optimize

import rgjax
from rgjax._operators.terms import Terms
from rgjax._variational import correction
from rgjax._variational.trial import TrialState, pattern_of
from tests import exact
from tests.variational.problems import general_matrix, symmetric


def elements(z, g, slots, label, seed):
    """Ours and diagonalisation's |⟨v|H|0⟩| and ⟨v|H|v⟩, each sorted by the second."""
    draw, size, slots, label = np.random.default_rng(seed), len(z), np.array(slots), np.array(label)
    pairing, density = (symmetric(draw.normal(size=(size, size))) for _ in range(2))
    terms = Terms(draw.normal(size=size), pairing, density, 0.7, slots)
    trial = TrialState(z, g, np.ones(size), pattern_of(z, slots, label), slots, 0 * slots)
    labels, model = exact.hamiltonian(z / 2, g, label.sum(), slots)
    vectors = np.linalg.eigh(model)[1]
    matrix = vectors.T @ general_matrix(terms, label.sum(), 0 * slots) @ vectors
    excitations = correction._Excitations(terms, trial, 6)
    own = excitations.elements(label[None], True)[0]
    others = labels[(labels != label).any(axis=1)]
    ours = np.array([excitations.elements(others, diagonal)[0] for diagonal in (True, False)])
    ket = abs(matrix.diagonal() - own).argmin()
    expected = np.delete([matrix.diagonal(), abs(matrix[ket])], ket, axis=1)
    ours, expected = ours[:, ours[0].argsort()], expected[:, expected[0].argsort()]
    return np.append(own, ours), np.append(matrix[ket, ket], expected)


@pytest.mark.parametrize(
    ("z", "g", "slots", "label"),
    [
        ([0, 1.1, 2.7, 3.1, 4.9, 6.3], 1.0, [1] * 6, [1, 1, 1, 0, 0, 0]),
        ([0, 1.1, 2.7, 3.1, 4.9, 6.3], -1.0, [1] * 6, [1, 0, 1, 0, 1, 0]),
        ([0, 3.3, 4.1, 9.2], 1.0, [3, 1, 2, 4], [3, 1, 1, 0]),
        ([0, 3.3, 4.1, 9.2], -1.0, [2, 2, 1, 3], [2, 1, 0, 0]),
        ([0, 1.7, 5.0], 1.0, [1, 2, 1], [1, 0, 0]),
        # Groups as far apart as in a molecule share rapidities to many digits.
        ([-3.4e4, -3.39e4, 0, 0.6, 7.0, 3.0e3, 3.02e3], -1.0, [1] * 7, [1, 0, 1, 0, 0, 1, 0]),
    ],
)
def test_every_element_from_one_state(z, g, slots, label):
    np.testing.assert_allclose(*elements(np.array(z, float), g, slots, label, 1), atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_random_models(seed):
    draw = np.random.default_rng(seed)
    z, slots = np.cumsum(draw.uniform(0.2, 4, 5)), draw.integers(1, 3, 5)
    label = draw.permutation(exact.configurations(slots, 3))[0]
    np.testing.assert_allclose(*elements(z, (-1.0) ** seed, slots, label, seed), atol=1e-6)


@pytest.mark.parametrize(
    ("slots", "label"),
    [
        ([1, 1, 1, 1], [1, 1, 0, 0]),
        ([1, 1, 1, 1], [1, 0, 1, 0]),
        ([2, 1, 1, 1], [1, 1, 0, 1]),
        ([3, 1, 2, 1], [3, 1, 0, 0]),
    ],
    ids=["two in the ket", "two in a bra", "three in a bra", "four in the ket"],
)
def test_a_collision_is_stepped_around(slots, label):
    z, pairs = np.array([0, 1.3, 3.1, 4.9]), sum(label)

    def energy(g):
        # Where all rapidities lie on the lowest level, at z = 0, so does their sum.
        return np.linalg.eigvalsh(exact.hamiltonian(z / 2, g, pairs, np.array(slots))[1])[0]

    g = scipy.optimize.brentq(energy, 0.1, 3, xtol=1e-15)
    roots = rgjax.solve(z / 2, g, pairs, degeneracy=slots, rapidities=True).rapidities
    assert abs(roots).max() ** pairs < 1e-10
    # Rounding decides how the formulas fail here, so one coupling alone could pass by luck.
    for shift in (0, 1e-15, -1e-15, 1e-13, -1e-13, 1e-10, -1e-10, 1e-8, -1e-8):
        np.testing.assert_allclose(*elements(z, g + shift, slots, label, 2), atol=1e-3)
