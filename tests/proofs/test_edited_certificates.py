"""Whatever `verify` accepts is true, however the file, the archive or the folder was edited."""

import json
import random
import shutil
from fractions import Fraction
from pathlib import Path

import jax
import numpy as np
import pytest

import rgjax
from tests import exact, labelled_states
from tests.command_line import ROOT
from tests.exact_eigenvalues import characteristic_polynomial, eigenvalues_within
from tests.proofs.test_checker import document, verified

pytest_plugins = ["tests.command_line"]

STORED = ROOT / "tests" / "format-1"
FENCE = {"levels": ["0.5", "1.5", "2.5", "3.5"], "g": "0.5", "pairs": 2}
NUMBERS = [
    "0",
    "-0",
    "1",
    "-1",
    "0.5",
    "-0.5",
    "1e-3",
    "-1e-3",
    "1e-70",
    "-1e-70",
    "3",
    "-10",
    "1e9",
]
ODDITIES = [None, True, False, 0, 1, -1, 2.5, "", "nan", "1/3", "+1", "1e999", [], [[]], ["12"], {}]


def test_a_negative_radius_does_not_reverse_krawczyks_test(tmp_path):
    false = document(**FENCE) | {"energy": "4", "radius": "0.5", "state_proven": False}
    false |= {"rapidities": [["2", "0.05"], ["2", "-0.05"]], "rapidity_radius": "-0.04"}
    assert eigenvalues_within(characteristic_polynomial(**FENCE), "4", "0.5") == 0
    with pytest.raises(rgjax.SolveError, match="positive rapidity_radius"):
        verified(false, tmp_path)


def edited(entries, rng):
    """One change: of a value, of its kind, or of several entries that then agree."""
    name = rng.choice(sorted(entries))
    old, kind = entries[name], rng.randrange(9)
    if kind == 0:
        return {name: rng.choice(ODDITIES)}
    if kind == 1:
        size = 10 ** rng.uniform(-3, 0.5)
        roots = [[f"{float(x) + rng.gauss(0, size):.6f}" for x in z] for z in entries["rapidities"]]
        unpaired = np.dot(entries["blocked"], [float(Fraction(x)) for x in entries["levels"]])
        radius = rng.choice([-1, 1]) * size * rng.uniform(0.1, 3)
        return {
            "rapidities": roots,
            "energy": f"{sum(float(x) for x, _ in roots) + unpaired:.6f}",
            "rapidity_radius": f"{radius:.6f}",
            "radius": f"{1.1 * len(roots) * abs(radius):.6f}",
            "state_proven": rng.random() < 0.3,
        }
    if kind == 2:
        nudge = rng.choice([Fraction(1, 2), Fraction(1, 100), Fraction(-1, 100), Fraction(2)])
        return {"nudge": str(nudge), "g": str(Fraction(entries["g"]) / (1 - nudge))}
    if kind == 3:
        return {rng.choice(["radius", "rapidity_radius"]): rng.choice(NUMBERS)}
    if kind == 4:
        return {"state": rng.sample(entries["state"], len(entries["state"]))}
    if name == "model":
        return {name: rng.choice(["rational", "hyperbolic"])}
    if isinstance(old, list) and old:
        place = rng.randrange(len(old))
        rows = [] if kind == 5 else [changed(old[place], rng)]
        return {name: [*old[:place], *rows, *old[place + 1 :]]}
    return {name: changed(old, rng)}


def changed(old, rng):
    if isinstance(old, list):
        return [changed(x, rng) if rng.random() < 0.5 else x for x in old]
    if isinstance(old, bool):
        return not old
    return old + rng.choice([-1, 1, 20]) if isinstance(old, int) else rng.choice(NUMBERS)


def assert_true(entries, found):
    levels, g = [Fraction(x) for x in entries["levels"]], Fraction(entries["g"])
    slots, state = np.subtract(entries["degeneracy"], entries["blocked"]), entries["state"]
    pairs, model = sum(state), entries["model"]
    energy = Fraction(found.energy) - np.dot(levels, entries["blocked"])
    radius = Fraction(entries["radius"]) + Fraction(1, 10**99)
    polynomial = characteristic_polynomial(levels, g, pairs, slots, model)
    assert eigenvalues_within(polynomial, energy, radius) >= 1
    assert len([complex(x) for x in found.rapidities]) == pairs and found.rapidity_radius > 0
    if found.state_proven and g and len(labels := exact.configurations(slots, pairs)) > 1:
        free, couplings = slots > 0, np.array([float(g)])
        problem = np.array(levels, float)[free], couplings, pairs, slots[free]
        own = labelled_states.follow_all(*problem, name=model).energy[labels.tolist().index(state)]
        assert abs(Fraction(own[0]) - energy) - radius <= 1e-9 * max(abs(own[0]), 1)


