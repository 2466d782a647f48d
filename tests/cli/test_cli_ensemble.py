import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from tests import exact
from tests.command_line import is_drawn, read_table

pytest_plugins = ["tests.command_line"]

LEVELS = [0.1, 0.9, 2.2, 3.1, 3.8, 5.2, 6.0, 7.3, 7.9]
FEW = [0.3, -0.9, 1.4, 0.8, 2.1]


def test_a_field_goes_into_the_table_and_the_figure(cli):
    Path("a.toml").write_text(
        "levels = [0, 1, 3]\nparticles = 1\ng = 0.4\ntemperature = [0.5, 2]\nfield = -0.3"
    )
    cli("thermal a.toml")
    table, saved = read_table("results/a/result.csv"), rgjax.load("results/a")
    spin = np.tanh(-0.3 / table["temperature"])
    np.testing.assert_allclose(table["magnetisation"], spin)
    np.testing.assert_allclose(table["susceptibility"], (1 - spin**2) / table["temperature"])
    assert saved.inputs["field"] == -0.3 and not table["energy_error"].any()
    assert rgjax.plots.figure(saved, Figure()).axes[-1].get_ylabel() == "magnetisation ⟨m⟩"


def test_the_table_has_the_spin_and_the_errors_without_a_field_too(cli):
    Path("a.toml").write_text("levels = [0, 1, 3]\nparticles = 1\ng = 0.4\ntemperature = [0.5, 2]")
    cli("thermal a.toml")
    table = read_table("results/a/result.csv")
    averages = (
        "energy heat_capacity entropy free_energy pairing_energy magnetisation susceptibility"
    )
    errors = [f"{name}_error" for name in averages.split()]
    assert table.dtype.names == ("g", "temperature", *averages.split(), *errors, "ok", "status")
    np.testing.assert_allclose(table["susceptibility"], [2, 0.5])


@pytest.mark.slow
def test_a_sample_is_saved_and_drawn_with_its_errors(cli):
    config = f"levels = {LEVELS}\nparticles = 9\ng = 0.4\ntemperature = [0, 1, 2, 4]\n"
    Path("a.toml").write_text(config + "samples = 256\nseed = 3")
    printed = cli("thermal a.toml").out
    assert "states sampled and solved" in printed and "±" in printed
    table, saved = read_table("results/a/result.csv"), rgjax.load("results/a")
    live = rgjax.thermal(LEVELS, 0.4, 9, [0, 1, 2, 4], samples=256, seed=3)
    for name in ("entropy", "entropy_error", "susceptibility"):
        np.testing.assert_allclose(table[name], getattr(live, name), rtol=1e-6)
    assert saved.sampled and saved.to_xarray().entropy_error.dims == ("g", "temperature")
    ax = rgjax.plots.thermal(saved, Figure().add_subplot(), quantity="entropy")
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(live.entropy[-1] + 2 * live.entropy_error[-1])
    assert is_drawn("results/a/figure.png")


def test_level_density_counts_saves_and_draws(cli):
    config = f"levels = {FEW}\nparticles = 4\ng = [0.45, -0.7]\n"
    Path("a.toml").write_text(config + "edges = [0, 0.01, 0.02, 3, 100]")
    assert f"{math.comb(10, 4)} states at excitations" in cli("level-density a.toml").out
    table, saved = read_table("results/a/result.csv"), rgjax.load("results/a")
    energies = exact.fock_energies(FEW, 0.45, 4)
    expected = np.histogram(energies - energies[0], [0, 0.01, 0.02, 3, 100])[0]
    np.testing.assert_array_equal(table["counts"][:4], expected)
    np.testing.assert_array_equal(table["upper_edge"][4:], [0.01, 0.02, 3, 100])
    assert saved.kind == "level_density" and saved.to_xarray().counts.dims == ("g", "bin")
    ax = rgjax.plots.level_density(saved, Figure().add_subplot())
    drawn = np.where(expected, expected / np.diff([0, 0.01, 0.02, 3, 100]), np.nan)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), drawn)
    assert [text.get_text() for text in ax.get_legend().texts] == ["g = 0.45", "g = -0.7"]
    assert is_drawn("results/a/figure.png")


@pytest.mark.parametrize(
    ("command", "settings", "message"),
    [
        ("level-density", "edges = 5", "edges must hold 2"),
        ("level-density", "edges = [3, 1]", "edges must rise"),
        ("level-density", "temperature = 1", "a key of `rgjax thermal`"),
        ("thermal", "edges = [0, 1]", "a key of `rgjax level-density`"),
        ("thermal", "temperature = 1\nsamples = -1", "samples"),
    ],
)
def test_a_bad_config_is_refused_and_leaves_no_folder(cli, command, settings, message):
    Path("a.toml").write_text(f"levels = {FEW}\nparticles = 4\ng = 0.4\n{settings}")
    assert message in cli(f"{command} a.toml --out here", status=2).err
    assert not Path("here").exists()
