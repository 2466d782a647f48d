import jax
import numpy as np
import pytest

import rgjax

GOOD = {"levels": [0.0, 1.0, 2.0], "g": 0.5, "pairs": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": [0, np.nan, 2]}, r"levels\[1\] is nan"),
        ({"levels": [0, 1e200, 2]}, "levels must be below 1e150"),
        ({"levels": [0, 1j, 2]}, "levels must be real"),
        ({"levels": [[0, 1], [2, 3]]}, "levels must be a 1-D array"),
        ({"levels": [[0, 1], [2]]}, "levels must be a rectangular"),
        ({"levels": "abc"}, "levels must hold numbers"),
        ({"levels": []}, "levels is empty"),
        ({"levels": np.arange(4097)}, "4097 entries, above the limit of 4096"),
        ({"g": np.inf}, "g must be finite"),
        ({"g": []}, "g is empty"),
        ({"g": [[1]]}, "g must be a number or a 1-D array"),
        ({"pairs": 4}, "pairs is 4, but the levels have only 3"),
        ({"pairs": -1}, "pairs must be a non-negative integer"),
        ({"pairs": 1.5}, "pairs must be an integer"),
        ({"state": [1, 0, 0]}, "state adds up to 1, but pairs is 2"),
        ({"state": [2, 0, 0]}, r"state\[0\] is 2, more than that level's 1"),
        ({"state": [1, 1]}, r"state has shape \(2,\)"),
        ({"degeneracy": [1, 1.5, 1]}, r"degeneracy\[1\] is 1.5"),
        ({"blocked": [0, 2, 0]}, r"blocked\[1\] is 2"),
        ({"blocked": [1, 1, 0]}, "only 1 free pair slots"),
        ({"method": "newton"}, "method must be one of"),
        ({"root_finder": "eig"}, "root_finder must be one of"),
        ({"imaginary_splitting": 0}, "imaginary_splitting must be positive"),
    ],
)
def test_solve_names_the_argument_and_the_cause(change, message):
    with pytest.raises(rgjax.InputError, match=message):
        rgjax.solve(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": [[[0, 1, 2]]]}, "levels must be a 1-D array or a 2-D array"),
        ({"keep": ["energies"]}, "keep must be one of"),
        ({"state": [[1, 1, 0], [1, 1, 1]]}, r"state\[1\] adds up to 3"),
        ({"devices": []}, "devices must be a non-empty sequence"),
    ],
)
def test_sweep_does_too(change, message):
    with pytest.raises(rgjax.InputError, match=message):
        rgjax.sweep(**GOOD | {"levels": [[0, 1, 2]] * 2} | change)


def test_pairs_must_be_static():
    with pytest.raises(rgjax.InputError, match="static"):
        jax.jit(rgjax.solve)(*GOOD.values())


def test_bad_traced_values_fail_their_own_points():
    def solve(state, g):
        return rgjax.solve(GOOD["levels"], g, 2, state=state, method="lambda")

    states = np.array([[1, 1, 0], [1, 1, 1], [2, 0, 0], [0.5, 0.5, 1], [1, 1, 0]])
    found = jax.jit(jax.vmap(solve))(states, np.array([0.5] * 4 + [np.nan]))
    assert found.status.tolist() == [rgjax.Status.OK] + [rgjax.Status.INVALID_INPUT] * 4
    assert np.isfinite(found.energy).tolist() == found.ok.tolist()


def test_64_bit_mode_must_be_on():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="64-bit"):
        rgjax.solve(**GOOD)
