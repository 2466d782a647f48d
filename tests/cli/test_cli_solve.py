import json
from pathlib import Path

import numpy as np
import pytest

import rgjax
from rgjax._cli.config import RunConfig
from rgjax._cli.eigenstate import Job
from tests import exact
from tests.command_line import FENCE, finish, start

pytest_plugins = ["tests.command_line"]

SOLVE = "solve --levels picket-fence:12"


def ground_energy(levels, g, pairs):
    return exact.diagonalise(levels, g, pairs)[0][0]


def test_help_needs_no_jax():
    script = (
        "import sys; from rgjax._cli import execute\n"
        "for command in '', 'run', 'solve', 'sweep', 'thermal', 'compare', 'block', 'legacy':\n"
        "    assert execute([*command.split(), '--help']) == 0\n"
        "assert not {'jax', 'numpy', 'matplotlib'} & set(sys.modules)"
    )
    outcome = finish(start("-c", script))
    assert outcome.status == 0, outcome.err
    assert "Usage: rgjax compare" in outcome.out


def test_version(cli):
    assert cli("--version").out == f"rgjax {rgjax.__version__}\n"


def test_picket_fence_is_echoed_and_solved(cli):
    out = cli(f"{SOLVE} --pairs 6 --g 1.5").out
    assert "12 levels from 0.5 to 11.5, 12 pair slots, 6 pairs" in out
    assert f"energy = {ground_energy(FENCE, 1.5, 6):.11f} " in out


def test_json_holds_a_number_for_one_coupling_and_a_list_for_a_grid(cli):
    energies, occupations = exact.diagonalise(FENCE, -0.4, 6)
    one = json.loads(cli(f"{SOLVE} --pairs 6 --g -0.4 --json").out)
    assert one["ok"] is True and one["energy"] == pytest.approx(energies[0], abs=1e-10)
    np.testing.assert_allclose(one["occupations"], occupations[0], atol=1e-8)
    grid = json.loads(cli(f"{SOLVE} --pairs 6 --g -0.4:-0.4:1 --json").out)
    assert grid["energy"] == [one["energy"]]


def test_a_file_of_pair_energies_with_its_own_state(cli):
    order = np.random.default_rng(0).permutation(12)
    rows = [f"{2 * FENCE[j]:.1f};{int(j in (0, 1, 2, 3, 4, 6))}".replace(".", ",") for j in order]
    Path("mine.csv").write_text("Energy;Occupation\n" + "\n".join(rows), encoding="utf-16")
    outcome = cli("solve --levels mine.csv --pair-energies --g 0.3 --json")
    first_excited = exact.diagonalise(FENCE, 0.3, 6)[0][1]
    assert json.loads(outcome.out)["energy"] == pytest.approx(first_excited, abs=1e-10)
    assert "columns: pair-energy, occupation; decimal commas" in outcome.err


