"""A folder holds one whole result, old or new, and loses nothing that is the user's own."""

import errno
import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import rgjax
from rgjax._cli import execute
from rgjax._cli.commands import paper
from tests.cli.test_cli_legacy import FENCE as LEGACY_FENCE
from tests.cli.test_cli_legacy import prepare
from tests.cli.test_cli_surroundings import RUN, SWEEP
from tests.command_line import ROOT, finish, snapshot, start

pytest_plugins = ["tests.command_line"]

RELEASE = ROOT / "tests" / "format-1" / "ec364a5"
PROBLEM = "--levels picket-fence:4 --pairs 2"
CERTIFY, EXPORT = f"certify {PROBLEM} --g 0.3", f"export {PROBLEM} --g 0.7 --format sparse"
PROOF = {"certificate.json", "energy.txt"}
KILLED_WHILE_WRITING = """
import os, signal
from rgjax._cli import main
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.fixture(autouse=True)
def configs(cli):
    Path("run.toml").write_text(RUN + "rapidities = false")
    Path("sweep.toml").write_text(SWEEP)
    Path("other.toml").write_text(SWEEP.replace("width = 0.5", "width = 0.4"))


def names(folder):
    return {path.relative_to(folder).as_posix() for path in snapshot(folder)}


def visible(folder):
    return {path: x for path, x in snapshot(folder).items() if "/." not in path.as_posix()}


def failing(function, call):
    """That function, but for a full disk from this call on."""
    calls = itertools.count()

    def fail_in_time(*arguments):
        if next(calls) >= call:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return function(*arguments)

    return fail_in_time


def meanwhile(monkeypatch, action):
    """Do this once, when a command has checked its folder and is writing its first file."""
    sync, waiting = os.fsync, [action]
    monkeypatch.setattr(os, "fsync", lambda file: waiting.pop()() if waiting else sync(file))


@pytest.mark.parametrize("flag", ["", "--overwrite"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (CERTIFY, f"certify {PROBLEM} --g 0.9"),
        (CERTIFY, "sweep sweep.toml"),
        ("sweep sweep.toml", "sweep other.toml"),
    ],
)
def test_of_two_commands_with_one_out_the_second_is_refused(cli, monkeypatch, first, second, flag):
    statuses = []
    meanwhile(monkeypatch, lambda: statuses.append(execute(f"{second} --out d {flag}".split())))
    assert "another command is writing in d" in cli(f"{first} --out d {flag}").err
    assert statuses == [2]


def test_shards_share_a_folder_only_with_their_own_sweep(cli, monkeypatch):
    statuses = []
    for out, other in (("same", "sweep"), ("mixed", "other")):
        second = f"sweep {other}.toml --out {out} --shard 1/2".split()
        meanwhile(monkeypatch, lambda second=second: statuses.append(execute(second)))
        statuses.append(execute(f"sweep sweep.toml --out {out} --shard 0/2".split()))
    assert statuses == [0, 0, 2, 0] and rgjax.load("same").ok.all()
    assert "4 spectra" in cli("sweep sweep.toml --out mixed").out


def test_a_result_whose_place_was_taken_meanwhile_is_kept(cli, monkeypatch):
    meanwhile(monkeypatch, lambda: Path("d/energy.txt").write_text("mine"))
    assert "new result is in d/certificate" in cli(f"{CERTIFY} --out d", status=2).err
    assert Path("d/energy.txt").read_text() == "mine" and "0.3" in cli("verify d/certificate").out


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_result_whole(cli, monkeypatch, step):
    cli(f"{EXPORT} --out d")
    before = snapshot("d")
    for call in range(20):
        with monkeypatch.context() as patch:
            patch.setattr(os, step, failing(getattr(os, step), call))
            if execute(f"{CERTIFY} --out d --overwrite".split()) == 0:
                break
        assert snapshot("d") == before and "g = 0.7" in cli("verify d").out
    assert call > 1 and names("d") == PROOF and "g = 0.3" in cli("verify d").out


def test_a_sweep_replaces_a_result_only_when_whole_and_resumes_until_then(cli, monkeypatch):
    cli("sweep sweep.toml --out d")
    before = snapshot("d")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(os.fsync, 2))
        cli("sweep other.toml --out d --overwrite", status=3)
    assert visible("d") == before
    assert "1 already in d" in cli("sweep other.toml --out d").out
    assert snapshot("d").keys() == before.keys()
    assert rgjax.load("d").inputs["ensemble"]["width"] == 0.4


@pytest.mark.parametrize("old", [EXPORT, "run run.toml", "sweep sweep.toml"])
def test_another_kind_of_result_is_replaced_whole_and_only_when_told(cli, old):
    cli(f"{old} --out d")
    before = snapshot("d")
    assert "--overwrite" in cli(f"{CERTIFY} --out d", status=2).err and snapshot("d") == before
    cli(f"{CERTIFY} --out d --overwrite")
    assert set(os.listdir("d")) == {".rgjax.json", *PROOF}


@pytest.mark.parametrize("old", ["recorded", "unrecorded", "none"])
def test_a_users_own_fcidump_outlives_an_export(cli, old):
    Path("d").mkdir()
    if old != "none":
        cli(f"{EXPORT} --out d")
    if old == "unrecorded":
        Path("d/.rgjax.json").unlink(missing_ok=True)
    (own := Path("d/hamiltonian.fcidump")).write_text(text := " &FCI NORB=   2,NELEC= 2,\n &END\n")
    cli(f"{EXPORT} --out d --overwrite")
    assert own.read_text() == text
    cli(f"{CERTIFY} --out d --overwrite")
    assert names("d") == {own.name, *PROOF}


@pytest.mark.parametrize("command", ["run run.toml", "sweep sweep.toml"])
def test_a_users_own_figure_is_not_replaced(cli, command):
    cli(f"{command} --out d")
    Figure().savefig("d/figure.png")
    before = snapshot("d")
    refused = cli(f"{command} --out d --overwrite", status=2)
    assert "figure.png is not from a command" in refused.err and snapshot("d") == before


def test_a_file_that_the_user_edited_or_saved_stays(cli):
    cli("run run.toml --out d")
    with Path("d/result.csv").open("a") as stream:
        stream.write("my own row\n")
    cli(f"{CERTIFY} --out d --overwrite")
    assert names("d") == {"result.csv", *PROOF}
    rgjax.certify([0, 1], 1, 1).write("e/certificate.json")
    cli("run run.toml --out e --overwrite")
    assert rgjax.verify("e").ok


@pytest.mark.parametrize(
    "name", sorted(x.name for x in RELEASE.iterdir() if x.is_dir() and x.name != "saved")
)
def test_a_folder_of_the_release_is_replaced_whole(cli, name):
    shutil.copytree(RELEASE / name, "d")
    Path("d/notes.txt").write_text("mine")
    cli(f"{CERTIFY} --out d", status=2)
    cli(f"{CERTIFY} --out d --overwrite")
    assert names("d") == {"notes.txt", *PROOF}


@pytest.mark.parametrize("command", ["run run.toml", "legacy .", "paper", EXPORT])
def test_a_folder_without_its_record_is_replaced_whole(cli, monkeypatch, command):
    prepare(*LEGACY_FENCE)
    monkeypatch.setattr(paper, "PAPER_EXAMPLES", paper.PAPER_EXAMPLES[:2])
    cli(f"{command} --out d")
    Path("d/.rgjax.json").unlink(missing_ok=True)
    cli(f"{CERTIFY} --out d --overwrite")
    assert names("d") == PROOF


def test_the_output_of_the_papers_program_is_not_replaced(cli):
    prepare(*LEGACY_FENCE)
    Path("energiesRe.txt").write_text("0.005\t0.994977\t2.99498\t\n")
    assert "energiesRe.txt is not from" in cli("legacy . --overwrite", status=2).err


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_what_a_killed_command_left_is_cleared_away(cli):
    killed = finish(start("-c", KILLED_WHILE_WRITING, *f"{CERTIFY} --out d".split()))
    assert killed.status == -signal.SIGKILL and list(Path("d").rglob("*.partial"))
    Path(f"d/.result.npz.{'a' * 32}.partial").touch()
    Path("d/download.partial").touch()
    cli(f"{CERTIFY} --out d")
    assert set(os.listdir("d")) == {".rgjax.json", "download.partial", *PROOF}


def test_saving_clears_a_stale_partial_file_but_no_live_one(cli, monkeypatch):
    found = rgjax.certify([0, 1], 1, 1)
    Path("d").mkdir()
    Path(f"d/.proof[1].npz.{'a' * 32}.partial").write_text("half")

    def save_too():
        with pytest.raises(rgjax.InputError, match="being written"):
            found.save("d/proof[1]")
        found.save("d/proof[1]", overwrite=True)

    meanwhile(monkeypatch, save_too)
    found.save("d/proof[1]")
    assert os.listdir("d") == ["proof[1].npz"]
