"""Literal figures are what the paper's program (GrzegorzBiskowski/Richardson-solver) prints."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests import exact
from tests.command_line import snapshot

pytest_plugins = ["tests.command_line"]

FENCE = "12 6 1\n", "1 1 1 1 1 1 0 0 0 0 0 0\n"
OSCILLATOR = "10 6 5\r\n", "1 2 3 4 0\r\n1 1 1 1 1 1 0 0 0 0\r\n"


def prepare(init, energies):
    Path("init.txt").write_bytes(init.encode())
    Path("energies.txt").write_bytes(energies.encode())


def table(name):
    return np.loadtxt(name, delimiter=",", skiprows=1)


def last_roots():
    return table("energiesRe.csv")[-1, 1:] + 1j * table("energiesIm.csv")[-1, 1:]


def assert_roots(expected):
    distances = np.abs(last_roots()[:, None] - np.array(expected))
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 2e-4


def with_conjugates(*roots):
    return [*roots, *np.conj(roots)]


def test_picket_fence_fills_the_six_files(cli):
    prepare(*FENCE)
    cli("legacy .")
    assert_roots(with_conjugates(-0.67586 + 6.75488j, -2.71295 + 2.15417j, 3.70725 + 12.0667j))
    for name in ("energiesRe", "energiesIm"):
        assert Path(f"{name}.csv").read_text().startswith("g,E0,E1,E2,E3,E4,E5\n0.005,")
        assert np.array_equal(np.loadtxt(f"{name}.txt"), table(f"{name}.csv"))
    lambdas = table("lambdas.csv")
    assert lambdas.shape == (300, 13)
    np.testing.assert_allclose(lambdas[:, 0], np.linspace(0.005, 1.5, 300))
    np.testing.assert_allclose(lambdas[-1, [1, 6, 12]], [0.655193, 0.516068, 0.344807], atol=1e-6)
    assert re.match(r"0\.005\t\(0\.99815\d*,0\)\t(\S+\t){11}\n\n", Path("Lambdas.txt").read_text())

    before = snapshot(".")
    assert "--overwrite" in cli("legacy .", status=2).err
    assert snapshot(".") == before


def test_excited_state(cli):
    prepare("12 6 1", "1 0 " * 6)
    cli("legacy .")
    assert_roots([4.20932, 8.20908, 12.2083, -0.746249, 16.1969, 20.1347])


@pytest.mark.slow
def test_degenerate_levels_are_split_unless_exact_is_asked_for(cli):
    prepare(*OSCILLATOR)
    true = exact.diagonalise([1, 2, 3, 4], 1.5, 6, [1, 2, 3, 4])[0][0]
    out = cli("legacy .").out
    assert_roots(with_conjugates(-3.89484 + 2.19292j, 1.42153 + 11.3332j, -2.30321 + 6.64631j))
    assert f"exact energy at g = 1.5: {true:.11g}" in out
    assert float(re.search(r"up to (\S+) from the exact", out)[1]) >= last_roots().real.sum() - true

    assert "splitting" not in cli("legacy . --exact --overwrite").out
    assert last_roots().sum() == pytest.approx(true, abs=1e-7)
    poles = np.repeat([2, 4, 6, 8], [1, 2, 3, 4])
    lambdas = 1.5 * (1 / (poles[:, None] - last_roots())).sum(axis=1)
    np.testing.assert_allclose(table("lambdas.csv")[-1, 1:], lambdas.real, atol=1e-7)


@pytest.mark.parametrize(
    ("init", "energies", "message"),
    [
        ("12 6 5", "1 2 3 0 0\n" + FENCE[1], "not its occupation; it adds up to 6"),
        ("12 6", FENCE[1], "must hold 3 integers"),
        ("12 6 9", FENCE[1], "type must be from 0 to 5"),
        ("12 13 1", FENCE[1], "13 pairs do not fit"),
        ("12 5 1", FENCE[1], "6 ones, for 5 pairs"),
        ("12 6 1", "1 1 1", "needs 12 zeros and ones"),
        ("2 2 1", "2 0", "must be zeros and ones"),
        ("12 six 1", FENCE[1], "init.txt, line 1: 'six'"),
        ("99999 1 1", "1", "from 1 to 4096"),
    ],
)
def test_what_the_original_turns_into_nan_is_refused(cli, init, energies, message):
    prepare(init, energies)
    assert message in cli("legacy .", status=2).err
    assert len(snapshot(".")) == 2
