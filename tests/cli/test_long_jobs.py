"""Long jobs talk, stop when told to, and are refused if they cannot fit."""

import os
import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import rgjax
from rgjax._cli import output
from rgjax._ensemble import sums
from rgjax._pairing import driver
from rgjax._runtime import machine, reports
from tests import exact
from tests.command_line import FENCE, finish, read_table, start

pytest_plugins = ["tests.command_line"]

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")
INTERRUPTED_WHILE_WRITING = """
import os, signal, time
from rgjax._cli import main
signal.signal(signal.SIGINT, signal.SIG_DFL)
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGINT) or time.sleep(60)
main()
"""
# Started from a background job, the command would inherit its indifference to the signal.
HEEDING_CTRL_C = """
import signal
signal.signal(signal.SIGINT, signal.SIG_DFL)
import rgjax.__main__
"""
# No handler of Python's runs while the main thread is in this program, which never ends.
STUCK_IN_A_PROGRAM = """
import signal, jax, rgjax._cli
signal.signal(signal.SIGINT, signal.SIG_DFL)
endless = jax.jit(lambda x: jax.lax.while_loop(lambda y: y < 2, jax.numpy.cos, x))
endless(3.0)
rgjax._cli.execute = lambda _: print(flush=True) or float(endless(0.0))
rgjax._cli.main()
"""
LONG_CONFIGS = {
    "run": 'levels = "picket-fence:1024"\npairs = 512\ng = 0.4',
    "sweep": 'levels = "picket-fence:12"\npairs = 6\ng = { start = 0, stop = 1, count = 300 }\n'
    'keep = ["occupations"]\nensemble = { kind = "jitter", width = 0.5, count = 1000000 }',
}


def interrupted(delay, *arguments, **variables):
    """Send Ctrl-C so long after the first line of output."""
    process = start("-c", *arguments, **variables)
    deadline = threading.Timer(120, process.kill)
    deadline.start()
    try:
        process.stdout.readline()
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        return finish(process)
    finally:
        deadline.cancel()


@pytest.mark.parametrize(
    ("flags", "activities"),
    [
        ("picket-fence:6", ["following Λ"]),
        ("two-level:3 --rapidities", ["following the rapidities", "reading off the rapidities"]),
    ],
)
def test_a_long_solve_says_that_it_compiles_and_how_far_it_is(cli, monkeypatch, flags, activities):
    monkeypatch.setattr(driver, "is_long", lambda *_: True)
    monkeypatch.setattr(reports, "_SECONDS_BETWEEN_LINES", 0)
    outcome = cli(f"solve --pairs 3 --g 0.1:1.5:16 --levels {flags}")
    assert re.search(r"^compiling \(\d+ s\)$", outcome.err, re.MULTILINE)
    for activity in activities:
        shares = [int(x) for x in re.findall(rf"{activity}: (\d+)%", outcome.err)]
        assert len(set(shares)) > 3 and max(shares) > 90
    levels, slots = (FENCE[:6], None) if "fence" in flags else rgjax.presets.two_level(3)
    assert f"{exact.diagonalise(levels, 1.5, 3, slots)[0][0]:.11g}"[:-1] in outcome.out


def test_a_large_job_talks_at_once():
    process = start(
        *["-m", "rgjax", "solve", "--levels", "two-level:4096", "--pairs", "4096", "--g", "0.001"]
    )
    try:
        assert process.stderr.readline().startswith("compiling")
    finally:
        process.kill()
        finish(process)


