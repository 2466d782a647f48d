"""`rgjax benchmark`: its table, and that each of its checks can fail."""

import functools
import re

import numpy as np
import pytest

from rgjax._compare import benchmark
from rgjax._compare.workloads import JOBS
from rgjax._errors import SolveError
from tests import exact
from tests.command_line import ROOT, finish, start

pytest_plugins = ["tests.command_line"]

# The command's own processes get the stand-in too. On it alone, one set of shells moves.
WITH_A_FAULTY_CARD = """
import os
if os.environ.get("JAX_PLATFORMS") != "cpu":
    from tests import cards
    cards.install_stand_in()
    cards.install_hooks()
    from rgjax._compare import workloads
    sweep = workloads.sweep
    def faulty(levels, *given, **named):
        if named["degeneracy"] is not None:
            levels = levels.copy()
            levels[2] += 1e-8
        with cards.recording() as record:
            found = sweep(levels, *given, **named)
        assert record.solver_platforms() == {"gpu"}
        return found
    workloads.sweep = faulty
"""
NUMBER = r" +(\d+\.\d+)"


@functools.cache
def on_the_host():
    return benchmark.timed("fence-12", 64, True, 600)


@pytest.mark.slow
def test_without_a_card_the_host_is_timed_alone(cli):
    printed = cli("benchmark mean-12 --spectra 64").out
    assert "JAX sees no GPU" in printed
    assert re.search(rf"check\nmean-12 +host +16{NUMBER}{NUMBER} +passed\n$", printed)


@pytest.mark.slow
def test_a_card_is_raced_against_the_host_and_held_to_its_values(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITH_A_FAULTY_CARD)
    command = "-m rgjax benchmark shells fence-12 --spectra 64"
    outcome = finish(start(*command.split(), PYTHONPATH=f"{tmp_path}:{ROOT}", JAX_PLATFORMS=None))
    assert outcome.status == 1 and outcome.err.endswith("these failed: shells on the GPU\n"), (
        outcome
    )
    assert re.search("shells +GPU .* FAILED: it differs from the host by 1.4e-07", outcome.out)
    host = re.search(rf"fence-12 +host +16{NUMBER}{NUMBER} +passed", outcome.out)
    card = re.search(rf"fence-12 +GPU +64{NUMBER}{NUMBER}{NUMBER} +passed", outcome.out)
    assert float(card[3]) == pytest.approx(float(host[2]) / float(card[2]), abs=0.006)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x._replace(values=x.values + 1e-8), "differs from independent arithmetic"),
        (lambda x: x._replace(values=np.nan * x.values), "differs from independent arithmetic"),
        (lambda x: x._replace(share_ok=0.998), "only 99.80% of the points are ok"),
    ],
)
@pytest.mark.slow
def test_a_fault_that_both_devices_share_is_noticed(spoil, message):
    spoiled = spoil(on_the_host())
    benchmark.check("fence-12", 64, on_the_host(), on_the_host())
    with pytest.raises(SolveError, match=message):
        benchmark.check("fence-12", 64, spoiled, spoiled)


def test_a_job_at_one_coupling_has_a_reference_too():
    energy = exact.diagonalise(JOBS["minimise-12"].workload.spectra(1)[0], 0.7, 6)[0][None, :1]
    benchmark.check("minimise-12", 1, benchmark.Timing(1, 1, 1, 1, energy))
    with pytest.raises(SolveError, match="differs from independent arithmetic"):
        benchmark.check("minimise-12", 1, benchmark.Timing(1, 1, 1, 1, energy + 1e-8))


def test_a_job_out_of_time_fails_and_the_next_one_starts(cli):
    outcome = cli("benchmark --seconds 0.01", status=1)
    stopped = re.findall(r"(\S+) +host +FAILED: no answer in 0.01 s; raise --seconds", outcome.out)
    assert stopped == list(JOBS) and "one-2048 on the host" in outcome.err


def test_a_job_whose_process_fails_shows_the_cause(cli):
    outcome = cli(f"benchmark fence-12 --spectra {2**62}", status=1)
    assert re.search("(?s)FAILED: its process ended with status 1.*array is too big", outcome.out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--spectra 0", "--spectra must be at least 1"),
        ("--seconds 0", "--seconds must be above 0"),
        ("--seconds nan", "--seconds must be above 0"),
        ("fence-13", "gradient-32"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    assert message in cli(f"benchmark {arguments}", status=2).err


def test_the_manual_has_each_job_and_its_size():
    manual = (ROOT / "docs" / "command-line.md").read_text("utf-8").partition("## benchmark")[2]
    rows = re.findall(r"(?m)^\| `(\S+)` \| ([\d,]+) \|", manual.partition("\n## ")[0])
    sizes = {name: len(job.workload.spectra(262144)) for name, job in JOBS.items()}
    assert {name: int(size.replace(",", "")) for name, size in rows} == sizes


def squared_occupations(levels, g):
    return np.sum(exact.diagonalise(levels, g, 2)[1][0] ** 2)


@pytest.mark.parametrize("name", ["rapidities-12", "gradient-32", "minimise-12", "one-2048"])
@pytest.mark.slow
def test_a_job_computes_what_it_says(name):
    """On four levels in place of its own."""
    job, g, levels = JOBS[name], 0.4, np.array([0.3, 1.1, 2.4, 3.2])
    small = job.workload._replace(pairs=2, g=np.array([g]))
    expected = exact.diagonalise(levels, g, 2)[0][:1]
    if name == "gradient-32":
        ends = [[squared_occupations(levels + x, g) for x in (dx, -dx)] for dx in 1e-5 * np.eye(4)]
        expected = np.subtract(*np.transpose(ends)) / 2e-5
    found = job.compared(np.asarray(job.run(small, levels[None])))
    np.testing.assert_allclose(found, [expected], rtol=0, atol=1e-8)
