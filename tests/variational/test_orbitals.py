"""Molecules and their orbitals, against PySCF."""

import functools

import numpy as np
import pytest

import rgjax
from rgjax._operators.integrals import Integrals
from rgjax._operators.terms import Terms
from rgjax._variational import orbitals
from rgjax._variational.trial import Densities, expectation

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.slow]


@functools.cache
def mean_field(atoms, basis="sto-3g", spin=0):
    from pyscf import gto, scf

    return scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)).run()


def chain_of(count, spacing):
    return "; ".join(f"H 0 0 {spacing * k}" for k in range(count))


def full_ci(solved):
    from pyscf import fci

    return fci.FCI(solved).kernel()[0]


def test_two_electrons_in_the_best_orbitals_are_exact():
    # Löwdin and Shull, Phys. Rev. 101, 1730: in its natural orbitals such a state is paired.
    solved = mean_field(chain_of(2, 1.4), "6-31g")
    found = rgjax.variational(rgjax.read_hamiltonian(solved), optimise_orbitals=True)
    assert found.energy == pytest.approx(full_ci(solved), abs=1e-6)


@pytest.mark.parametrize(("count", "spin"), [(4, 0), (5, 1)])
def test_pyscf_finds_our_energy_from_the_orbitals_and_density_matrices(count, spin):
    from pyscf import ao2mo

    solved = mean_field(chain_of(count, 1.6), spin=spin)
    hamiltonian = rgjax.read_hamiltonian(solved)
    found = rgjax.variational(hamiltonian, optimise_orbitals=True, exact=True)
    basis, matrices = solved.mo_coeff @ np.asarray(found.orbitals), found.density_matrices()
    two_body = ao2mo.restore(1, ao2mo.full(solved.mol, basis), count)
    energy = np.sum(basis.T @ solved.get_hcore() @ basis * matrices.one_body)
    energy += np.sum(two_body * matrices.two_body) / 2 + solved.energy_nuc()
    assert found.energy == pytest.approx(float(energy), abs=1e-9) and found.converged
    assert full_ci(solved) < found.exact_energy <= found.energy < found.exact_energy + 1e-3
    assert found.energy < rgjax.variational(hamiltonian, correction=False).energy - 0.05


def test_a_chain_pulled_apart_becomes_atoms():
    found = rgjax.variational(
        rgjax.read_hamiltonian(mean_field(chain_of(6, 4.0))), optimise_orbitals=True
    )
    assert found.energy == pytest.approx(6 * mean_field("H 0 0 0", spin=1).e_tot, abs=1e-4)


@pytest.mark.parametrize("atoms", ["Be 0 0 0", "Li 0 0 0; H 0 0 1.6"])
def test_canonical_orbitals_with_their_degeneracies(atoms):
    found = rgjax.variational(rgjax.read_hamiltonian(mean_field(atoms, "6-31g")), exact=True)
    correlation = found.uncorrelated_energy - found.exact_energy
    assert 0 < found.energy - found.exact_energy < 0.02 * correlation
    assert abs(found.corrected_energy - found.exact_energy) < 0.002 * correlation


def test_derivatives_in_the_angles_of_integrals_that_are_not_positive():
    draw = np.random.default_rng(0)
    one_body, density, pair = (x + x.T for x in draw.normal(size=(3, 4, 4)))
    integrals = Integrals(one_body, draw.normal(size=55))
    molecule, unit = orbitals.factored(integrals), np.eye(4)
    state = Densities(draw.normal(size=4), density, pair)
    matrices, torques = molecule.paired_and_torques(unit, state)
    np.testing.assert_allclose(matrices[1:], integrals.paired()[1:], atol=1e-12)

    def energy(angles):
        return expectation(*molecule.paired(orbitals.rotated(unit, angles)), state)

    up, down = (np.array([energy(x) for x in sign * 1e-3 * np.eye(6)]) for sign in (1, -1))
    np.testing.assert_allclose(torques, (up - down) / 2e-3, atol=1e-3)
    curvatures = orbitals.curvatures(Terms(*matrices, 0.0, np.ones(4, int)), state, 0.0)
    np.testing.assert_allclose(
        curvatures, abs(up + down - 2 * energy(np.zeros(6))) / 1e-6, atol=1e-3
    )


def test_distant_atoms_bond_with_their_neighbours():
    # Here the local Hartree–Fock orbitals can join the two ends, which costs 0.8 mHa.
    solved = mean_field(chain_of(6, 3.0), "sto-6g")
    found = rgjax.variational(rgjax.read_hamiltonian(solved), optimise_orbitals=True)
    atoms = np.sort(np.argsort(-abs(solved.mo_coeff @ found.orbitals), axis=0)[:2].T)
    assert sorted(atoms.tolist()) == sorted([[0, 1], [2, 3], [4, 5]] * 2)


def test_no_electron_and_one():
    solved = mean_field(chain_of(2, 1.4), "6-31g")
    found = rgjax.variational_chain(rgjax.read_hamiltonian(solved), [0, 1], optimise_orbitals=True)
    lowest = solved.eig(solved.get_hcore(), solved.get_ovlp())[0][0]
    np.testing.assert_allclose(found.energy - solved.energy_nuc(), [0, lowest], atol=1e-9)
