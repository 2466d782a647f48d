"""The checker rejects what is false by its proof, and what is damaged before any work."""

import json
import random
from fractions import Fraction

import numpy as np
import pytest
from flint import ctx, fmpq

import rgjax
from rgjax._checker import claim, label
from tests import exact, labelled_states
from tests.command_line import ROOT, finish, start
from tests.test_imports import imports

LEVELS, G = ["0.5", "1.5", "2.5", "3.5", "4.7", "5.5"], "1.3"


def document(**more):
    return json.loads(rgjax.certify(**{"levels": LEVELS, "g": G, "pairs": 3} | more).text)


def verified(entries, tmp_path, *, seal=True):
    """With `seal`, the checksum is made anew, and only the proof itself can object."""
    entries = entries | {"sha256": claim.checksum(entries)} if seal else entries
    (tmp_path / "proof.json").write_text(json.dumps(entries))
    return rgjax.verify(tmp_path / "proof.json")


def with_digit_changed(text, place):
    return f"{text[:place]}{(int(text[place]) + 3) % 10}{text[place + 1 :]}"


def test_every_changed_digit_of_the_energy_is_rejected(tmp_path):
    good = document()
    assert verified(good, tmp_path).state_proven
    for place in (k for k, x in enumerate(good["energy"]) if x.isdigit()):
        with pytest.raises(rgjax.SolveError, match="energy is not within its radius"):
            verified(good | {"energy": with_digit_changed(good["energy"], place)}, tmp_path)


def changed_root(good):
    (real, imaginary), *rest = good["rapidities"]
    return {"rapidities": [[with_digit_changed(real, len(real) - 5), imaginary], *rest]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (changed_root, "Bethe equations"),
        (lambda x: {"levels": ["0.5" + "0" * 40 + "1", *LEVELS[1:]]}, "Bethe equations"),
        (lambda x: {"g": "1.3" + "0" * 40 + "1"}, "Bethe equations"),
        (lambda x: {"model": "hyperbolic"}, "Bethe equations"),
        (lambda x: {"degeneracy": [1, 1, 1, 1, 1, 2]}, "Bethe equations"),
        (lambda x: {"rapidities": x["rapidities"][:1] * 3}, "Bethe equations"),
        (lambda x: {"rapidity_radius": "10", "radius": "100"}, "Bethe equations"),
        (lambda x: {"rapidity_radius": "-" + x["rapidity_radius"]}, "Bethe equations"),
        (lambda x: {"rapidities": x["rapidities"][1:]}, "for each pair"),
        (lambda x: {"nudge": "-1"}, "a nudge from 0"),
        (lambda x: {"g": "0"}, "at g = 0"),
        (lambda x: {"radius": "1e-40"}, "not within its radius"),
        (lambda x: {"state": [1, 1, 0, 1, 0, 0]}, "another state|cannot be followed"),
        (lambda x: {"path": x["path"][-1:]}, "cannot be followed"),
        (lambda x: {"path": x["path"][:-1]}, "a path to its coupling"),
        (lambda x: {"path": [["1", 1000, 2**20]]}, "would take longer"),
    ],
)
def test_a_false_claim_is_rejected(change, message, tmp_path):
    wrong = (good := document()) | change(good)
    with pytest.raises(rgjax.SolveError, match="checksum"):
        verified(wrong, tmp_path, seal=False)
    with pytest.raises(rgjax.SolveError, match=message):
        verified(wrong, tmp_path)


@pytest.mark.parametrize("model", ["rational", "hyperbolic"])
def test_no_state_passes_for_another_on_that_ones_own_path(model, tmp_path):
    # The middle two states of the rational fence have one energy.
    labels = exact.configurations([1] * 4, 2)
    proofs = [document(levels=[1, 2, 3, 4], pairs=2, state=x, model=model) for x in labels]
    for own in proofs:
        for other in (x for x in proofs if x is not own):
            with pytest.raises(rgjax.SolveError, match="another state"):
                verified(own | {"state": other["state"], "path": other["path"]}, tmp_path)


def test_the_nudge_counts_in_the_radius(tmp_path):
    # These rapidities are right at 2.6 (1 − 1/2), but their sum is not the energy at 2.6.
    with pytest.raises(rgjax.SolveError, match="not within its radius"):
        verified(document() | {"g": "2.6", "nudge": "1/2", "state_proven": False}, tmp_path)