@pytest.mark.parametrize(
    "start",
    [
        FENCE,
        {"levels": [0, 1, 3, 4], "g": "-0.7", "pairs": 1, "blocked": [0, 1, 0, 0]},
        {
            "levels": [1, 2, 4, 7],
            "g": "0.4",
            "pairs": 2,
            "state": [1, 0, 0, 1],
            "model": "hyperbolic",
        },
        {"levels": [0, 1, 1], "g": 0, "pairs": 2, "model": "hyperbolic"},
        {"levels": [0, 1, 2], "g": "0.3", "pairs": 3},
        "shells",
        "collision",
    ],
)
def test_whatever_is_accepted_agrees_with_diagonalisation(start, tmp_path):
    if isinstance(start, str):
        good = json.loads((STORED / "certificates" / f"{start}.json").read_text())
    else:
        good = document(**start, digits=8)
    rng, accepted, trials = random.Random(str(start)), 0, 400
    for _ in range(trials):
        entries = dict(good)
        for _ in range(rng.randint(1, 3)):
            entries |= edited(good, rng)
        try:
            found = verified(entries, tmp_path)
        except (rgjax.InputError, rgjax.SolveError):
            continue
        assert_true(entries, found)
        accepted += entries != good
    assert 10 < accepted < trials / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {key: [] for key in ("levels", "degeneracy", "blocked", "state", "rapidities")},
            "no levels",
        ),
        ({"state_proven": "false"}, "neither true nor false"),
        ({"format_version": True}, "format version"),
        ({"rgjax_version": 3}, "in quotes"),
        ({"statement": "It is the ground state."}, "which no proof covers"),
        ({"radius": "1/3"}, "not a decimal"),
        ({"rapidities": ["10", "20"]}, "no list"),
        ({"g": "1e-999999"}, "1e-150 to 1e150"),
        ({"levels": ["1e999999", "1", "2", "3"]}, "1e-150 to 1e150"),
    ],
)
def test_an_entry_outside_its_domain(change, message, tmp_path):
    with pytest.raises(rgjax.InputError, match=message):
        verified(document(**FENCE) | {"state_proven": False} | change, tmp_path)


@pytest.mark.parametrize("share", ["0", "-1/64", "65/64"])
def test_a_path_stays_between_zero_and_its_coupling(share, tmp_path):
    good = document(**FENCE)
    with pytest.raises(rgjax.SolveError, match="between 0 and its coupling"):
        verified(good | {"path": [[share, 10, 53], *good["path"]]}, tmp_path)


def test_levels_without_a_free_slot(tmp_path):
    full = document(levels=[1, 2], pairs=0, blocked=[1, 1]) | {"state_proven": False}
    assert Fraction(verified(full, tmp_path).energy) == 3


def test_a_false_entry_cannot_stand_before_the_true_one(tmp_path):
    text = rgjax.certify(**FENCE).text.replace(' "model"', ' "energy": "4",\n "model"')
    (tmp_path / "proof").write_text(text)
    with pytest.raises(rgjax.InputError, match="an entry twice"):
        rgjax.verify(tmp_path / "proof")


def test_every_field_of_an_archive_is_held_to_its_proof(tmp_path):
    good = dict(np.load(rgjax.certify(**FENCE).save(tmp_path / "good")))
    inputs = json.loads(good["inputs"].item())
    changes = [
        {"energy": "2.6"},
        {"radius": 1e-40},
        {"rapidities": good["rapidities"][::-1]},
        {"rapidity_radius": 0.0},
        {"nudge": "1e-9"},
        {"state_proven": False},
        {"statement": good["statement"].item().replace("3.5", "4.5")},
        {"ok": False},
        {"status": 1},
        {"ground_energy": 1.0},
        *({"inputs": json.dumps(inputs | {name: [1]})} for name in [*inputs, "particles"]),
    ]
    for change in changes:
        np.savez(tmp_path / "edited.npz", **good | change)
        with pytest.raises(rgjax.SolveError, match=r"is not that of its|are not those of its"):
            rgjax.verify(tmp_path / "edited.npz")


def test_an_archive_that_was_not_edited_holds(tmp_path):
    (tmp_path / "sd.txt").write_text("0p1/2 -1.5\n1s1/2 0.25\n")
    named = rgjax.certify(rgjax.read_levels(tmp_path / "sd.txt"), 0.1, 1, digits=400)
    empty = rgjax.certify([1, 2], 1, 0)
    stored = rgjax.verify(STORED / "ec364a5" / "saved" / "certify.npz")
    for found in (named, empty, stored, jax.tree.map(lambda x: x, stored)):
        assert rgjax.verify(found.save(tmp_path / "proof", overwrite=True)).text == found.text


def test_a_folder_is_held_to_its_proof(cli):
    shutil.copytree(STORED / "ec364a5" / "export", "old")
    Path("old/energy.txt").write_bytes(Path("old/energy.txt").read_bytes().strip() + b"\r\n")
    cli("verify old")
    cli("certify --levels picket-fence:4 --pairs 2 --g 0.6 --out other")
    shutil.copy("other/energy.txt", "old")
    assert "energy.txt beside it has another" in cli("verify old", status=1).err
    cli("verify old/certificate.json")
    shutil.copy("other/certificate.json", "old")
    assert "state.npz beside it has another" in cli("verify old", status=1).err


def test_an_export_with_another_hamiltonian_is_rejected(cli):
    for g in (1, 2):
        cli(f"export --levels picket-fence:4 --pairs 2 --g {g} --format sparse --out {g}")
    cli("verify 1")
    shutil.copy("2/hamiltonian.npz", "1")
    assert "hamiltonian.npz beside it has changed" in cli("verify 1", status=1).err


def test_the_statement_names_the_levels_and_the_state():
    found = rgjax.certify(["1/3", 1, "2.5", 4], 1, 1, state=[0, 0, 0, 1], blocked=[0, 1, 0, 0])
    assert found.statement.endswith(
        "levels: 1/3, 1, 2.5, 4\nunpaired fermions: 0, 1, 0, 0\nstate at g = 0: 0, 0, 0, 1"
    )
    shells = rgjax.verify(STORED / "certificates" / "shells.json").statement
    assert "pair slots: 3, 2\n" in shells and shells.endswith("unproven state: 2, 0")
    assert "99, and 20 more in the file" in " ".join(
        rgjax.certify(range(120), 0, 1).statement.split()
    )
