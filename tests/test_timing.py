"""The harness in experiments/timing: what it runs and compares, but never how long that takes."""

import functools
import re

import numpy as np
import pytest

import rgjax
from experiments.timing import __main__ as timing
from experiments.timing import jobs

# All that the tiny jobs need of a release, with the levels moved by a chosen amount.
RELEASE = "import numpy as np\ndef picket_fence(count): return np.arange(count) + 0.5 + {}"
PRINTS = "import json, rgjax; print(json.dumps({'energy': list(rgjax.presets.picket_fence(3))}))"
TINY = {
    "call": jobs.Call("rgjax.presets.picket_fence(3)", note="{len(found)} levels"),
    "command": jobs.Command(["-c", PRINTS]),
}


@pytest.fixture
def table(monkeypatch, capsys):
    def run(job, *options):
        monkeypatch.setitem(jobs.JOBS, "tiny", job)
        status = timing.main(["tiny", "--repeats", "1", *map(str, options)])
        rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| tiny")]
        return status, [[cell.strip() for cell in row.split("|")[2:-1]] for row in rows]

    return run


@pytest.mark.parametrize(("kind", "shift"), [("call", 1e-6), ("command", 0)])
def test_a_release_is_run_and_compared(table, tmp_path, kind, shift):
    (tmp_path / "rgjax").mkdir()
    (tmp_path / "rgjax" / "__init__.py").write_text("from rgjax import presets")
    (tmp_path / "rgjax" / "presets.py").write_text(RELEASE.format(shift))
    status, (ours, theirs) = table(TINY[kind], "--release", tmp_path)
    assert (ours[0], theirs[0]) == ("checkout", "release")
    assert all(ours[column] and "(" in theirs[column] for column in (1, 2, 4, 6))
    if shift:
        assert (status, ours[-1], theirs[-1]) == (1, "3 levels", "3 levels; DISAGREES by 4e-07")
    else:
        assert (status, theirs[-1]) == (0, "agrees to 0e+00")


def test_a_call_that_hangs_is_stopped(tmp_path):
    hangs = jobs.Command(["-c", "import time; time.sleep(60)"])
    checkout = timing.Installation.at(timing.CHECKOUT)
    with (
        pytest.raises(timing.ProcessError, match=r"took over 0\.1 s"),
        timing.start(checkout, hangs, tmp_path, False, 0.1) as call,
    ):
        call()


@pytest.mark.parametrize("found", [[np.nan, np.nan], [1.0], [np.nan, 3.0]])
def test_flagged_or_missing_points_do_not_hide_a_difference(found):
    assert timing.difference(np.array(found), np.array([1.0, 2.0])) >= 0.5


def test_the_jobs_parse_and_name_only_what_rgjax_makes_public():
    assert len(jobs.JOBS) == sum(map(len, jobs.GROUPS.values()))
    assert not set(jobs.JOBS) & set(jobs.GROUPS)
    for job in jobs.JOBS.values():
        for each in (job, *job.rivals.values()):
            if isinstance(each, jobs.Call):
                text = "\n".join([each.setup, each.call, each.value, f"f{each.note!r}"])
                compile(text, "<job>", "exec")
                for name in re.findall(r"\brgjax\.([\w.]+)", text):
                    assert name.split(".")[0] in rgjax.__all__
                    assert callable(functools.reduce(getattr, name.split("."), rgjax))
