from unittest import mock

import flint
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import rgjax
from rgjax._continuation.panels import Covered
from rgjax._equations.observables import Observables
from rgjax._models.model import Roots
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for
from rgjax._numerics.trees import repeated, take
from rgjax._observables import clusters
from rgjax._observables.correlations import _at_all_couplings
from rgjax._pairing import rapidities
from rgjax._pairing.points import Options
from tests import exact
from tests.oracles import derivative_stress
from tests.oracles.overlap_stress import Case

LEVELS = np.array([0.3, -0.9, 1.4, 0.8, 2.1])
G = np.array([0.21, -0.7, 0.0, 1e-9, 2.0])
PLAIN, DEGENERATE = np.ones(5), np.array([2.0, 1, 3, 1, 1])


def flat_outputs(parameters, degeneracy):
    levels, g = parameters[:5], parameters[5:]
    s = rgjax.solve(levels, g, 3, degeneracy=degeneracy, rapidities=True)
    per_level = s.lambdas, s.occupations, s.charges
    return s.energy, *per_level, s.rapidities.real, s.rapidities.imag


# The degeneracy is traced, so one program serves both engines.
outputs = jax.jit(flat_outputs)


@jax.jit
def energy_derivatives(levels, g, degeneracy):
    def energy(x):
        return rgjax.solve(x[:5], x[5], 3, degeneracy=degeneracy).energy

    def both(x):
        return (jax.grad(energy)(x),) * 2

    return jax.jacfwd(both, has_aux=True)(jnp.append(levels, g))[::-1]


def perturbation_theory(levels, g, degeneracy):
    """Gradient and Hessian of the ground energy in (levels, g)."""
    basis, matrix = exact.hamiltonian(levels, g, 3, degeneracy)
    energies, vectors = np.linalg.eigh(matrix)
    pairing = exact.hopping(exact.slots_of(levels, degeneracy), 3).sum(axis=(0, 1))
    operators = np.array([*(np.diag(2.0 * n) for n in basis.T), -pairing])
    elements = operators @ vectors[:, 0] @ vectors
    return elements[:, 0], 2 * (elements[:, 1:] / (energies[0] - energies[1:])) @ elements[:, 1:].T


@pytest.mark.parametrize("degeneracy", [PLAIN, DEGENERATE], ids=["lambda", "rapidity"])
@pytest.mark.slow
def test_every_output_to_second_order(degeneracy):
    # One side of zero: at g = 0 a conjugate pair may swap columns.
    g = G if degeneracy is PLAIN else np.where(np.abs(G) < 1e-3, 1e-2, G)
    parameters = np.concatenate([LEVELS, g])
    check_grads(lambda x: outputs(x, degeneracy), (parameters,), order=2, modes=["rev"], eps=1e-6)


@pytest.mark.parametrize("degeneracy", [PLAIN, DEGENERATE], ids=["lambda", "rapidity"])
@pytest.mark.parametrize("g", G)
def test_energy_gradient_and_hessian(g, degeneracy):
    gradient, hessian = energy_derivatives(LEVELS, g, degeneracy)
    expected = perturbation_theory(LEVELS, g, degeneracy)
    np.testing.assert_allclose(gradient, expected[0], atol=1e-9)
    np.testing.assert_allclose(hessian, expected[1], atol=1e-7)


@pytest.mark.parametrize("split", [0, 1e-11, 0.5], ids=["equal", "cluster", "apart"])
@pytest.mark.parametrize("distance", [0, 1e-12, 1e-7, 1e-4])
def test_energy_derivatives_at_a_collision(distance, split):
    levels = np.array([0.5, 1.5, 2.5, 3.5, 3.5 + split])
    g = exact.collision(levels, 3) + distance if split else 0.5
    gradient, hessian = energy_derivatives(levels, g, PLAIN)
    expected = perturbation_theory(levels, g, PLAIN)
    np.testing.assert_allclose(gradient, expected[0], atol=1e-8)
    np.testing.assert_allclose(hessian, expected[1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "rapidity"])
def test_derivatives_of_colliding_rapidities_are_right_or_nan(method):
    """Two pairs on the levels 0 and 1 have the roots 1 − g ± √(1 − g²)."""
    distances = np.array([1e-12, 1e-8, 1e-6, 1e-4, 3e-3, 0.1])
    g = 1 + np.concatenate([[0], distances, -distances])
    is_far, ones = np.abs(g - 1) > 1e-3, np.ones(len(g))

    def symmetric(g):
        roots = rgjax.solve([0.0, 1.0], g, 2, rapidities=True, method=method).rapidities
        return jnp.stack([roots.sum(axis=1), roots.prod(axis=1), roots[:, 0] - roots[:, 1]]).real

    def slopes(g):
        return jax.jvp(symmetric, (g,), (ones,))[1]

    forward, curvatures = jax.jvp(slopes, (g,), (ones,))
    pull_back = jax.vjp(symmetric, g)[1]
    reverse = np.array([pull_back(np.outer(row, ones))[0] for row in np.eye(3)])
    first, second = [-2 * ones, 4 * g - 2], [0 * ones, 4 * ones]
    for found, expected in ((forward, first), (reverse, first), (curvatures, second)):
        assert np.isnan(found[:, 0]).all() and np.isfinite(found[:, is_far]).all()
        assert not (np.abs(found[:2] - np.array(expected)) > 1e-5).any()


