"""The Yang–Yang minimiser against exact diagonalisation. All cases have 12 levels and 6 pairs."""

import re

import jax
import numpy as np
import optax
import pytest
from matplotlib.figure import Figure

from rgjax import InputError, SolveError, Status, plots, presets
from rgjax._continuation import soft_core
from rgjax._continuation.history import new_recorder, record
from rgjax._equations import bethe
from rgjax._models.problem import Problem
from rgjax._models.rational import RATIONAL
from rgjax.yang_yang import landscape, minimise, richardson
from tests import exact

PAIRS = 6
FENCE = presets.picket_fence(12)


def padded(levels, degeneracy):
    """The same shells among 12 levels, so that one compiled program serves them all."""
    spare = 12 - len(levels)
    return np.append(levels, 100 + np.arange(spare)), np.pad(degeneracy, (0, spare))


def ground_energy(levels, g, degeneracy=None):
    return np.linalg.eigvalsh(exact.hamiltonian(levels, g, PAIRS, degeneracy)[1])[0]


def assert_energy(found, energy, scale):
    assert found.ok
    assert abs(found.energy - energy) <= found.error + 1e-14 * scale
    assert found.error <= 1e-11 * scale
    assert abs(np.sum(found.rapidities) - energy) <= 1e-10 * scale


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
@pytest.mark.parametrize(
    ("levels", "degeneracy", "g"),
    [
        (FENCE, [1] * 12, 0.6),
        (FENCE, [1] * 12, 1.5),
        (FENCE, [1] * 12, -1.5),
        (presets.hydrogen_like(12), [1] * 12, 1.5),
        (*presets.oscillator_2d(4), 0.5),
        (*presets.well_2d(5), 1.5),
        (*presets.two_level(8), -0.5),
    ],
)
def test_ground_state(levels, degeneracy, g, optimizer):
    energy = ground_energy(levels, g, degeneracy)
    wide, slots = padded(levels, degeneracy)
    found = minimise(wide, g, PAIRS, degeneracy=slots, optimizer=optimizer)
    assert_energy(found, energy, exact.scale(levels, g, PAIRS, energy, degeneracy))
    assert exact.richardson_residual(levels, g, found.rapidities, degeneracy) < 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_every_state_is_the_one_followed_along_real_g(seed):
    rng = np.random.default_rng(seed)
    levels, degeneracy, g = rng.uniform(0, 3, 3), [3, 2, 4], (-1) ** seed * rng.uniform(0.3, 1)
    states, bare = exact.hamiltonian(levels, 0.0, PAIRS, degeneracy)
    coupling = exact.hamiltonian(levels, 1.0, PAIRS, degeneracy)[1] - bare
    # Levels cross in an integrable model, so each state is followed by its overlaps.
    vectors = np.eye(len(states))
    for step in g * np.linspace(0, 1, 2001)[1:] ** 2:
        energies, new = np.linalg.eigh(bare + step * coupling)
        order = np.argmax(np.abs(vectors.T @ new), axis=1)
        energies, vectors = energies[order], new[:, order]
    wide, slots = padded(levels, degeneracy)
    for state, energy in zip(states, energies, strict=True):
        found = minimise(wide, g, PAIRS, degeneracy=slots, state=np.pad(state, (0, 9)))
        assert_energy(found, energy, exact.scale(levels, g, PAIRS, energy, degeneracy))


@pytest.mark.parametrize("miss", [0, 1e-12, 1e-7, -1e-4])
def test_at_and_beside_a_collision(miss):
    # With every level full, the rapidities are the roots of Σ_k g^k R⁽ᵏ⁾, where R = Π (x − z_j).
    z = 2 * FENCE[:6]
    full = np.polynomial.Polynomial.fromroots(z)
    at_lowest = np.polynomial.Polynomial([full.deriv(k)(z[0]) for k in range(1, 7)])
    g = min(root.real for root in at_lowest.roots() if root.imag == 0 and root.real > 0) + miss
    levels, slots = padded(z / 2, [1] * 6)
    found = minimise(levels, g, PAIRS, degeneracy=slots)
    assert_energy(found, z.sum() - 6 * g, exact.scale(z / 2, g, PAIRS, z.sum() - 6 * g))
    baxter = sum(g**k * full.deriv(k) for k in range(7))
    np.testing.assert_allclose(np.poly(found.rapidities), baxter.coef[::-1], rtol=1e-7)


def test_history_shows_the_core_annealed_away():
    found = minimise(FENCE, 0.5, PAIRS)
    history = jax.tree.map(lambda x: np.asarray(x)[np.isfinite(x)], found.history)
    assert np.all(np.diff(history.iteration) > 0)
    assert history.iteration[-1] == found.iterations
    assert np.all(history.loss <= history.first_loss)
    assert history.loss[-1] < 1e-18
    assert history.core[-1] < 1e-3 * history.core.max()
    assert history.coupling[0].imag > 0
    assert history.coupling[-1] == 0.5


