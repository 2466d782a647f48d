import errno
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from rgjax._cli.commands import paper
from rgjax._cli.commands.examples import example_paths
from tests import exact
from tests.command_line import FENCE, is_drawn, read_table, snapshot

pytest_plugins = ["tests.command_line"]

GRID = "g = { start = 0.005, stop = 1.5, count = 300 }\n"


def test_picket_fence_is_saved_as_arrays_a_table_and_a_figure(cli):
    assert "300 of 300 couplings solved" in cli("run picket-fence").out
    saved = rgjax.load("results/picket-fence")
    assert (saved.kind, saved.inputs["pairs"]) == ("run", 6)
    assert saved.inputs["levels"] == FENCE.tolist()
    assert saved.g.tolist() == [step / 200 for step in range(1, 301)]
    energies, occupations = exact.diagonalise(FENCE, 1.5, 6)
    assert saved.energy[-1] == pytest.approx(energies[0], abs=1e-10)
    assert exact.richardson_residual(FENCE, 1.5, saved.rapidities[-1]) < 1e-8

    table = read_table("results/picket-fence/result.csv")
    assert np.array_equal(table["energy"], saved.energy) and table["ok"].all()
    assert table["occupation_3"][-1] == pytest.approx(occupations[0, 3], abs=1e-8)
    root = table["rapidity_re_5"] + 1j * table["rapidity_im_5"]
    assert np.array_equal(root, saved.rapidities[:, 5])
    assert is_drawn("results/picket-fence/figure.png")


def test_nothing_is_overwritten_unless_asked(cli):
    cli("run picket-fence")
    before = snapshot("results")
    assert "--overwrite" in cli("run square-well --out results/picket-fence", status=2).err
    assert "results/picket-fence-2" in cli("run picket-fence").out
    assert snapshot("results/picket-fence") == before
    cli("run picket-fence-tenfold --out results/picket-fence --overwrite")
    tenfold, plain = rgjax.load("results/picket-fence"), rgjax.load("results/picket-fence-2")
    np.testing.assert_allclose(tenfold.energy, 10 * plain.energy, atol=1e-8)


def test_a_full_disk_leaves_the_earlier_files_whole(cli, monkeypatch):
    cli("run picket-fence --out here")
    before = snapshot("here")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert "result.npz: No space" in cli("run square-well --out here --overwrite", status=3).err
    assert snapshot("here") == before


def test_a_file_is_found_beside_its_config_and_a_title_stays_text(cli):
    Path("study/data").mkdir(parents=True)
    np.savetxt("study/data/new.csv", FENCE[::-1])
    title = r"=1+1 $\nonsense{$ 能级"
    config = f"title = '{title}'\nlevels = \"data\\new.csv\"\npairs = 6\n{GRID}"
    Path("study/mine.toml").write_text(config, encoding="utf-8-sig", newline="\r\n")
    cli("run study/mine.toml")
    saved = rgjax.load("results/mine")
    assert saved.energy[-1] == pytest.approx(0.63686636518, abs=1e-10)
    assert rgjax.plots.eigenstate(saved, Figure()).get_suptitle() == title
    assert "=1+1" not in Path("results/mine/result.csv").read_text()


def test_failed_points_are_written_as_failures(cli):
    levels = np.repeat(FENCE[:6], 2).tolist()
    Path("a.toml").write_text(f'levels = {levels}\npairs = 6\nmethod = "lambda"\n{GRID}')
    assert "300 of 300 points failed" in cli("run a.toml", status=1).err
    table = read_table("results/a/result.csv")
    assert np.isnan(table["energy"]).all() and not table["ok"].any()
    assert np.isnan(table["rapidity_im_0"]).all()


def test_bad_input_leaves_no_folder(cli):
    Path("a.toml").write_text('levels = "picket-fence:12"\npairs = 13\ng = 1')
    cli("run a.toml --out here", status=2)
    assert not Path("here").exists()
    assert "is a file" in cli("run picket-fence --out a.toml", status=2).err
    assert "neither a file nor" in cli("run absent.toml", status=2).err
    assert "a key of `rgjax sweep`" in cli("run jittered-fences", status=2).err


def test_shells_given_as_2j_plus_1(cli):
    shells = "levels = [1, 2, 3, 4]\ndegeneracy = [2, 4, 6, 8]\nfermion_degeneracy = true\n"
    Path("odd.toml").write_text(f"{shells}particles = 13\n{GRID}")
    assert "10 pair slots, 13 fermions in their ground state" in cli("run odd.toml").out
    expected = exact.multiplets([1, 2, 3, 4], 1.5, 13, [1, 2, 3, 4])[0][0]
    assert rgjax.load("results/odd").energy[-1] == pytest.approx(expected, abs=1e-9)