def test_a_terminal_gets_a_bar_and_its_cursor_back(cli, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    printed = cli("solve --levels picket-fence:6 --pairs 3 --g 1").err
    assert "solving" in printed and printed.rindex("\x1b[?25h") > printed.rindex("\x1b[?25l")


def test_many_temperatures_go_in_runs_that_report(cli, monkeypatch):
    monkeypatch.setattr(sums, "_TERMS_PER_CALL", 20)
    monkeypatch.setattr(output, "_CELLS_AT_A_TIME", 20)
    monkeypatch.setattr(reports, "_SECONDS_BETWEEN_LINES", 0)
    config = "levels = [0, 1, 3]\nparticles = 2\ng = 0.4\ntemperature = [0.5, 1, 2, 3, 4, 5]"
    Path("a.toml").write_text(config)
    printed = cli("thermal a.toml").err
    assert "3 of 6 states" in printed and "writing result.csv: 67%" in printed, printed
    table, energies = read_table("results/a/result.csv"), exact.fock_energies([0, 1, 3], 0.4, 2)
    weights = np.exp(-energies / table["temperature"][:, None])
    np.testing.assert_allclose(table["energy"], weights @ energies / weights.sum(axis=1))


@on_posix
@pytest.mark.parametrize(
    ("command", "delay"),
    [
        ("solve --levels picket-fence:2048 --pairs 1024 --g 1.5", 4.0),
        ("run run.toml --out out", 2.0),
        ("sweep sweep.toml --out out", 0.2),
    ],
)
def test_ctrl_c_stops_a_command_cleanly(tmp_path, monkeypatch, command, delay):
    monkeypatch.chdir(tmp_path)
    for name, text in LONG_CONFIGS.items():
        Path(f"{name}.toml").write_text(text)
    outcome = interrupted(delay, HEEDING_CTRL_C, *command.split(), RGJAX_CACHE_DIR=tmp_path / "own")
    assert outcome.status == 130 and outcome.err.endswith("interrupted\n"), outcome.err
    assert "Traceback" not in outcome.err and not list(tmp_path.rglob("*.partial"))
    assert not Path("out").exists() or any(Path("out").iterdir())
    for path in Path("out").rglob("*.npz"):
        rgjax.load(path)


@on_posix
def test_ctrl_c_does_not_wait_for_a_running_program():
    outcome = interrupted(0.5, STUCK_IN_A_PROGRAM)
    assert outcome.status == 130 and outcome.err.endswith("interrupted\n"), outcome.err


@on_posix
def test_ctrl_c_takes_away_a_half_written_file(tmp_path):
    arguments = "run", "picket-fence", "--out", tmp_path / "out"
    outcome = finish(start("-c", INTERRUPTED_WHILE_WRITING, *arguments))
    assert (outcome.status, list(tmp_path.iterdir())) == (130, []), outcome.err


def test_a_thermal_table_beyond_memory_is_refused(cli, monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 64e9)
    grid = "{ start = 0.1, stop = 1, count = 100000 }"
    Path("a.toml").write_text(f"levels = [0, 1]\nparticles = 2\ng = {grid}\ntemperature = {grid}")
    assert "need 2,600.0 GB of memory, but there are 64.0" in cli("thermal a.toml", status=2).err
    assert not Path("results/a").exists()


@pytest.mark.parametrize(
    "job",
    [
        lambda g: rgjax.solve(np.arange(4000), g, 1),
        lambda g: rgjax.sweep(np.tile(FENCE, (10**4, 1)), g, 6),
        lambda g: rgjax.spectrum(np.arange(20), g, 10),
        lambda g: rgjax.correlations(np.arange(100), g, 1),
    ],
    ids=["solve", "sweep", "spectrum", "correlations"],
)
def test_results_beyond_memory_are_refused(job, monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 8e9)
    with pytest.raises(rgjax.InputError, match=r"100,000 coupling.* would need [\d,.]+ GB"):
        job(np.linspace(0, 1, 10**5))


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_that_a_batch_system_grants_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(f"1:cpu:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456789\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert machine.usable_memory() == 123456789


@on_posix
def test_sigterm_tidies_up_as_ctrl_c_does(tmp_path):
    arguments = "run", "picket-fence", "--out", tmp_path / "out"
    script = INTERRUPTED_WHILE_WRITING.replace("SIGINT", "SIGTERM")
    outcome = finish(start("-c", script, *arguments))
    assert (outcome.status, list(tmp_path.iterdir())) == (143, []), outcome.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("chain --levels picket-fence:4096 --g 0.3", r"8,193 particle numbers .* \d+ days"),
        ("correlations --levels picket-fence:4096 --pairs 2048 --g 0.3", r"2,048 pairs .* hours"),
        ("quench strong.toml", r"about 1e\d\d states .* 250,000 of them .* (hours|days)"),
    ],
)
@pytest.mark.slow
def test_a_hopeless_job_starts_with_an_estimate(tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    Path("strong.toml").write_text('levels = "picket-fence:200"\npairs = 100\ng = 0.6\ntimes = 1')
    process = start("-m", "rgjax", *command.split())
    deadline = threading.Timer(90, process.kill)
    deadline.start()
    try:
        warning = next((line for line in process.stderr if line.startswith("warning")), "")
    finally:
        deadline.cancel()
        process.kill()
        finish(process)
    assert re.search(message, warning)


def test_a_count_tells_the_time_that_is_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(reports.time, "monotonic", lambda: now[0])
    with reports.progress_bar("chunks") as report:
        now[0] = 600.0
        report(10, 1000)
    assert "10 of 1000 chunks, 16 hours to go (600 s)\n" in capsys.readouterr().err


def test_a_library_call_draws_a_bar_only_if_asked(capsys):
    rgjax.spectrum(FENCE[:4], 0.5, 2)
    assert capsys.readouterr().err == ""
    rgjax.spectrum(FENCE[:4], 0.5, 2, progress=True)
    assert "6 of 6 states" in capsys.readouterr().err