@pytest.mark.parametrize(
    ("flags", "unpaired"),
    [
        ("--particles 13", [6]),
        ("--pairs 6 --blocked 0,0,1,0,0,0,0,0,0,0,0,0", [2]),
        ("--particles 14 --blocked 1,0,0,0,0,0,0,0,0,0,0,1", [0, 11]),
    ],
)
def test_unpaired_fermions(cli, flags, unpaired):
    energy = json.loads(cli(f"{SOLVE} {flags} --g 0.7 --json").out)["energy"]
    expected = ground_energy(np.delete(FENCE, unpaired), 0.7, 6) + FENCE[unpaired].sum()
    assert energy == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("settings", "blocked"),
    [
        ({"particles": 1, "state": [0, 0, 0]}, [0, 1, 0]),
        ({"particles": 3, "state": [0, 1, 0]}, [0, 1, 0]),
        ({"particles": 5, "state": [0, 2, 0]}, [0, 0, 1]),
        ({"particles": 11, "state": [2, 2, 1]}, [1, 0, 0]),
        ({"particles": 5, "state": [1, 1, 0]}, [0, 1, 0]),
    ],
)
def test_beside_a_state_the_odd_fermion_takes_the_lowest_free_slot(settings, blocked):
    config = RunConfig(levels=[3.0, 1.0, 2.0], degeneracy=[3, 2, 1], g=1.0, **settings)
    job = Job.of(config, Path())
    assert (job.shells.blocked.tolist(), job.pairs) == (blocked, settings["particles"] // 2)


def test_a_point_that_fails_is_null_and_exits_with_1(cli):
    np.save("twice.npy", np.repeat(FENCE[:6], 2))
    outcome = cli("solve --levels twice.npy --pairs 6 --g 1 --method lambda --json", status=1)
    fields = json.loads(outcome.out)
    assert (fields["energy"], fields["ok"]) == (None, False)
    assert "cannot solve degenerate levels" in outcome.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{SOLVE} --pairs 13 --g 1", "pairs is 13, but the levels have only 12"),
        (f"{SOLVE} --pairs -1 --g 1", "pairs: expected `int` >= 0"),
        (f"{SOLVE} --g 1", "give pairs or particles"),
        (f"{SOLVE} --pairs 6", "--g"),
        (f"{SOLVE} --pairs 6 --g nan", "--g: 'nan' is not a finite number"),
        (f"{SOLVE} --pairs 6 --g 1,5", "--g: '1,5' is not a finite number"),
        (f"{SOLVE} --pairs 6 --g 0:1", "START:STOP:COUNT"),
        (f"{SOLVE} --pairs 6 --g 0:1:0", "--g must have from 1 to"),
        (f"{SOLVE} --pairs 6 --g 1 --state 1,1", "state has 2 entries, for 12 levels"),
        (f"{SOLVE} --pairs 6 --g 1 --state 1,0,0,0,0,0,0,0,0,0,0,0", "state adds up to 1"),
        (f"{SOLVE} --pairs 6 --g 1 --blocked 0.5", "--blocked: '0.5' is not a whole number"),
        (f"{SOLVE} --pairs 6 --g 1 --method best", "method: 'best' is not one of auto"),
        (f"{SOLVE} --pairs 6 --particles 12 --g 1", "pairs or particles, not both"),
        (f"{SOLVE} --particles 25 --g 1", "particles is 25, but the levels hold only 24"),
        (f"{SOLVE} --particles 4 --g 1 --blocked 1{',0' * 11}", "makes no whole pairs"),
        (f"{SOLVE} --pairs 6 --g 1 --pair-energies", "does not apply to a preset"),
        (f"{SOLVE} --pairs 6 --g 1 --fermion-degeneracy", "no degeneracy is given"),
        (f"{SOLVE} --pairs 6 --g 1 --imaginary-splitting 0", "must be positive"),
        ("solve --levels two-level:4 --pairs 1 --g 1 --degeneracy 1,1", "given twice"),
        ("solve --levels picket-fence --pairs 1 --g 1", "as picket-fence:COUNT"),
        ("solve --levels picket-fence:5000 --pairs 1 --g 1", "from 1 to 4096"),
        ("solve --levels ~$absent.csv --pairs 1 --g 1", "neither a file nor a preset"),
        ("solve --levels . --pairs 1 --g 1", "cannot read"),
        ("block --eta 1,1 --m1 1 --m2 1 --x 0.5", "eta must hold 3 numbers"),
        ("block --eta 1,1,1 --m1 1 --m2 1 --x 1.5", "x must lie strictly between 0 and 1"),
    ],
)
def test_bad_input_is_named(cli, command, message):
    assert message in cli(command, status=2).err


def test_block(cli):
    # From mpmath at 40 digits.
    value, roots = -28.990388808629394, [0.006162652056745124, 0.7392979028802749]
    command = "block --eta 1.3,0.8,1.1 --m1 1 --m2 1 --x 0.01"
    fields = json.loads(cli(f"{command} --json").out)
    np.testing.assert_allclose([fields["value"], *fields["roots"]], [value, *roots], rtol=1e-11)
    assert f"block = {value:.12g}," in cli(command).out
