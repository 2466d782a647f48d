"""Each solver on the card, against exact diagonalisation or the host. The most basic come first."""

import json
import os
import sys

import jax
import numpy as np
import pytest

import rgjax
from tests import cards, exact
from tests.command_line import finish, start
from tests.oracles import stress

RANDOM = np.random.default_rng(0)
FENCES = np.arange(8) + RANDOM.uniform(-0.25, 0.25, (200, 8))
SHELLS, SLOTS = np.array([0, 0.3, 1.8, 1.9]) + RANDOM.uniform(0, 0.01, (200, 4)), [4, 3, 2, 1]
GRID, PAIRS = np.linspace(-0.9, 1.5, 12), 4
ENGINES = {"lambda": (FENCES, None), "rapidity": (SHELLS, SLOTS)}
# It sweeps twice, since a program that XLA replays as a graph takes another path from then on.
IN_A_NEW_PROCESS = """
import json, sys
from tests import cards
if sys.argv[1] == "True":
    cards.install_stand_in()
cards.install_hooks()
import jax, numpy as np, rgjax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
levels = np.array(json.loads(sys.argv[2]))
with cards.recording() as record:
    found = [rgjax.sweep(levels, 0.5, 1, method="lambda", devices=[cards.gpu()]) for _ in range(2)]
print(json.dumps({
    "energies": [np.asarray(x.energy).tolist() for x in found],
    "compilations": sum("backend_compile" in name for name in events),
    "platforms": list(record.solver_platforms()),
}))
"""


def diagonalised(spectra, grid, slots=None):
    """The ground states' energies [B, G] and occupations [B, G, L]."""
    found = [[exact.diagonalise(x, g, PAIRS, slots) for g in grid] for x in spectra]
    return [np.array([[point[field][0] for point in row] for row in found]) for field in (0, 1)]


def assert_close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=False)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sweep_with_its_rapidities(on_the_card, engine):
    (levels, slots), keep = ENGINES[engine], ("occupations", "rapidities")
    # For repulsion, the state that starts lowest need not stay so.
    grid = np.abs(GRID)
    energy, occupations = diagonalised(levels, grid, slots)
    for _ in range(2):
        found = rgjax.sweep(levels, grid, PAIRS, degeneracy=slots, keep=keep, method=engine)
        assert np.all(found.ok)
        assert_close(found.energy, energy, 1e-9)
        assert_close(found.occupations, occupations, 1e-7)
        assert_close(np.sum(np.asarray(found.rapidities), axis=-1), energy, 1e-6)
    for row, roots in zip(levels, np.asarray(found.rapidities), strict=True):
        assert exact.richardson_residual(row, grid[-1], roots[-1], slots) < 1e-7


def test_a_second_process_loads_its_program_from_the_cache(tmp_path, pytestconfig):
    levels = FENCES[:8, :3]
    arguments = str(pytestconfig.getoption("stand_in")), json.dumps(levels.tolist())
    variables = {"RGJAX_CACHE_DIR": tmp_path, "JAX_COMPILATION_CACHE_DIR": None}
    variables["PYTHONPATH"] = os.pathsep.join(sys.path)
    runs = []
    for _ in range(2):
        process = start("-c", IN_A_NEW_PROCESS, *arguments, JAX_PLATFORMS=None, **variables)
        outcome = finish(process, seconds=120)
        assert outcome.status == 0, outcome.err
        runs.append(json.loads(outcome.out))
    first, second = runs
    assert first["platforms"] == second["platforms"] == ["gpu"]
    assert first["compilations"] > 0 and second["compilations"] == 0
    assert second["energies"] == first["energies"]
    assert_close(
        second["energies"], 2 * [[exact.diagonalise(x, 0.5, 1)[0][0] for x in levels]], 1e-10
    )


@pytest.mark.parametrize(("engine", "transform"), [("lambda", jax.jit), ("rapidity", lambda f: f)])
def test_derivatives(on_the_card, engine, transform):
    levels, slots = ENGINES[engine]
    levels, step = levels[:16], 1e-5

    def squares(x):
        found = rgjax.sweep(x, 0.4, PAIRS, degeneracy=slots, keep="occupations", method=engine)
        return (found.occupations**2).sum()

    def expected(x):
        return np.sum(diagonalised(x, [0.4], slots)[1] ** 2, axis=(1, 2))

    moves = step * np.eye(levels.shape[1])
    slopes = np.transpose([expected(levels + dx) - expected(levels - dx) for dx in moves]) / (
        2 * step
    )
    gradient = transform(jax.grad(squares))(cards.on_gpu(levels))
    assert_close(gradient, slopes, 1e-6)
    cards.assert_mixes_with_the_card(gradient)


def test_the_minimiser(on_the_card):
    found = rgjax.yang_yang.minimise(FENCES[:32], 0.7, PAIRS)
    assert_close(found.energy, diagonalised(FENCES[:32], [0.7])[0][:, 0], 1e-9)


def test_many_levels_agree_with_the_host():
    """At this size, the factorisations go to the card's library."""
    levels = np.arange(48) + np.random.default_rng(1).uniform(-0.25, 0.25, (32, 48))
    found = {}
    for device in (cards.gpu(), cards.host()):
        with cards.recording() as record:
            swept = rgjax.sweep(levels, GRID, 24, method="lambda", devices=[device], throw=True)
        assert record.solver_platforms() == {device.platform}
        found[device.platform] = np.asarray(swept.energy), np.asarray(swept.error)
    assert np.all(np.abs(found["gpu"][0] - found["cpu"][0]) <= found["gpu"][1] + found["cpu"][1])


@pytest.mark.parametrize("family", [stress.Family(6, 3, 1, 1), stress.Family(3, 4, 60, 1)], ids=str)
def test_a_part_of_the_stress_run(family):
    """Only the problems with one coupling, so that they share their programs."""
    cases = [stress.draw(family, np.random.default_rng([0, index])) for index in range(100)]
    total = stress.Verdict()
    with cards.recording() as record, jax.default_device(cards.gpu()):
        for case in cases:
            if len(case.g) == 1:
                total.add(stress.check(case))
    assert record.solver_platforms() == {"gpu"}
    assert total.passed and total.states > 500 and total.handed_over, str(total)