@pytest.mark.parametrize("bits", [53, 128])
@pytest.mark.parametrize("seed", range(4))
def test_a_tube_that_holds_contains_the_labelled_state(seed, bits):
    """Stretches of low order and any length, against the charges of diagonalisation."""
    rng, labels = np.random.default_rng(seed), exact.configurations([1] * 5, 2)
    levels, slots, row = np.cumsum(rng.integers(1, 4, 5)) * 1.0, np.ones(5, int), rng.integers(10)
    counts = [1] * 5, [0] * 5, labels[row].tolist()
    g = (-1) ** seed * 3
    with ctx.workprec(128):
        charges = label.Charges(
            claim.sector("rational", [fmpq(int(x)) for x in levels], *counts), fmpq(g)
        )
    tubes, refused = [charges.start], 0
    for _ in range(40):
        share = tubes[-1].share + fmpq(int(2 ** rng.uniform(3, 12)), 512)
        new = charges.advanced(tubes[-1], claim.Stretch(share, int(rng.integers(2, 5)), bits))
        tubes, refused = tubes + [new] * new.holds, refused + (not new.holds)
    assert refused > 3 and len(tubes) > 5
    gaps = np.subtract.outer(levels, levels) + np.diag([np.inf] * 5)
    products = exact.spin_products([1] * 5, 2)[1]
    for tube in tubes[1:]:
        own = g * float(Fraction(str(tube.share)))
        vector = labelled_states.eigenvectors(levels, own, 2, slots)[:, row]
        lambdas = vector**2 @ labels - own * np.sum(
            (products @ vector @ vector - 0.25) / gaps, axis=1
        )
        assert abs(tube.centre.astype(float) - lambdas).max() <= float(tube.inner) + 1e-10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "later rgjax"),
        ({"format": "other"}, "does not say"),
        ({"energy": 1.5}, "in quotes"),
        ({"energy": "1e9999999999"}, "in quotes"),
        ({"levels": LEVELS[1:]}, "wrong length"),
        ({"levels": "0.5"}, "not a list"),
        ({"state": [2, 1, 0, 0, 0, 0]}, "does not fit"),
        ({"state": [True, 1, 1, 0, 0, 0]}, "whole number"),
        ({"bits": 10**12}, "whole number"),
        ({"rapidities": [["0", "1"]] * 2000}, "at most 1024"),
        ({"path": [None]}, "wrong length"),
        ({"model": []}, "neither"),
    ],
)
def test_an_entry_of_the_wrong_kind(change, message, tmp_path):
    with pytest.raises(rgjax.InputError, match=message):
        verified(document() | change, tmp_path)


def test_a_missing_entry(tmp_path):
    for name in document().keys() - {"sha256", "rgjax_version"}:
        with pytest.raises(rgjax.InputError, match="damaged"):
            verified({key: x for key, x in document().items() if key != name}, tmp_path)


def test_damaged_and_oversized_files(tmp_path):
    text, path = rgjax.certify(LEVELS, G, 3).text.encode(), tmp_path / "proof"
    other = rgjax.solve([0, 1], 0.5, 1).save(tmp_path / "solution").read_bytes()
    for content in (b"", text[:-20], b"[" * 10**6, b"\xff" + text, b"1" * 10**4, other, other[9:]):
        path.write_bytes(content)
        with pytest.raises(rgjax.InputError, match="is damaged, or is no"):
            rgjax.verify(path)
    with path.open("wb") as stream:
        stream.truncate(2**30)
    with pytest.raises(rgjax.InputError, match="larger than any certificate"):
        rgjax.verify(path)
    with pytest.raises(rgjax.InputError, match="cannot read"):
        rgjax.verify(tmp_path / "absent")
    rng = random.Random(0)
    for place in rng.sample([k for k, x in enumerate(text) if not chr(x).isspace()], 100):
        path.write_bytes(
            text[:place] + bytes([text[place] ^ 1 << rng.randrange(8)]) + text[place + 1 :]
        )
        with pytest.raises((rgjax.InputError, rgjax.SolveError)):
            rgjax.verify(path)


def test_the_checker_shares_no_code_with_the_solvers(tmp_path):
    graph = {name: own for name, own in imports(ROOT).items() if name.startswith("rgjax._checker")}
    assert len(graph) > 3 and set().union(*graph.values()) <= graph.keys()
    path = rgjax.certify(LEVELS, G, 3).write(tmp_path / "proof")
    program = (
        "import sys, rgjax._cli; rgjax._cli.execute(sys.argv[1:]); print('jax' in sys.modules)"
    )
    printed = finish(start("-c", program, "verify", str(path))).out.split("\n")
    assert (printed[0], printed[-2]) == ("VERIFIED", "False")


@pytest.mark.parametrize("name", ["clusters", "collision", "shells"])
def test_a_certificate_of_format_1_still_holds(name):
    """These files stand for users' own, so never write them again."""
    found = rgjax.verify(ROOT / "tests" / "format-1" / "certificates" / f"{name}.json")
    assert found.ok and found.state_proven == (name != "shells")