def test_the_closed_form_gradient_is_that_of_the_soft_core_function():
    rng, g, core = np.random.default_rng(0), 0.7, 0.2
    start, moves, way = rng.normal(size=(3, PAIRS, 2)) @ [1, 1j] * [[5], [0.1], [1]]
    system = RATIONAL.bethe(jax.device_put(Problem(2 * FENCE, np.ones(12), None)), g + 0j)

    @jax.jit
    def ours_and_autodiff():
        at = bethe.linearise(system, bethe.anchored(system, start))
        slope = jax.grad(lambda x: -richardson(FENCE, g, start + g * x, core=g * core).real / 2)
        ours = (
            soft_core.force(system, at, moves, core),
            soft_core.force_change(system, at, moves, core, way),
        )
        return ours, jax.jvp(slope, (moves,), (way,))

    np.testing.assert_allclose(*ours_and_autodiff(), rtol=1e-10)


def test_a_long_history_is_thinned_and_keeps_its_end():
    def one_round(number, log):
        return record(log, 3, (1.0, number.astype(float)), 0j, 0.0)

    history = jax.jit(lambda: jax.lax.fori_loop(0, 1301, one_round, new_recorder()).history)()
    kept = np.asarray(history.loss)[np.isfinite(history.loss)]
    assert kept.tolist() == [*range(3, 1300, 4), 1300]


def test_without_coupling_or_pairs():
    assert minimise(FENCE, 0.0, PAIRS).energy == 36
    assert minimise(FENCE, 0.5, 0).energy == 0


def test_too_few_iterations_fail_loudly():
    failed = minimise(FENCE, 1.5, PAIRS, max_iterations=50, throw=False)
    assert failed.status == Status.NOT_CONVERGED
    assert np.isnan(failed.energy)
    assert np.isnan(failed.rapidities).all()
    assert np.isfinite(failed.history.loss[0])
    with pytest.raises(SolveError, match=r"g = 1\.5.*NOT_CONVERGED"):
        minimise(FENCE, 1.5, PAIRS, max_iterations=50)


@pytest.mark.slow
def test_a_start_counts_only_if_it_reaches_the_requested_state():
    excited = [1, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0]
    ground, other = (minimise(FENCE, 0.3, PAIRS, state=state) for state in (None, excited))

    def descend(start):
        return minimise(FENCE, 0.3, PAIRS, start=start, optimizer="adam", throw=False)

    energy = ground_energy(FENCE, 0.3)
    reached = descend(ground.rapidities[::-1] + 0.03)
    assert_energy(reached, energy, exact.scale(FENCE, 0.3, PAIRS, energy))
    np.testing.assert_allclose(reached.rapidities, ground.rapidities[::-1], atol=1e-8)
    strayed = descend(other.rapidities + 0.03)
    assert strayed.status == Status.STATE_UNCONFIRMED
    assert np.isnan(strayed.energy)


@pytest.mark.slow
def test_an_unconfirmed_start_says_so_and_saves_the_path():
    excited = minimise(FENCE, 0.3, PAIRS, state=[1, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0])
    found = minimise(FENCE, 0.3, PAIRS, start=excited.rapidities + 0.01, confirm=False)
    assert found.ok and excited.confirmed and not found.confirmed
    assert found.energy == pytest.approx(float(excited.energy), abs=1e-10)
    assert found.iterations < excited.iterations / 2


@pytest.mark.slow
def test_a_batch_with_blocked_levels_goes_on_along_a_grid():
    levels = np.stack([FENCE, presets.random(12, 1), np.full(12, np.nan)])
    blocked, g = np.eye(12)[4], np.random.default_rng(0).permutation(np.arange(-10, 20) / 15)
    found = jax.device_get(minimise(levels, g, PAIRS, blocked=blocked, throw=False))
    assert found.ok[:2].all() and (found.status[2] == Status.INVALID_INPUT).all()
    for row, point in np.ndindex(2, len(g)):
        energy = ground_energy(levels[row], g[point], 1 - blocked) + levels[row, 4]
        assert abs(found.energy[row, point] - energy) <= found.error[row, point] + 1e-12
    alone = minimise(levels[1], g.min(), PAIRS, blocked=blocked)
    assert found.iterations[1, g.argmin()] < alone.iterations / 2


def test_strong_attraction_starts_from_above():
    history = minimise(FENCE, 1.5, PAIRS).history
    assert np.nanmin(history.coupling.real) == 1.5 < history.coupling[0].real


