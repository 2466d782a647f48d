"""The hyperbolic model at whole values of 1/g, and with a level at zero."""

import functools
import itertools

import jax
import mpmath
import numpy as np
import pytest

import rgjax
from tests import exact, labelled_states
from tests.command_line import finish, start

solve = functools.partial(rgjax.solve, model="hyperbolic")
FROM_ZERO = np.array([0, 0.125, 0.25, 0.5])
BOTH_SIGNS = """
import numpy as np, rgjax
levels, own = (np.arange(6) + 0.1) ** 2, dict(degeneracy=[1, 1, 2, 1, 1, 1], model="hyperbolic")
print(*rgjax.solve(levels, [-0.13, 0.2], 3, state=[0, 1, 0, 1, 0, 1], **own).energy.tolist())
"""


def precisely_diagonalised(levels, g, pairs, slots):
    """Energies in rising order, and their occupations, in 150 digits."""
    basis = exact.configurations(slots, pairs)
    with mpmath.workdps(150):
        z, matrix = [2 * mpmath.mpf(x) for x in levels], mpmath.zeros(len(basis))
        # The square of each element of b_i† b_j is a whole number.
        squares = np.rint(exact.hopping(slots, pairs) ** 2).astype(int)
        for i, j, a, b in np.argwhere(squares):
            matrix[a, b] -= g * mpmath.sqrt(z[i] * z[j] * int(squares[i, j, a, b]))
        energies, vectors = mpmath.eigsy(matrix + mpmath.diag(list(basis.astype(object) @ z)))
        weights = np.array(vectors.T.tolist(), float) ** 2
        return np.array(energies.tolist(), float)[:, 0], weights @ basis


def test_couplings_of_both_signs_of_which_one_needs_a_lifted_path():
    # In a process of its own, since nothing can interrupt a compiled loop.
    outcome = finish(start("-c", BOTH_SIGNS), seconds=150)
    levels, slots = (np.arange(6) + 0.1) ** 2, np.array([1, 1, 2, 1, 1, 1])
    row = exact.configurations(slots, 3).tolist().index([0, 1, 0, 1, 0, 1])
    expected = labelled_states.follow_all(
        levels, np.array([-0.13, 0.2]), 3, slots, name="hyperbolic"
    )
    np.testing.assert_allclose(
        np.array(outcome.out.split(), float), expected.energy[row], atol=1e-9
    )


@pytest.mark.parametrize("g", [1 / 3, 0.25, 0.25 + 3e-12, 0.5, -0.5])
def test_inside_a_narrow_crossing(g):
    """On two shells H is tridiagonal, so its eigenvalues never cross, and a label is a rank."""
    levels, slots = [1e-7, 1.0], [4, 5]
    energies, occupations = precisely_diagonalised(levels, mpmath.mpf(g), 3, slots)
    for k in range(4):
        found = solve(levels, g, 3, degeneracy=slots, state=[3 - k, k], rapidities=True)
        assert abs(found.energy - energies[k]) <= found.error < 1e-10
        np.testing.assert_allclose(found.occupations, occupations[k], atol=1e-8)
        assert found.rapidities.sum() == pytest.approx(energies[k], abs=1e-8)


@pytest.mark.slow
def test_a_sweep_and_a_compiled_batch_recompute_the_same_points():
    levels, own = np.array([[1e-7, 1.0], [2e-7, 1.0]]), {"degeneracy": [4, 5], "state": [0, 3]}
    found = rgjax.sweep(levels, [0.3, 1 / 3], 3, keep=["occupations"], model="hyperbolic", **own)
    batch = jax.vmap(lambda x: solve(x, np.array([0.3, 1 / 3]), 3, **own))
    expected = [precisely_diagonalised(x, mpmath.mpf(1 / 3), 3, [4, 5])[1][3] for x in levels]
    eager, compiled = batch(levels), jax.jit(batch)(levels)
    for solution in (found, eager, compiled):
        assert solution.ok.all()
        np.testing.assert_allclose(solution.occupations[:, 1], expected, atol=1e-8)
    np.testing.assert_allclose(compiled.charges, eager.charges, atol=1e-8)
    with pytest.raises(rgjax.SolveError, match="STATE_UNCONFIRMED"):
        jax.grad(lambda x: solve(x, 1 / 3, 3, **own).energy)(levels[0])


