"""The command line among old results, odd file names, consoles and users' settings."""

import dataclasses
import os
import re
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import rgjax
from rgjax._runtime import reports
from tests import exact
from tests.command_line import FENCE, ROOT, finish, snapshot, start

pytest_plugins = ["tests.command_line"]

RUN = 'levels = "picket-fence:12"\npairs = 6\ng = [0.2, 0.8, 1.4]\n'
SWEEP = RUN + 'ensemble = { kind = "jitter", width = 0.5, count = 4 }\nchunk = 2\n'


@pytest.fixture
def configs(cli):
    Path("run.toml").write_text(RUN + "rapidities = false")
    Path("sweep.toml").write_text(SWEEP)
    Path("other.toml").write_text(SWEEP.replace("count = 4", "count = 2"))


def test_overwriting_a_sweep_replaces_it(cli, configs):
    cli("sweep sweep.toml --out out")
    Path("out/notes.txt").write_text("mine")
    before = snapshot("out")
    Path("bad.toml").write_text(RUN + "state = [1]")
    cli("run bad.toml --out out --overwrite", status=2)
    assert snapshot("out") == before
    cli("run run.toml --out out --overwrite")
    assert rgjax.load("out").kind == "run"
    results = [".rgjax.json", "figure.png", "notes.txt", "result.csv", "result.npz"]
    assert sorted(os.listdir("out")) == results


def test_a_run_that_the_release_wrote_over_a_sweep(cli, configs):
    cli("sweep sweep.toml --out out")
    cli("run run.toml --out run")
    Path("run/result.npz").rename("out/result.npz")
    with pytest.warns(UserWarning, match="older sweep"):
        assert rgjax.load("out").kind == "run"
    assert rgjax.load("out/sweep.json").energy.shape == (4, 3)


def test_a_sweep_overwrites_only_when_told(cli, configs):
    cli("sweep sweep.toml --out out")
    before = snapshot("out")
    assert "--overwrite" in cli("sweep other.toml --out out", status=2).err
    assert "one process" in cli("sweep other.toml --out out --overwrite --shard 1/2", status=2).err
    Path("bad.toml").write_text(SWEEP + 'keep = ["nothing"]')
    cli("sweep bad.toml --out out --overwrite", status=2)
    assert snapshot("out") == before
    cli("sweep other.toml --out out --overwrite")
    assert rgjax.load("out").energy.shape == (2, 3) and os.listdir("out/chunks") == ["000000.npz"]
    cli("run run.toml --out run")
    cli("sweep other.toml --out run --overwrite")
    assert rgjax.load("run").kind == "sweep" and not Path("run/result.csv").exists()


def test_loading_the_table_says_what_to_load_instead(cli, configs):
    cli("run run.toml --out out")
    with pytest.raises(rgjax.InputError, match=r"a table for other programs.*result\.npz"):
        rgjax.load("out/result.csv")


def test_figures_need_no_latex(cli, configs, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with matplotlib.rc_context({"text.usetex": True}):
        cli("run run.toml --out run")
        cli("sweep sweep.toml --out sweep")
        ax = Figure().subplots()
        rgjax.plots.spread([0, 1], [0, 1], [1, 1], ax)
        texts = [x for x in ax.findobj(Text) if not x.get_text().isascii()]
    assert Path("run/figure.png").exists() and Path("sweep/figure.png").exists()
    assert texts and not any(x.get_usetex() for x in texts)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_that_is_not_utf_8(tmp_path):
    path = tmp_path / os.fsdecode(b"niveaux-\xe9.txt")
    path.write_text("\n".join(map(str, FENCE[:4])))
    flags = "--levels", path, "--g", "0.5", "--particles", "4", "--out", tmp_path / "out"
    outcome = finish(start("-m", "rgjax", "chain", *flags))
    assert outcome.status == 0, outcome.err
    expected = exact.diagonalise(FENCE[:4], 0.5, 2)[0][0]
    np.testing.assert_allclose(rgjax.load(tmp_path / "out").energy, [expected])


@pytest.mark.skipif(os.name != "posix", reason="other systems refuse such a name")
def test_control_characters_in_a_name_do_not_reach_the_terminal(cli):
    name = "é\x1b]0;title\x07\r\x9b2J\u202e\nVERIFIED"
    Path(f"{name}.txt").write_text("0\n1\n")
    outcomes = [
        cli(["certify", "--levels", f"{name}.txt", "--pairs", "1", "--g", "1", "--out", name]),
        cli(["verify", f"{name}.txt"], status=2),
        cli(["run", f"{name}.toml"], status=2),
        cli(["verify", "a", name], status=2),
    ]
    for printed in (x.out + x.err for x in outcomes):
        assert printed.replace("\n", "").isprintable() and "\nVERIFIED" not in printed
        assert r"é\x1b]0;title" in printed


def test_a_warning_above_the_bar_is_escaped_and_the_bar_is_not(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with reports.progress_bar():
        print("a\x1b[31mb", file=sys.stderr)
    printed = capsys.readouterr().err
    assert r"a\x1b[31mb" in printed and "\x1b[?25h" in printed


@pytest.mark.parametrize("unit", [1.602e-19, 1e-4, 1e15])
@pytest.mark.parametrize("name", ["chain", "scheme", "variational", "variational-chain"])
def test_tables_show_energies_in_any_unit(name, unit):
    saved = rgjax.load(ROOT / "tests" / "format-1" / "ec364a5" / name)
    fields = [x for x in saved.arrays if re.search("energy|difference|gap", x)]
    scaled = saved.arrays | {x: unit * saved.arrays[x] for x in fields}

    def numbers(result):
        cells = re.findall(r"(?<!\S)-?\d+\.\d+(?:e[-+]\d+)?(?!\S)", result.table())
        return np.array(cells, float)

    plain, found = numbers(saved), numbers(dataclasses.replace(saved, arrays=scaled))
    # Couplings, levels' names and occupations stay as they were.
    is_energy = plain != found
    assert is_energy.sum() >= 2
    np.testing.assert_allclose(found[is_energy] / unit, plain[is_energy], rtol=1e-3)


def test_a_chain_in_joules(cli):
    levels, g = 1e-22 * FENCE[:4], 0.5e-22
    printed = cli(f"chain --levels {','.join(map(str, levels))} --g {g} --particles 4").out
    row = next(x.split() for x in printed.splitlines() if x.startswith("4  "))
    assert float(row[1]) / exact.diagonalise(levels, g, 2)[0][0] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_an_example_is_written_as_utf_8_under_any_console(encoding):
    path = next(x for x in sorted((ROOT / "configs").iterdir()) if not x.read_bytes().isascii())
    outcome = finish(start("-m", "rgjax", "examples", path.stem, PYTHONIOENCODING=encoding))
    assert outcome.out == path.read_text("utf-8")


def test_a_message_names_the_flag_and_its_values(cli):
    Path("both.txt").write_text("orbit proton neutron\n0p1/2 1.0 2.0\n0p3/2 0.5 0.7\n")
    printed = cli("chain --levels both.txt --g 0.2", status=2).err
    assert "--species: proton or neutron" in printed


@pytest.mark.parametrize("samples", [10**8, 10**10])
def test_samples_has_one_limit(cli, samples):
    Path("a.toml").write_text(f"couplings = [1.0]\ntimes = 1\nsamples = {samples}")
    assert cli("decoherence a.toml", status=2).err.split()[-1] == "10000000"


def test_help_cuts_no_description_short(cli):
    listed = cli("--help").out.partition("Commands:")[2]
    assert "S_0*S_j" in listed and "..." not in listed