def test_a_collision_spoils_no_derivative_but_those_of_its_rapidities():
    def results(g):
        found = rgjax.solve([0.0, 1.0], g * np.append(1, np.full(12, 0.6)), 2, rapidities=True)
        roots = found.rapidities
        return jnp.stack([found.energy[0], roots[1].sum().real, roots[0, 0].real, roots[0, 0].imag])

    np.testing.assert_allclose(jax.jacrev(results)(1.0), [-2, -1.2, np.nan, np.nan])
    np.testing.assert_allclose(jax.hessian(results)(1.0), [0, 0, np.nan, np.nan], atol=1e-10)


@pytest.mark.parametrize("g", [1e-4, 0.02, 0.3, 2.0])
def test_pulling_apart_equal_levels_that_share_a_pair(g):
    """The response grows as 1/g, a pole that the unsplit shell does not have."""
    levels = np.array([0.3, -0.9, 0.8, 0.8, 2.1])
    hessian = energy_derivatives(levels, g, PLAIN)[1]
    expected = perturbation_theory(levels, g, PLAIN)[1]
    np.testing.assert_allclose(hessian, expected, rtol=1e-9, atol=1e-7)


def test_equal_levels_move_as_one_without_coupling():
    hessian = energy_derivatives(np.array([0.3, -0.9, 0.8, 0.8, 2.1]), 0.0, PLAIN)[1]
    merged = perturbation_theory(np.array([0.3, -0.9, 0.8, 2.1]), 0.0, [1, 1, 2, 1])[1]
    np.testing.assert_allclose(hessian[:5, :5], 0, atol=1e-7)
    assert hessian[5, 5] == pytest.approx(merged[4, 4], abs=1e-7)


def test_a_failed_point_has_no_derivative_and_spoils_no_other():
    def energies(levels):
        return rgjax.sweep(levels, G[:2], 3, method="lambda").energy

    levels = np.stack([LEVELS, np.zeros(5), np.full(5, np.nan)])
    values, pull_back = jax.vjp(energies, levels)
    assert np.isnan(values[1:]).all()
    (masked,) = pull_back(np.isfinite(values).astype(float))
    expected = sum(2 * exact.diagonalise(LEVELS, g, 3)[1][0] for g in G[:2])
    np.testing.assert_allclose(masked, [expected, np.zeros(5), np.zeros(5)], atol=1e-10)
    (unmasked,) = pull_back(np.ones_like(values))
    assert np.isfinite(unmasked[0]).all() and np.isnan(unmasked[1:]).all()


def test_a_failed_point_has_no_second_derivative_either():
    hessian = energy_derivatives(LEVELS, 0.2, np.array([1.0, 1, 0, 0, 0]))[1]
    assert np.isnan(hessian).all()


def test_blocked_levels_enter_the_gradient():
    def energy(levels):
        return rgjax.solve(levels, 0.4, 2, blocked=[0, 0, 1, 0, 0], method="lambda").energy

    occupations = exact.diagonalise(LEVELS, 0.4, 2, [1, 1, 0, 1, 1])[1][0]
    np.testing.assert_allclose(jax.grad(energy)(LEVELS), 2 * occupations + [0, 0, 1, 0, 0])


@pytest.mark.parametrize(
    "quantity",
    [
        pytest.param(x, marks=[pytest.mark.slow] * (x != "occupations"))
        for x in derivative_stress.QUANTITIES
    ],
)
def test_the_stress_run_of_first_derivatives(quantity):
    verdict = derivative_stress.run(problems=12, seed=0, quantities=[quantity])[quantity]
    assert verdict.passed and verdict.checked == 12


