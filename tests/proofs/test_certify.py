"""Certificates against exact counts of eigenvalues, mpmath, closed forms and published digits."""

import json
from decimal import Decimal
from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rgjax
from rgjax._proofs import rapidities
from tests import exact
from tests.exact_eigenvalues import characteristic_polynomial, eigenvalues_within
from tests.oracles import certificates, stress


def certified(levels, g, pairs, tmp_path, *, degeneracy=None, model="rational", **more):
    """A certificate whose ball holds an eigenvalue, and which the checker accepts from a file."""
    found = rgjax.certify(levels, g, pairs, degeneracy=degeneracy, model=model, **more)
    polynomial = characteristic_polynomial(levels, g, pairs, degeneracy, model)
    assert eigenvalues_within(polynomial, found.energy, found.radius) >= 1
    assert found.radius < Fraction(1, 10 ** more.get("digits", 30))
    assert rgjax.verify(found.write(tmp_path / "proof", overwrite=True)).text == found.text
    return found


def test_the_count_of_eigenvalues_is_sharp():
    polynomial = characteristic_polynomial([0, 1], Fraction(3, 4), 1)  # Its roots are −1 and 3/2.
    counts = [
        eigenvalues_within(polynomial, x, "1e-40") for x in (-1, "1.5", "-1." + "0" * 38 + "1")
    ]
    assert counts == [1, 1, 0] and eigenvalues_within(polynomial, 0, 2) == 2


@pytest.mark.parametrize("digits", [1, 30, 400, 5000])
def test_two_levels_to_any_number_of_digits(digits):
    found = rgjax.certify(["0.1", Fraction(4, 3)], Decimal("0.7"), 1, digits=digits)
    with mpmath.workdps(digits + 60):
        low, high, g = mpmath.mpf("0.1"), mpmath.mpf(4) / 3, mpmath.mpf("0.7")
        expected = low + high - g - mpmath.hypot(high - low, g)
        numerator, denominator = Decimal(found.energy).as_integer_ratio()
        radius = mpmath.mpf(str(found.radius))
        assert abs(mpmath.mpf(numerator) / denominator - expected) <= radius
        assert radius < abs(expected) * mpmath.mpf(10) ** -digits and found.state_proven


def test_a_float_counts_bit_for_bit():
    as_float, as_text = (rgjax.certify([0, 1], g, 1).energy for g in (0.1, "0.1"))
    assert as_float == rgjax.certify([0, 1], Fraction(0.1), 1).energy != as_text
    assert as_float[:18] == as_text[:18]


def test_levels_that_are_equal_only_as_floats(tmp_path):
    levels = ["1.00000000000000000001", "1", "0"]
    found = certified(levels, "1e-20", 2, tmp_path)
    assert found.state_proven and found.inputs["state"] == [0, 1, 1]


def test_the_rapidities_against_mpmath():
    found = rgjax.certify(range(6), "0.9", 3, digits=50)
    with mpmath.workdps(120):
        listed = [mpmath.mpmathify(x) for x in found.rapidities]

        def equations(*roots):
            field = 1 / mpmath.mpf("0.9")
            pulls = [sum(2 / (y - x) for y in roots if y is not x) for x in roots]
            return [
                field - sum(1 / (2 * z - x) for z in range(6)) + p
                for x, p in zip(roots, pulls, strict=True)
            ]

        expected = mpmath.findroot(equations, [complex(x) for x in found.rapidities])
        assert (
            max(abs(x - y) for x, y in zip(listed, expected, strict=True))
            < found.rapidity_radius
            < 1e-50
        )


@pytest.mark.parametrize(
    ("g", "energy"), [("0.1", "-1604.3376698765155"), ("-1", "-1571.9754425446642")]
)
def test_the_fence_of_the_qb_gsee_benchmark(g, energy):
    # From GitHub: isi-usc-edu/qb-gsee-benchmark, in double precision.
    found = rgjax.certify(np.arange(80) - 39.5, g, 40)
    assert found.state_proven and abs(Decimal(found.energy) - Decimal(energy)) < 1e-12


@pytest.mark.parametrize(
    ("g", "model"), [("2", "rational"), ("-1", "rational"), ("1/2", "hyperbolic")]
)
def test_the_states_are_the_whole_spectrum(g, model, tmp_path):
    levels, labels = [1, 2, 4, 9, 11], exact.configurations([1] * 5, 2)
    found = [certified(levels, g, 2, tmp_path, state=x, model=model) for x in labels]
    trace = -characteristic_polynomial(levels, g, 2, model=model)[9]
    assert abs(sum(Fraction(x.energy) for x in found) - Fraction(str(trace))) < 1e-29
    assert all(x.state_proven for x in found)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 12), min_size=2, max_size=6, unique=True), st.data())
def test_whole_levels_and_simple_couplings_which_often_collide(tmp_path_factory, levels, data):
    state = data.draw(st.lists(st.integers(0, 1), min_size=len(levels), max_size=len(levels)))
    g = data.draw(st.fractions(-3, 3, max_denominator=4))
    model = data.draw(st.sampled_from(["rational", "hyperbolic"]))
    folder = tmp_path_factory.getbasetemp()
    assert certified(levels, g, sum(state), folder, state=state, model=model).state_proven