def test_paper_draws_a_degenerate_example_both_split_and_exact(cli, monkeypatch):
    assert set(paper.PAPER_EXAMPLES) <= set(example_paths())
    monkeypatch.setattr(paper, "PAPER_EXAMPLES", ("square-well", "oscillator-2d"))
    out = cli("paper").out
    expected = exact.diagonalise([1, 2, 3, 4], 1.5, 6, [1, 2, 3, 4])[0][0]
    # The rapidities of the paper's program add up to −9.55304.
    assert f"energy {expected:.8g} at g = 1.5 (-9.55303" in out
    assert is_drawn("results/paper/square-well.png") and is_drawn("results/paper/oscillator-2d.png")


@pytest.mark.slow
def test_the_minimiser_is_run_with_its_descent(cli):
    config = 'levels = "picket-fence:4"\npairs = 2\ng = [0.2, 0.8]\nmethod = "yang-yang"\n'
    Path("a.toml").write_text(config)
    cli("run a.toml")
    saved = rgjax.load("results/a")
    assert saved.energy[1] == pytest.approx(exact.diagonalise(FENCE[:4], 0.8, 2)[0][0], abs=1e-8)
    losses = rgjax.plots.eigenstate(saved, Figure()).axes[3].lines[0].get_ydata()
    assert losses[np.isfinite(losses)][-1] < 1e-12 * np.nanmax(losses)
    assert saved.to_xarray().loss.dims == ("g", "round")


def test_examples_are_listed_and_printed(cli):
    listed = cli("examples").out
    assert "rgjax sweep jittered-fences" in listed and "rgjax thermal thermal-two-level" in listed
    assert cli("examples two-level").out == example_paths()["two-level"].read_text(encoding="utf-8")
    assert "no example is called" in cli("examples absent", status=2).err


def test_compare(cli):
    config = 'presets = ["picket-fence"]\npairs = [2]\ng = [0.5]\nstrategies = ["aberth"]'
    Path("a.toml").write_text(config)
    assert "aberth" in cli("compare a.toml").out.lower()
    assert list(Path("results/a").glob("*.png"))
    assert "--overwrite" in cli("compare a.toml --out results/a", status=2).err


def odd_spectrum(levels, g):
    """Every energy of three fermions on three levels, each as often as it occurs."""
    one_pair = [
        levels[j] + exact.diagonalise(np.delete(levels, j), g, 1)[0] for j in range(len(levels))
    ]
    return np.concatenate([*one_pair, *one_pair, [sum(levels)] * 8])


def test_thermal_matches_a_sum_over_all_states(cli):
    config = 'levels = "picket-fence:3"\nparticles = 3\ng = [0.3, 0.9]\n'
    Path("a.toml").write_text(config + "temperature = [0.2, 1, 5]")
    assert "7 states" in cli("thermal a.toml").out
    table, saved = read_table("results/a/result.csv"), rgjax.load("results/a")

    def moments(g, temperature):
        energies = odd_spectrum(FENCE[:3], g)
        weights = np.exp(-energies / temperature)
        mean = np.average(energies, weights=weights)
        return mean, np.average((energies - mean) ** 2, weights=weights) / temperature**2

    for row, point in zip(table, itertools.product([0.3, 0.9], [0.2, 1, 5]), strict=True):
        mean, capacity = moments(*point)
        expected = (*point, mean, capacity, mean - moments(0, point[1])[0])
        names = ["g", "temperature", "energy", "heat_capacity", "pairing_energy"]
        np.testing.assert_allclose(row[names].tolist(), expected, atol=1e-8)
    assert saved.to_xarray().entropy.dims == ("g", "temperature")
    assert is_drawn("results/a/figure.png")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('levels = "picket-fence:60"\nparticles = 60\ntemperature = 1\nsamples = 0', "states"),
        ('levels = "picket-fence:3"\nparticles = 3\ntemperature = -1', "temperature"),
        ('levels = "picket-fence:3"\nparticles = 7\ntemperature = 1', "particles"),
    ],
)
def test_an_impossible_thermal_sum_is_refused(cli, settings, message):
    Path("a.toml").write_text(f"g = 1\n{settings}")
    assert message in cli("thermal a.toml --out here", status=2).err
    assert not Path("here").exists()