def test_the_landscape_is_the_gradient_of_the_soft_core_function():
    roots = np.asarray(minimise(FENCE, 0.6, PAIRS).rapidities)
    picture = landscape(FENCE, 0.6, roots, root=2)
    moved = np.where(np.arange(PAIRS) == 2, picture.plane[30, 100], roots)
    for core, loss in zip(picture.cores, picture.loss, strict=True):
        slopes = jax.grad(lambda x, a=core: richardson(FENCE, 0.6, x, core=a).real)(moved)
        assert loss[30, 100] == pytest.approx(np.sum(abs(slopes) ** 2) / 2)
    # Without a core the descent ends on the solution, and a core moves that end.
    misses = abs(picture.path[:, -1] - roots[2]) / picture.cores[-1]
    assert misses[0] < 0.05 < misses[-1]
    axes = plots.landscape(picture, Figure().subplots(1, 3))
    np.testing.assert_array_equal(axes[1].lines[0].get_xdata(), picture.path[1].real)
    with pytest.raises(InputError, match="root must index"):
        landscape(FENCE, 0.6, roots, root=6)


@pytest.mark.slow
def test_batched_derivatives_with_the_users_optimiser():
    optimizer = optax.amsgrad(0.1)
    levels, slots = padded(*presets.oscillator_2d(4))

    def solve(g):
        found = minimise(levels, g, PAIRS, degeneracy=slots, optimizer=optimizer)
        squares = (found.rapidities**2).sum().real
        return (found.energy, squares), (found.status, found.history.coupling)

    # Four rapidities collide with a level near g = 0.285, so that point lands on a circle.
    step = 1e-4
    couplings = np.array([0.285 - step, 0.285, 0.285 + step, 1.0, np.nan])
    batched = jax.jit(jax.vmap(lambda g: jax.jvp(solve, (g,), (1.0,), has_aux=True)))
    (_, squares), (slopes, square_slopes), (status, paths) = jax.device_get(batched(couplings))
    assert [path[np.isfinite(path)][-1].imag > 0 for path in paths[[1, 3]]] == [True, False]
    assert status.tolist() == [Status.OK] * 4 + [Status.INVALID_INPUT]
    assert square_slopes[1] == pytest.approx((squares[2] - squares[0]) / (2 * step), rel=1e-5)
    bare, coupled = (exact.hamiltonian(levels, g, PAIRS, slots)[1] for g in (0.0, 1.0))
    for g, slope in zip(couplings[:4], slopes, strict=False):
        vector = np.linalg.eigh(bare + g * (coupled - bare))[1][:, 0]
        assert slope == pytest.approx(vector @ (coupled - bare) @ vector, rel=1e-7)


@pytest.mark.slow
def test_derivatives_of_colliding_roots_are_right_or_nan():
    """Two pairs on the levels 0 and 1 have the roots 1 − g ± √(1 − g²)."""
    g = 1 - np.array([0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2])

    def results(g):
        found = minimise([0.0, 1.0], g, 2)
        return found.energy, found.rapidities.real.max(axis=1)

    energy, upper = jax.jvp(results, (g,), (np.ones(6),))[1]
    np.testing.assert_allclose(energy, -2, atol=1e-8)
    assert np.isnan(upper[0]) and np.isfinite(upper[-2:]).all()
    assert not (np.abs(upper[1:] / (1 + g[1:] / np.sqrt(1 - g[1:] ** 2)) + 1) > 1e-6).any()


def test_lowers_for_cuda_without_host_callbacks():
    function = jax.jit(jax.value_and_grad(lambda levels: minimise(levels, 0.5, PAIRS).energy))
    module = jax.export.export(function, platforms=["cuda"])(FENCE).mlir_module()
    # Older versions of JAX export functions such as sinh as calls to mhlo.
    calls = set(re.findall(r"custom_call @(?!mhlo\.)(\w+)", module))
    assert calls
    assert all(name.startswith("cu") for name in calls), calls


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "newton"}, "optimizer must be one of 'lbfgs', 'adam'"),
        ({"optimizer": optax.adam}, "optimizer must be a name or an optax optimiser"),
        ({"start": [1j, 2j]}, "start must hold 6 numbers"),
        ({"start": [0, 0, 2, 4, 6, 8]}, "start must hold distinct"),
        ({"start": [0, 1, 2, 4, 6, 8]}, "none exactly on a pair energy"),
        ({"confirm": False}, "needs a start"),
        ({"core": -0.1}, "core must not be negative"),
        ({"max_iterations": -1}, "max_iterations must be a non-negative integer"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        minimise(FENCE, 0.5, PAIRS, **options)
