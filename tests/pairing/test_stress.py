"""The stress run itself: its reference names the right states, and each of its checks can fail."""

import numpy as np
import pytest

from rgjax import Status
from tests import exact, labelled_states
from tests.oracles import stress

LEVELS = np.array([0.3, -0.9, 1.4, 0.8, 2.1, -0.2])
CASE = stress.Case("random", LEVELS, np.ones(6, int), 3, np.array([0.45]))


@pytest.fixture(scope="module")
def solved():
    return stress.solve(CASE, rapidities=True)


@pytest.fixture
def found(solved):
    return {name: values.copy() for name, values in solved.items()}


def judge(found):
    return stress.judge(CASE, found, stress.reference(CASE))


def test_the_reference_agrees_with_following_one_state_at_a_time():
    levels, slots, g = LEVELS[:4], np.array([2, 1, 3, 1]), np.array([1.7, 0.0, -2.5])
    states = labelled_states.follow_all(levels, g, 3, slots)
    labels = exact.configurations(list(slots), 3)
    np.testing.assert_array_equal(states.occupations[:, 1], labels)
    for column in (0, 2):
        matrix = exact.hamiltonian(levels, g[column], 3, slots)[1]
        vectors = np.array([exact.follow(levels, g[column], 3, label, slots) for label in labels])
        energies = np.diag(vectors @ matrix @ vectors.T)
        np.testing.assert_allclose(states.energy[:, column], energies, rtol=0, atol=1e-12)
        np.testing.assert_allclose(states.occupations[:, column], vectors**2 @ labels, atol=1e-10)


def test_on_two_shells_each_label_keeps_its_rank():
    # H is tridiagonal, so its eigenvalues never cross.
    levels, slots, g = np.array([1.0, 0.0]), np.array([55, 60]), np.array([-300.0, 0.02, 7.0])
    states = labelled_states.follow_all(levels, g, 50, slots)
    assert (np.diff(states.energy, axis=0) > 0).all()


@pytest.mark.parametrize("family", [1, 8])
def test_the_labels_do_not_depend_on_the_steps(family):
    rng = np.random.default_rng(family)
    for _ in range(30):
        _, levels, slots, pairs, g, _ = stress.draw(stress.FAMILIES[family], rng)
        usual = labelled_states.follow_all(levels, g, pairs, slots)
        fine = labelled_states.follow_all(levels, g, pairs, slots, longest_step=0.1)
        np.testing.assert_allclose(usual.charge, fine.charge, rtol=0, atol=1e-9)


def test_mirrored_problems_are_symmetric_to_the_last_bit():
    rng = np.random.default_rng(0)
    cases = [stress.draw(family, rng) for family in stress.FAMILIES for _ in range(30)]
    assert {case.kind for case in cases} == set(stress.KINDS)
    for case in cases:
        order = np.argsort(case.levels)
        gaps, slots = np.diff(case.levels[order]), case.degeneracy[order]
        assert gaps.min() > 0
        if "mirrored" in case.kind:
            assert (gaps == gaps[::-1]).all() and (slots == slots[::-1]).all()


def test_a_right_result_passes(found):
    verdict = judge(found)
    assert verdict.passed and not verdict.faults and not verdict.failures
    assert (verdict.states, verdict.points) == (20, 20)


def test_two_swapped_labels_are_found_though_the_spectrum_is_right(found):
    for values in found.values():
        values[[3, 11]] = values[[11, 3]]
    verdict = judge(found)
    assert (verdict.wrong, verdict.on_another_label, verdict.passed) == (2, 2, False)


def test_the_charges_tell_apart_states_that_share_energy_and_occupations():
    levels = np.array([-1 - 1e-12, -1, 1, 1 + 1e-12])
    expected = labelled_states.follow_all(levels, np.array([0.5]), 2, np.ones(4, int))
    # A singlet on one cluster and a triplet on the other, either way round.
    labels = exact.configurations([1] * 4, 2).tolist()
    one, other = labels.index([0, 1, 1, 0]), labels.index([1, 0, 0, 1])
    energy, occupations, charge = (np.abs(x[one] - x[other]).max() for x in expected)
    assert max(energy, occupations) < 1e-10 and charge > 1e3 * stress.TOLERANCES["charges"]


@pytest.mark.parametrize(
    ("field", "change", "fault"),
    [
        ("energy", 1e-9, "energy"),
        ("energy", np.nan, "energy"),
        ("error", -1e-9, "beyond the error bound"),
        ("occupations", 2e-7, "occupations"),
        ("charges", [1e-3, 0, 0, 0, 0, 0], "charges"),
        ("rapidities", 1e-6, "rapidity sum"),
        ("rapidities", [1e-5, -1e-5, 0], "Richardson residual"),
    ],
)
def test_a_small_error_is_found(found, field, change, fault):
    found[field][7] += change
    verdict = judge(found)
    assert (verdict.faults[fault], verdict.wrong, verdict.on_another_label) == (1, 1, 0)
    assert not verdict.passed


def test_a_flagged_point_is_not_wrong_but_counts_against_the_run(found):
    found["ok"][7], found["status"][7], found["energy"][7] = False, Status.PATH_LOST, np.nan
    verdict = judge(found)
    assert (verdict.failures, verdict.wrong, verdict.passed) == ({"PATH_LOST": 1}, 0, False)
    verdict.add(stress.Verdict(points=10_000))
    assert verdict.passed


def test_a_bad_problem_fails_the_run_and_says_how_to_repeat_it(found, monkeypatch, capsys):
    monkeypatch.setattr(stress, "draw", lambda *_: CASE)
    monkeypatch.setattr(stress, "solve", lambda *_: found)
    command = ["--states", "80", "--seeds", "4", "5", "--family", "1"]
    assert stress.main(command) == 0
    assert "total: 4 problems, 80 states" in capsys.readouterr().out
    found["energy"][0] += 1
    assert stress.main(command) == 1
    assert "--seeds 5 --family 1 --problem 1" in capsys.readouterr().out