def test_the_stress_run_notices_a_derivative_that_is_slightly_wrong():
    case = Case(LEVELS, PLAIN.astype(int), 2, 0.4, 0.4, "equal")
    with flint.ctx.workprec(derivative_stress.BITS):
        right = derivative_stress.checks(case, np.random.default_rng(0))["occupations"]
        wrong = right._replace(ours=lambda x, g, other: right.ours(x, g, other) + 1e-4 * g)
        errors = [
            derivative_stress.judge(case, x, False, np.random.default_rng(0))
            for x in (right, wrong)
        ]
    assert errors[0] < 1e-12 and errors[1] > derivative_stress.TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_correlations_and_their_gradient_within_a_tight_cluster(transform):
    """The state depends on the cluster's shape, so some derivatives are as large as 1/gap."""
    case = Case(np.array([-1, 0, 1e-11 / 3, 1e-11, 1]), PLAIN.astype(int), 3, -1.0, 0.0, "any", 9)
    with flint.ctx.workprec(derivative_stress.BITS):
        check = derivative_stress.checks(case, np.random.default_rng(2))["correlations"]
        levels = [flint.arb(x) for x in case.levels]
        expected = np.array(check.expected(levels, flint.arb(case.g), None)).astype(float)
        check = check._replace(ours=transform(check.ours))
        error = derivative_stress.judge(case, check, True, np.random.default_rng(0))
    np.testing.assert_allclose(check.ours(case.levels, case.g, 0.0).ravel(), expected, atol=1e-7)
    assert error <= derivative_stress.TOLERANCE
    with mock.patch.object(clusters, "opening", lambda z, *_: (0 * z, jnp.array(False))):
        assert not rgjax.correlations(case.levels, case.g, 3, throw=False).ok, "it needs the repair"


def clusters_at_a_collision():
    """Levels with the exact gradient of one amplitude at g = −1. Two rapidities meet the second
    level at a certain shape, whatever g is."""
    for shift in np.linspace(-3e-3, 3e-3, 25):
        levels = np.array([-0.1359, shift, 0.0112, 0.1448]) / 2
        basis, matrix = exact.hamiltonian(levels, -1.0, 2)
        energies, vectors = np.linalg.eigh(matrix)
        ground, others, hop = vectors[:, 0], vectors[:, 1:], exact.hopping([1] * 4, 2)[1, 2]
        mixing = (ground * 2 * basis.T) @ others / (energies[0] - energies[1:])
        yield levels, mixing @ (others.T @ (hop + hop.T) @ ground)


def test_the_gradient_of_correlations_where_a_cluster_holds_its_roots_at_a_collision():
    found = jax.grad(lambda x: rgjax.correlations(x, -1.0, state=[1, 1, 0, 0]).pair[1, 2])
    for levels, expected in clusters_at_a_collision():
        np.testing.assert_allclose(found(levels), expected, atol=1e-6 / 0.004)


@pytest.mark.slow
def test_that_gradient_is_right_or_nan_if_no_path_frees_the_roots():
    """The engine's first path is kept, as if no tilt had been accurate."""
    options, g = Options(2, layout_for(), nodes=True), np.array([-1.0])
    counts = np.ones(4), np.array([1.0, 1, 0, 0])

    def amplitude(levels):
        given = Problem(2 * jax.lax.stop_gradient(levels), *counts), g, np.ones(1, bool)
        with mock.patch.object(rapidities, "_doubt_and_rank", lambda *x: (x[-1].tail,) * 2):
            points = take(rapidities.side_by_side(options, *repeated(given, 1))[0], 0)
        given = 2 * levels, (*counts, np.zeros(4)), g, points.status == 0, points
        matrices, status = _at_all_couplings(options.model, options.layout, *given)
        return matrices[2][0, 1, 2], status[0]

    gradient, errors = jax.jit(jax.grad(amplitude, has_aux=True)), []
    for levels, expected in clusters_at_a_collision():
        found, status = gradient(levels)
        errors += [np.abs(found - expected).max()] if status == 0 else []
    assert 0 < np.isnan(errors).sum() < len(errors) and np.nanmax(errors) < 1e-6 / 0.004


@pytest.mark.slow
def test_correlations_of_random_clusters_at_a_collision():
    (verdict,) = derivative_stress.run(170, 0, ["correlations"], "cluster").values()
    assert verdict.passed and not verdict.flagged


def test_a_crowded_route_is_retried_and_yields_only_to_an_accurate_one():
    """Each lane holds a route: clear, crowded, more crowded, clear but inaccurate, and lost."""
    tail = np.array([[1e-14, 1e-14, 1e-14, 1e-10, np.inf]])
    offset = np.broadcast_to([1, 1e-3, 1e-14, 1, 0j], (1, 1, 2, 5))
    nodes = Roots(np.ones(offset.shape, int), offset, np.ones(offset.shape, bool))
    values, errors = (Observables(x, None, None, x) for x in (np.ones((1, 5)), 10 * tail))
    covered = Covered(values, errors, tail, None, None, None, nodes)
    arrays = [-0.1359, 0.0, 0.0112, 0.1448], [1.0] * 4, [1.0, 1, 0, 0]
    problem = Problem(*(np.outer(x, np.ones(5)) for x in arrays))
    options = Options(2, layout_for(), "rapidity", nodes=True)
    (doubt,), (rank,) = rapidities._doubt_and_rank(options, problem, -np.ones((1, 5)), covered)
    assert (np.diff(rank) > 0).all() and rank[-1] == np.inf
    assert (doubt > rapidities._ONLY_A_TILT_HELPS).tolist() == [False, True, True, False, True]
