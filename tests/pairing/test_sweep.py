import functools
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import rgjax
from tests import exact

G = np.array([0.45, -0.7, 0.0, 1.5])
LEVELS = np.random.default_rng(0).uniform(-0.3, 0.3, (300, 6)) + np.arange(6)
LEVELS[7, 1:4] = LEVELS[7, 0] + np.array([0, 1e-11, 1e-7])
LEVELS[200, 2] = np.inf

ON_FOUR_DEVICES = """
import sys, jax, numpy as np, rgjax
from tests.pairing.test_sweep import G, LEVELS
assert jax.local_device_count() == 4
energy = rgjax.sweep(LEVELS, G, 3).energy
np.testing.assert_allclose(rgjax.sweep(LEVELS, G, 3, gather=False).energy, energy, rtol=1e-14)
np.save(sys.argv[1], energy)
"""


@pytest.mark.slow
def test_easy_hard_and_invalid_spectra_in_one_batch():
    found = rgjax.sweep(LEVELS, G, 3)
    assert found.occupations is None and found.rapidities is None
    assert np.flatnonzero(found.handed_over.any(axis=1)).tolist() == [7]
    assert np.flatnonzero(~found.ok.all(axis=1)).tolist() == [200]
    assert (found.status[200] == rgjax.Status.INVALID_INPUT).all()
    for row in (0, 7, 128, 299):
        expected = [exact.diagonalise(LEVELS[row], g, 3)[0][0] for g in G]
        np.testing.assert_allclose(found.energy[row], expected, atol=1e-12)
    with pytest.raises(rgjax.SolveError, match="spectrum 200"):
        rgjax.sweep(LEVELS, G, 3, throw=True)


@pytest.mark.slow
def test_results_that_stay_on_their_device_are_the_same():
    kept, gathered = (rgjax.sweep(LEVELS, G, 3, gather=x) for x in (False, True))
    assert kept.handed_over[7].any()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), kept, gathered)


@pytest.mark.slow
def test_a_result_depends_on_no_other_spectrum_and_no_batch_size_recompiles(caplog, monkeypatch):
    # On an accelerator, blocks follow the batch.
    monkeypatch.setenv("RGJAX_LAYOUT", "cpu")
    whole = rgjax.sweep(LEVELS, G, 3).energy
    with jax.log_compiles():
        part = rgjax.sweep(LEVELS[12:2:-1], G, 3).energy
    assert "Compiling" not in caplog.text
    np.testing.assert_array_equal(part, whole[12:2:-1])


@pytest.mark.slow
def test_kept_fields_on_a_long_grid_with_a_state_for_each_spectrum():
    g = np.linspace(-1, 1.5, 77)
    states = exact.configurations([1] * 6, 3)
    levels = np.broadcast_to(LEVELS[0], states.shape)
    keep = ("rapidities", "occupations")
    found = rgjax.sweep(levels, g, 3, state=states, keep=keep, method="lambda", throw=True)
    assert found.lambdas is None
    for index, coupling in enumerate(g):
        energies, occupations = exact.diagonalise(LEVELS[0], coupling, 3)
        order = np.argsort(found.energy[:, index])
        roots = np.asarray(found.rapidities)[order, index]
        np.testing.assert_allclose(roots.sum(axis=1), energies, atol=1e-9)
        np.testing.assert_allclose(
            np.asarray(found.occupations)[order, index], occupations, atol=1e-8
        )
        assert max(exact.richardson_residual(LEVELS[0], coupling, x) for x in roots) < 1e-6


@pytest.mark.parametrize("pairs", [3, 4])
@pytest.mark.slow
def test_roots_found_in_runs_are_those_traced_one_coupling_at_a_time(pairs):
    """On random levels and states with both signs of g, some runs fail and some columns jump."""
    rng, g = np.random.default_rng(pairs), np.linspace(-1, 1.5, 77)
    levels = (0.1 + rng.exponential(size=(64, 6))).cumsum(axis=1)
    state = rng.permuted(np.tile(np.arange(6) < pairs, (64, 1)), axis=1).astype(int)
    given = {"state": state, "keep": "rapidities", "method": "lambda", "throw": True}
    found = np.asarray(rgjax.sweep(levels, g, pairs, **given).rapidities)
    traced = np.asarray(rgjax.sweep(levels, g, pairs, root_finder="laguerre", **given).rapidities)
    distances = np.abs(found[..., None] - traced[..., None, :])
    assert max(distances.min(axis=2).max(), distances.min(axis=3).max()) < 1e-7
    assert_continuous(levels, state, g, found)