@pytest.mark.parametrize("slots", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_exact_collisions_are_nudged_and_say_so(slots, tmp_path):
    # All roots of the Moore–Read state are zero, and at 1/g = −1 two are infinite.
    problem = {"degeneracy": [slots] * (6 // slots), "model": "hyperbolic", "digits": 60}
    levels = list(range(1, 1 + 6 // slots))
    collapsed = certified(levels, "1/4", 3, tmp_path, **problem)
    highest = np.clip(3 - slots * np.arange(len(levels)), 0, slots)[::-1]
    infinite = certified(levels, -1, 3, tmp_path, state=highest, **problem)
    assert max(abs(complex(x)) for x in infinite.rapidities) > 1e20
    assert certified(levels, -1, 3, tmp_path, **problem).nudge == "0"
    assert (
        Fraction(collapsed.energy) == 0
        and max(abs(complex(x)) for x in collapsed.rapidities) < 1e-20
    )
    for found in (collapsed, infinite):
        assert 0 < Fraction(found.nudge) < 1e-60 and "beside a collision" in found.statement
        assert found.state_proven == (slots == 1)


def test_a_tight_cluster_needs_ball_arithmetic(tmp_path):
    found = certified([0, 1e-9, 2e-9, 1, 1 + 1e-9], 0.7, 2, tmp_path)
    assert found.state_proven and max(bits for *_, bits in json.loads(found.text)["path"]) > 53


@pytest.mark.slow
def test_what_is_not_proven_is_said(tmp_path):
    shells = certified([0, 1, "2.5"], "0.2", 6, tmp_path, degeneracy=[3, 4, 5])
    at_zero = certified([0, 0.125, 0.25, 0.5], 1, 2, tmp_path, model="hyperbolic")
    hurried = certified(range(6), 1, 3, tmp_path, budget=1e-6)
    for found, cause in (
        (shells, "degenerate levels"),
        (at_zero, "level at zero"),
        (hurried, "budget"),
    ):
        assert found.ok and not found.state_proven
        assert "NOT proven" in found.statement and cause in found.statement
    assert hurried.energy == rgjax.certify(range(6), 1, 3).energy


def test_the_simplest_states(tmp_path):
    assert certified([1, "1/3", 1], 0, 2, tmp_path, digits=3).energy == "2.667"
    assert Fraction(certified([1, 2], 5, 0, tmp_path).energy) == 0
    assert Fraction(certified([0, 1], 1, 2, tmp_path).energy) == 0
    assert Fraction(certified([0, 0], 1, 1, tmp_path, model="hyperbolic").energy) == 0
    assert Fraction(rgjax.certify([1, 2], 1, 0, blocked=[1, 1], model="hyperbolic").energy) == 3
    odd = rgjax.certify([0, 1, 2], "3/2", particles=3)
    assert Fraction(odd.energy) == -1 and odd.inputs["blocked"] == [0, 1, 0] and odd.state_proven


@pytest.mark.slow
def test_without_a_proof_there_is_no_number(monkeypatch):
    monkeypatch.setattr(rapidities, "polished", lambda system, roots, goal: roots + 1e-9)
    with pytest.raises(rgjax.SolveError, match="RAPIDITIES_FAILED"):
        rgjax.certify([0, 1, 3], 0.4, 1)
    found = rgjax.certify([0, 1, 3], 0.4, 1, throw=False)
    assert (found.energy, found.radius, found.state_proven) == ("nan", np.inf, False)
    assert not found.ok and "Nothing is proven" in repr(found)
    with pytest.raises(rgjax.InputError, match="no proof to write"):
        found.write("unused")


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [(0, 0), (0, 1), (0, 2), (1, 3), (8, 4), (8, 5)])
def test_a_slice_of_the_stress_run(family, seed):
    rng = np.random.default_rng(seed)
    case = stress.draw(stress.FAMILIES[family], rng)
    seen = [
        x
        for _, x in certificates.judged(
            stress.hyperbolic(case, rng) if seed % 2 else case, rng, 300
        )
    ]
    assert seen and not [key for x in seen for key in x if key.startswith("WRONG")]
    assert all(x["certified"] and x["state proven"] == x["provable"] for x in seen)


def test_a_certificate_is_a_result(tmp_path):
    found = rgjax.certify(rgjax.presets.picket_fence(4), "0.3", particles=4, digits=400)
    assert jax.tree.map(lambda x: x, found).energy == found.energy
    saved = rgjax.load(path := found.save(tmp_path / "proof"))
    assert saved.energy == found.energy and saved.inputs["g"] == "0.3"
    assert found.to_xarray().rapidities.dims == ("pair",) and rgjax.verify(path).state_proven
    for result in (found, saved):
        with pytest.raises(rgjax.InputError, match=r"use write\(path\)"):
            result.save(tmp_path / "proof.json")
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(rgjax.InputError, match="overwrite=True"):
        found.write(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": [0.1, 0.2]}, "g must be one real number"),
        ({"g": "0,5"}, "finite number such as"),
        ({"g": "1/0"}, "finite number such as"),
        ({"g": float("nan")}, "finite number such as"),
        ({"g": "1e-9999"}, "rescale"),
        ({"levels": [0, 1j]}, r"levels\[1\] must be one real number"),
        ({"levels": [[0, 1], [0, 2]]}, "must be a 1-D array"),
        ({"levels": "tin.txt"}, "read_levels"),
        ({"levels": ["-1", "1"], "model": "hyperbolic"}, "zero or positive"),
        ({"pairs": 3}, "only 2 free pair slots"),
        ({"pairs": 2000, "degeneracy": [2000, 1]}, "limit of 1024"),
        ({"pairs": 900, "degeneracy": [2000, 1], "digits": 10**5}, "fewer digits"),
        ({"digits": 0}, "at least 1"),
        ({"budget": -1}, "budget must be from 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rgjax.InputError, match=message):
        rgjax.certify(**{"levels": [0, 1], "g": 1, "pairs": 1} | change)


def test_it_says_that_it_cannot_be_traced():
    with pytest.raises(rgjax.InputError, match="outside jit"):
        jax.jit(lambda g: rgjax.certify([0, 1], g, 1))(0.5)
