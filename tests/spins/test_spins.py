import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import rgjax
from tests import exact

COUPLINGS = np.array([1.0, 0.62, -0.35, 0.2])
FIELDS = np.array([0.7, -0.3, 1e-7, 0.0, 40.0])
SPINS = [0.5] * 5, [1, 0.5, 1.5, 0.5, 0.5]


def central_matrices(couplings, spins, flipped):
    slots = [round(2 * s) for s in spins]
    basis, products = exact.spin_products(slots, flipped)
    return basis, basis - np.array(spins), np.tensordot(couplings, products[0, 1:], 1)


@pytest.mark.parametrize("spins", SPINS)
def test_central_spin_spectrum(spins):
    basis, along_z, exchange = central_matrices(COUPLINGS, spins, 2)
    found = [rgjax.central_spin(FIELDS, COUPLINGS, 2, spins=spins, state=s) for s in basis]
    lowest = rgjax.central_spin(FIELDS, COUPLINGS, 2, spins=spins)
    for index, field in enumerate(FIELDS):
        energies, vectors = np.linalg.eigh(field * np.diag(along_z[:, 0]) + exchange)
        ranked = sorted(found, key=lambda one: one.energy[index])
        np.testing.assert_allclose([one.energy[index] for one in ranked], energies, atol=1e-10)
        magnetisation = [one.magnetisation[index] for one in ranked]
        np.testing.assert_allclose(magnetisation, vectors.T**2 @ along_z, atol=1e-8)
        assert lowest.energy[index] == pytest.approx(energies[0], abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_default_central_spin_state_is_the_lowest(seed):
    rng = np.random.default_rng(seed)
    couplings, spins = rng.choice([-1.1, -0.4, 0.3, 0.8], 4), rng.choice([0.5, 1, 2], 5)
    _, along_z, exchange = central_matrices(couplings, spins, 2)
    expected = [np.linalg.eigvalsh(b * np.diag(along_z[:, 0]) + exchange)[0] for b in FIELDS]
    found = rgjax.central_spin(FIELDS, couplings, 2, spins=spins)
    np.testing.assert_allclose(found.energy, expected, atol=1e-10)


@pytest.mark.slow
def test_central_spin_derivatives_down_to_zero_field():
    def energy(parameters):
        return rgjax.central_spin(parameters[0], parameters[1:], 2).energy

    _, along_z, exchange = central_matrices(COUPLINGS, SPINS[0], 2)
    operators = np.array([np.diag(along_z[:, 0]), *exact.spin_products([1] * 5, 2)[1][0, 1:]])
    derivatives = jax.jit(jax.jacfwd(lambda x: (jax.grad(energy)(x),) * 2, has_aux=True))
    for field in FIELDS:
        energies, vectors = np.linalg.eigh(field * operators[0] + exchange)
        elements = vectors.T @ operators @ vectors[:, 0, None]
        elements = elements[..., 0]
        curvature = 2 * (elements[:, 1:] / (energies[0] - energies[1:])) @ elements[:, 1:].T
        hessian, gradient = derivatives(np.append(field, COUPLINGS))
        np.testing.assert_allclose(gradient, elements[:, 0], atol=1e-8)
        np.testing.assert_allclose(hessian, curvature, atol=2e-6)


@pytest.mark.parametrize("spins", SPINS)
@pytest.mark.parametrize("positions", [[0.3, -0.9, 1.4, 0.8, 2.1], [-2.0, -1.0, 0.0, 1.0, 2.0]])
def test_gaudin_magnet(positions, spins):
    basis, products = exact.spin_products([round(2 * s) for s in spins], 3)
    gaps = np.subtract.outer(positions, positions) + np.diag([np.inf] * 5)
    operators = np.einsum("ij,ijab->iab", 1 / gaps, products)
    mixture = np.sqrt(np.arange(5))
    vectors = np.linalg.eigh(np.tensordot(mixture, operators, 1))[1]
    found = [rgjax.gaudin_magnet(positions, 3, spins=spins, state=s, roots=True) for s in basis]
    found.sort(key=lambda one: mixture @ one.eigenvalues)
    for one, vector in zip(found, vectors.T, strict=True):
        np.testing.assert_allclose(one.eigenvalues, operators @ vector @ vector, atol=1e-9)
        np.testing.assert_allclose(one.magnetisation, vector**2 @ basis - spins, atol=1e-8)
        square = products.sum(axis=(0, 1)) @ vector @ vector
        assert one.total_spin * (one.total_spin + 1) == pytest.approx(square)
        assert np.isfinite(one.roots).sum() == sum(spins) - one.total_spin


def test_gaudin_roots_and_derivatives():
    positions, state = np.array([0.3, -0.9, 1.4, 0.8, 2.1]), [1, 0, 1, 0, 1]
    roots = np.asarray(rgjax.gaudin_magnet(positions, 3, state=state, roots=True).roots)
    assert exact.richardson_residual(positions, np.inf, 2 * roots[np.isfinite(roots)]) < 1e-9
    check_grads(
        lambda x: rgjax.gaudin_magnet(x, 3, state=state).eigenvalues, (positions,), 1, ["fwd"]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rgjax.central_spin(1, [1, 0], 1), r"couplings\[1\] is 0"),
        (lambda: rgjax.central_spin(1, [1, 2], 4), "flipped is 4"),
        (lambda: rgjax.central_spin(1, [1, 2], 1, state=[1, 0]), "there are 3 spins"),
        (lambda: rgjax.central_spin(1, [1, 2], 1, spins=0.3), "spins must be among"),
        (lambda: rgjax.central_spin(np.nan, [1, 2], 1), "field must be finite"),
        (lambda: rgjax.gaudin_magnet([1, 1, 2], 1), "distinct"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rgjax.InputError, match=message):
        call()