def assert_continuous(levels, state, g, roots):
    """From the occupied levels outward, no exchange of two columns would make a step shorter."""
    origin = np.array([np.repeat(2 * own, held) for own, held in zip(levels, state, strict=True)])
    for side in (roots[:, g > 0], roots[:, g < 0][:, ::-1]):
        path = np.concatenate([origin[:, None], side], axis=1)
        before, after = (x[..., None] - x[..., None, :] for x in (path[:, :-1], path[:, 1:]))
        assert np.all((before * after.conj()).real >= -2e-6 * np.abs(before * after))


@pytest.mark.slow
@pytest.mark.parametrize("in_blocks", [False, True])
def test_rapidities_of_shells_on_a_grid_of_both_signs(in_blocks):
    rng, g, slots = np.random.default_rng(0), np.linspace(-0.8, 1.2, 40), np.array([2, 1, 3])
    levels, state = rng.uniform(0.3, 1, (8, 3)).cumsum(axis=1), np.tile([2, 0, 1], (8, 1))
    given = {
        "degeneracy": slots,
        "state": state,
        "devices": jax.devices()[:1] if in_blocks else None,
    }
    found = rgjax.sweep(levels, g, 3, keep="rapidities", throw=True, **given)
    roots = np.asarray(found.rapidities)
    for own, energies in zip(levels, roots.sum(axis=2), strict=True):
        for coupling, energy in zip(g, energies, strict=True):
            assert np.abs(exact.diagonalise(own, coupling, 3, slots)[0] - energy).min() < 1e-9
    assert_continuous(levels, state, g, roots)


@pytest.mark.slow
def test_four_devices_give_the_same_results(tmp_path):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    command = [sys.executable, "-c", ON_FOUR_DEVICES, tmp_path / "energy.npy"]
    subprocess.run(command, env=os.environ | flags, cwd=root, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "energy.npy"), rgjax.sweep(LEVELS, G, 3).energy, rtol=1e-14
    )


@pytest.mark.slow
def test_the_accelerator_layout_gives_the_same_results(monkeypatch):
    expected = rgjax.sweep(LEVELS, G, 3).energy
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    np.testing.assert_allclose(rgjax.sweep(LEVELS, G, 3).energy, expected, atol=1e-12)


def with_laguerre(levels, pairs):
    return rgjax.sweep(levels, G, pairs, keep="rapidities", root_finder="laguerre")


def everything(levels):
    found = rgjax.solve(levels, G, 3, rapidities=True)
    return found.energy.sum() + found.occupations[0, 0] + found.rapidities[0, 0].real


@pytest.mark.parametrize(
    ("function", "levels"),
    [
        (jax.value_and_grad(everything), LEVELS[0]),
        (functools.partial(with_laguerre, pairs=3), LEVELS),
        (functools.partial(with_laguerre, pairs=17), np.arange(8 * 34.0).reshape(8, 34)),
    ],
    ids=["solve and gradient", "sweep with Laguerre", "sweep of many pairs"],
)
def test_lowers_for_cuda_without_host_callbacks(function, levels, monkeypatch):
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    leaves = jax.jit(lambda x: jax.tree.leaves(function(x)))
    program = jax.export.export(leaves, platforms=["cuda"])(levels).mlir_module()
    # Older versions of JAX export functions such as sinh as calls to mhlo.
    calls = set(re.findall(r"custom_call @(?!mhlo\.)(\w+)", program))
    assert all(call.startswith("cu") for call in calls), calls
    # Many small problems are eliminated side by side, with no call to a library at all.
    assert calls or levels is LEVELS
