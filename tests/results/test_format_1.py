"""Files that release 0.1.0 wrote still open, and their configs still run.

Each folder in format-1/ is the output of `rgjax NAME NAME.toml --out NAME`, less its figure.
They stand for users' files, so never write them again with later code.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rgjax
from tests import exact
from tests.command_line import read_table

pytest_plugins = ["tests.command_line"]

STORED = Path(__file__).parents[1] / "format-1"
FENCE = np.arange(4) + 0.5


def assert_ground_states(levels, couplings, pairs, slots, energy, occupations):
    for point, g in enumerate(couplings):
        energies, expected = exact.diagonalise(levels, g, pairs, slots)
        scale = exact.scale(levels, g, pairs, energies[0], slots)
        assert abs(energy[point] - energies[0]) <= 1e-11 * scale
        assert np.abs(occupations[point] - expected[0]).max() <= 1e-7


def check_run(saved):
    levels, slots = np.array([0.3, -0.9, 1.4]), [2, 1, 3]
    assert saved.g.tolist() == [-0.4, 0.0, 0.7]
    assert_ground_states(levels, saved.g, 3, slots, saved.energy, saved.occupations)
    for point in (0, 2):
        roots = saved.rapidities[point]
        assert roots.sum() == pytest.approx(saved.energy[point], abs=1e-8)
        assert exact.richardson_residual(levels, saved.g[point], roots, slots) < 1e-8


def check_thermal(saved):
    assert (saved.g.tolist(), saved.temperature.tolist()) == ([0.3, 0.8], [0.5, 1.25, 2.0])
    for point, g in enumerate(saved.g):
        energies = exact.fock_energies(FENCE, g, 4)
        weights = np.exp(-energies / saved.temperature[:, None])
        partition = weights.sum(axis=1)
        mean = weights @ energies / partition
        expected = {
            "energy": mean,
            "heat_capacity": (weights @ energies**2 / partition - mean**2) / saved.temperature**2,
            "free_energy": -saved.temperature * np.log(partition),
            "entropy": mean / saved.temperature + np.log(partition),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(saved.arrays[name][point], values, rtol=0, atol=1e-9)


def check_sweep(saved):
    drawn = FENCE + 0.5 * (np.random.default_rng(1).random((3, 4)) - 0.5)
    assert np.array_equal(saved.levels, drawn) and saved.g.tolist() == [0.3, 0.8]
    for levels, energy, occupations in zip(drawn, saved.energy, saved.occupations, strict=True):
        assert_ground_states(levels, saved.g, 2, None, energy, occupations)


CHECKS = {"run": check_run, "thermal": check_thermal, "sweep": check_sweep}


@pytest.mark.parametrize("kind", CHECKS)
def test_a_stored_result_opens(kind):
    saved = rgjax.load(STORED / kind)
    assert (saved.kind, saved.rgjax_version) == (kind, "0.1.0") and saved.ok.all()
    assert saved.model == "rational"
    CHECKS[kind](saved)
    assert saved.to_xarray().energy.shape == saved.energy.shape


@pytest.mark.parametrize("kind", CHECKS)
def test_a_stored_config_gives_all_that_it_gave(cli, kind):
    cli([kind, str(STORED / f"{kind}.toml"), "--out", "again"])
    again, stored = rgjax.load("again"), rgjax.load(STORED / kind)
    CHECKS[kind](again)
    # None stood for an input that the config did not give.
    given = {key: x for key, x in stored.inputs.items() if x is not None}
    assert {key: again.inputs[key] for key in given} == given
    for name, values in stored.arrays.items():
        assert (again.arrays[name].shape, again.arrays[name].dtype) == (values.shape, values.dtype)
        # These two describe the solver, not the state.
        if name not in ("error", "handed_over"):
            np.testing.assert_allclose(again.arrays[name], values, rtol=0, atol=1e-7, err_msg=name)
    table = "summary.csv" if kind == "sweep" else "result.csv"
    columns = read_table(STORED / kind / table).dtype.names
    assert set(read_table(Path("again", table)).dtype.names) >= set(columns)


def test_a_stored_sweep_resumes(cli):
    shutil.copytree(STORED / "sweep", "cut")
    Path("cut/chunks/000001.npz").unlink()
    assert "1 already in cut" in cli(["sweep", str(STORED / "sweep.toml"), "--out", "cut"]).out
    check_sweep(rgjax.load("cut"))