def xxz_charges(count, field):
    """Each H_i of evenly spaced spins ½, half of them up, and S^z [configuration, spin]."""
    ups = list(itertools.combinations(range(count), count // 2))
    codes = np.sort([sum(1 << k for k in up) for up in ups])
    along_z = (codes[:, None] >> np.arange(count) & 1) - 0.5
    for i in range(count):
        matrix = np.diag(field * along_z[:, i])
        for j in set(range(count)) - {i}:
            matrix[np.diag_indices(len(codes))] += along_z[:, i] * along_z[:, j] / np.tanh(i - j)
            unlike = np.flatnonzero(along_z[:, i] != along_z[:, j])
            flipped = np.searchsorted(codes, codes[unlike] ^ (1 << i | 1 << j))
            matrix[unlike, flipped] += 0.5 / np.sinh(i - j)
        yield matrix, along_z


@pytest.mark.parametrize("count", [4, 6, 8, 10, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("field", [0.0, 1e-6, 1e-3, 1e-2])
def test_evenly_spaced_magnets_in_weak_fields(count, field):
    found = rgjax.xxz_magnet(np.arange(float(count)), count // 2, field=field)
    charges, (along_z, *_) = zip(*xxz_charges(count, field), strict=True)
    mixture = np.sqrt(np.arange(count) + np.pi) ** 3
    values, vectors = np.linalg.eigh(sum(x * y for x, y in zip(mixture, charges, strict=True)))
    state = vectors[:, np.argmin(abs(values - mixture @ np.asarray(found.eigenvalues)))]
    np.testing.assert_allclose(found.eigenvalues, [state @ x @ state for x in charges], atol=1e-9)
    # Without a field, turning all spins over is a symmetry that diagonalisation may not resolve.
    np.testing.assert_allclose(found.magnetisation, bool(field) * state**2 @ along_z, atol=1e-7)
    assert not field or found.magnetisation[0] > 0 > found.magnetisation[-1]


@pytest.mark.slow
@pytest.mark.parametrize("first", [0.5, 0.0])
def test_the_first_excited_state_of_sixty_levels(first):
    levels, g = ((np.arange(60) + first) / 60) ** 2, np.array([-5, -2.3, -1.3, 1.3, 5]) / 60
    ground = solve(levels, g, 30).energy
    found = solve(levels, g, 30, state=[1] * 29 + [0, 1] + [0] * 29)
    assert (found.energy > ground).all()
    # The roots must obey the sum rule Σ d_j Λ_j = M + g M (M − 1).
    np.testing.assert_allclose(found.lambdas.sum(axis=1), 30 + g * 870, atol=1e-8)
    # Repulsion leaves the pair and the hole where they were put.
    assert (found.occupations[:3, 30] > 0.8).all() and (found.occupations[:3, 29] < 0.2).all()


def test_a_level_at_zero_is_the_limit_from_above():
    assert solve(FROM_ZERO, 0.5, 2).energy == pytest.approx(-0.237068691, abs=1e-9)
    g, slots = np.array([0.0, 0.1, 0.4, 0.9, 1.7, -0.3, -0.8, -4.0]), np.ones(4, int)
    nearly = FROM_ZERO + 1e-13 * (FROM_ZERO == 0)
    expected = labelled_states.follow_all(nearly, g, 2, slots, name="hyperbolic")
    for row, state in enumerate(exact.configurations(slots, 2)):
        found = solve(FROM_ZERO, g, 2, state=state, rapidities=True)
        np.testing.assert_allclose(found.energy, expected.energy[row], atol=1e-10)
        np.testing.assert_allclose(found.occupations, expected.occupations[row], atol=1e-8)
        np.testing.assert_allclose(found.rapidities.sum(axis=1), found.energy, atol=1e-8)


@pytest.mark.parametrize(("slots", "pairs"), [([1, 2, 2], 2), ([2, 3, 1], 3)])
@pytest.mark.parametrize("inverse", [1, 2, 3, 3 + 1e-11, 3 - 1e-11, -1])
def test_where_the_pairs_on_a_level_at_zero_jump(slots, pairs, inverse):
    with mpmath.workdps(150):
        g = 1 / mpmath.mpf(inverse)
    energies, occupations = precisely_diagonalised([1e-44, 0.7, 1.6], g, pairs, slots)
    labels = exact.configurations(slots, pairs)
    found = [solve([0, 0.7, 1.6], 1 / inverse, pairs, degeneracy=slots, state=x) for x in labels]
    ours = np.array([np.append(x.energy, x.occupations) for x in found])
    misses = abs(ours[:, None] - np.column_stack([energies, occupations])).max(axis=2)
    assert misses.min(axis=0).max() < 1e-7 and misses.min(axis=1).max() < 1e-7


@pytest.mark.slow
def test_a_level_at_zero_in_the_other_functions():
    own, g = {"model": "hyperbolic"}, 0.4
    basis, matrix = exact.hamiltonian(FROM_ZERO, g, 2, None, "hyperbolic")
    energies, vectors = np.linalg.eigh(matrix)
    found = rgjax.correlations(FROM_ZERO, g, 2, **own)
    state = vectors[:, 0]
    np.testing.assert_allclose(found.pair, exact.hopping([1] * 4, 2) @ state @ state, atol=1e-9)
    np.testing.assert_allclose(found.density, 4 * basis.T * state**2 @ basis, atol=1e-9)
    expected = exact.multiplets(FROM_ZERO, g, 5, None, "hyperbolic")[0][:4]
    np.testing.assert_allclose(rgjax.lowest(FROM_ZERO, g, 5, 4, **own).energy, expected, atol=1e-10)
    slope = jax.grad(lambda scale: solve(scale * FROM_ZERO, g, 2).energy)(1.0)
    assert slope == pytest.approx(energies[0], abs=1e-9)
    batch = rgjax.sweep([FROM_ZERO, 0 * FROM_ZERO], g, 2, **own)
    np.testing.assert_allclose(batch.energy, [energies[0], 0], atol=1e-10)
