"""The comparison: its reference, its verdicts, and the files that it writes."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from rgjax import InputError, Status, presets
from rgjax._cli.commands.compare import FILES, run_config
from rgjax._cli.compare_config import CompareConfig
from rgjax._cli.runner import Destination
from rgjax._compare.cases import posed
from rgjax._compare.reference import followed
from rgjax._compare.refined import refined
from rgjax._compare.strategies import STRATEGIES, Answer
from rgjax._compare.trials import judge
from rgjax._files.configs import read_config
from rgjax._models.problem import Problem
from tests import exact
from tests.test_extending import weierstrass

FENCE = presets.picket_fence(12)


def case_of(levels, g):
    return posed({"levels": levels, "g": g, "pairs": len(levels) // 2}, 0).cases()[0]


@pytest.mark.parametrize("levels", [presets.random(8, 3), presets.hydrogen_like(8)])
def test_reference_matches_exact_diagonalisation(levels):
    couplings = np.array([1.5, -0.4, 0.2, -3.0])
    references = followed(levels, np.arange(8) < 4, couplings)
    for g in couplings:
        reference = references[g]
        assert reference.energy == pytest.approx(exact.diagonalise(levels, g, 4)[0][0], abs=1e-12)
        scaled = np.roots(reference.polynomial.astype(float))
        rapidities = float(reference.centre) + float(reference.width) * scaled
        assert exact.richardson_residual(levels, g, rapidities) < 1e-9


def test_verdicts():
    # One level of two is full at g = 0, and stays the ground state: E = 2 − g − √(1 + g²).
    case = case_of(np.array([0.5, 1.5]), 0.75)

    def verdict(root, status=Status.OK):
        return judge(case, Answer(np.array([root], complex), status), 1e-6)

    assert verdict(0.0) == ("solved", "OK", pytest.approx(0, abs=1e-30), pytest.approx(0))
    assert verdict(0.035)[:3] == ("wrong", "OK", pytest.approx(0.01))
    assert verdict(np.nan)[0] == "wrong"
    assert verdict(0.0, Status.PATH_LOST)[:2] == ("flagged", "PATH_LOST")


def test_a_root_found_twice_is_wrong_though_the_sum_is_right():
    case = case_of(np.arange(4) + 0.5, 0.3)
    halves = np.full(2, case.reference.energy / 2, complex)
    for rapidities in (halves, halves + np.array([1e-9, -1e-9])):
        outcome, _, _, energy_error = judge(case, Answer(rapidities, Status.OK), 1e-6)
        assert outcome == "wrong"
        assert energy_error < 1e-15


@pytest.mark.parametrize("name", ["adam", "lbfgs"])
@pytest.mark.slow
def test_a_strategy_solves_an_easy_case(name):
    case = case_of(FENCE, 0.5)
    answer = STRATEGIES[name].run(Problem(2 * FENCE, case.slots, case.state), 0.5, 6)
    assert judge(case, answer, 1e-9)[0] == "solved"


def test_the_two_references_agree_far_beyond_double_precision():
    levels, state = presets.random(8, 3), np.array([1.0, 0, 0, 1, 1, 0, 1, 0])
    one, other = (
        followed(levels, state, np.array([-0.7]))[-0.7],
        refined(levels, np.ones(8), state, -0.7),
    )
    roots = np.asarray(rgjax.solve(levels, -0.7, 4, state=state, rapidities=True).rapidities)
    assert 0 < one.root_error(roots) < 1e-11
    assert other.root_error(roots) == pytest.approx(one.root_error(roots), rel=1e-6, abs=0)


@pytest.mark.slow
def test_our_strategies_and_the_users_on_degenerate_and_excited_problems():
    shells = presets.oscillator_2d(3)
    problems = [
        {"levels": shells, "g": [0.4, -0.8], "pairs": 3, "name": "ground"},
        {"levels": shells, "g": 0.3, "pairs": 3, "state": [0, 1, 2], "blocked": [0, 1, 0]},
    ]
    found = rgjax.compare(
        problems,
        ["aberth", "rapidity", "paper"],
        finders={"own": weierstrass, "idle": lambda polynomial, start: start},
        solvers={"bold": lambda levels, g, pairs, **_: 2 * levels - g},
    )
    counts = {row.strategy: (row.solved, row.flagged, row.wrong) for row in found.rows}
    assert counts == dict.fromkeys(("aberth", "rapidity", "own"), (3, 0, 0)) | {
        "paper": (0, 3, 0),
        "idle": (0, 3, 0),
        "bold": (0, 0, 3),
    }
    assert [trial.preset for trial in found.trials[:3]] == ["ground", "ground", "problem 1"]
    assert "| own " in str(found)
    marks = found.plot(Figure().subplots()).collections[3].get_offsets()
    own = [trial for trial in found.trials if trial.strategy == "own"]
    np.testing.assert_allclose(marks[:, 0], [trial.warm_seconds for trial in own])
    assert all(trial.root_error < 1e-13 and trial.iterations % 60 == 0 for trial in own)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": []}, "at least one"),
        ({"problems": [{"levels": FENCE}]}, "problem 0 must be a dict with levels, g and pairs"),
        ({"problems": {"levels": FENCE, "g": 0, "pairs": 2}}, "problem 0: .* nothing to solve"),
        ({"finders": [weierstrass]}, "finders must be a dict"),
        ({"finders": {"aberth": weierstrass}}, "no other strategy has"),
        ({"optimizers": {"mine": 3}}, "optax optimiser"),
        ({"strategies": []}, "no strategy"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        rgjax.compare(**{"problems": [{"levels": FENCE, "g": 1, "pairs": 2}]} | arguments)


def test_a_run_shows_failures_as_failures(tmp_path, capsys):
    config, out = tmp_path / "small.toml", tmp_path / "out"
    config.write_text('pairs = [12]\ng = [0.1, 1.5]\nstrategies = ["paper", "secular"]')
    run_config(config, Destination(out))
    assert jax.config.jax_enable_compilation_cache
    with (out / "trials.csv").open() as table:
        trials = {(row["strategy"], row["g"]): row for row in csv.DictReader(table)}
    assert trials["paper", "1.5"]["outcome"] != "solved"
    assert trials["secular", "1.5"]["outcome"] == "solved"
    assert float(trials["secular", "1.5"]["root_error"]) < 1e-10
    for row in trials.values():
        assert min(float(row[key]) for key in ("iterations", "warm_seconds", "compile_seconds")) > 0
    summary = (out / "summary.md").read_text(encoding="utf-8")
    assert summary in capsys.readouterr().out
    assert summary.splitlines()[3].replace(" ", "").startswith("|secularmatrix|12|2|0|0|")
    assert all((out / name).read_bytes()[1:4] == b"PNG" for name in FILES[2:-1])
    assert rgjax.load(out).outcome.tolist().count("solved") >= 2
    with pytest.raises(InputError, match="holds a result"):
        run_config(config, Destination(out))


def test_the_shipped_config_names_every_strategy():
    config = read_config(Path(__file__).parents[2] / "configs" / "compare.toml", CompareConfig)
    config.check()
    assert config.strategies == tuple(STRATEGIES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g = 1", "missing the key `pairs`"),
        ("pairs = [257]\ng = 1", "<= 256"),
        ("pairs = []\ng = 1", "pairs must hold at least one entry"),
        ("pairs = [2]\ng = [1, 1]", "g must hold at least one entry, and none twice"),
        ("pairs = [2]\ng = [0, 1]", "g must not hold 0"),
        ('pairs = [2]\ng = 1\nstrategies = ["newton"]', "strategies must be one of 'paper'"),
        ('pairs = [2]\ng = 1\npresets = ["two-level"]', "presets must be one of 'picket-fence'"),
    ],
)
def test_bad_config(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_config(tmp_path / "bad.toml", Destination(tmp_path / "out"))
    assert not (tmp_path / "out").exists()
