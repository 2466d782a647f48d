"""`solve` under JAX's transformations, outside `jit` and within it."""

import functools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import serialize_executable

import rgjax
from rgjax._runtime import programs
from tests import exact
from tests.command_line import finish, start

LEVELS = np.array([0.3, -0.9, 1.4, 0.8, 2.1, -0.2, 2.9])
SHELL = np.array([0.3, -0.9, 0.8, 0.8, 2.1])


def energy(levels, g=0.45):
    return rgjax.solve(levels, g, 2).energy


def spread(levels, g=0.45):
    return jnp.sum(rgjax.solve(levels, g, 2).occupations ** 2)


def exact_spread(levels, g=0.45):
    return np.sum(exact.diagonalise(levels, g, 2)[1][0] ** 2)


def differences(function, x, step=1e-3):
    """The gradient, by a stencil of fourth order."""
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    rows = [sum(c * function(x + k * step * e) for k, c in stencil.items()) for e in np.eye(len(x))]
    return np.array(rows) / (12 * step)


TRANSFORMATIONS = {
    "vmap": (
        lambda x: jax.vmap(spread)(np.outer([1, 2, 3], x)),
        lambda x: [exact_spread(k * x) for k in (1, 2, 3)],
    ),
    "grad": (jax.grad(spread), functools.partial(differences, exact_spread)),
    "jacfwd": (jax.jacfwd(spread), functools.partial(differences, exact_spread)),
    "hessian": (
        jax.hessian(spread),
        functools.partial(differences, functools.partial(differences, exact_spread)),
    ),
    "vmap of grad": (
        lambda x: jax.vmap(jax.grad(spread))(np.outer([1, 2], x)),
        lambda x: [differences(exact_spread, k * x) for k in (1, 2)],
    ),
    "grad of vmap": (
        jax.grad(lambda x: jax.vmap(spread, (None, 0))(x, np.array([0.3, -0.6])).sum()),
        lambda x: differences(lambda x: exact_spread(x, 0.3) + exact_spread(x, -0.6), x),
    ),
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_a_second_size_is_right_and_compiles_nothing(name):
    function, expected = TRANSFORMATIONS[name]
    compiled = []
    for levels in (LEVELS, LEVELS[:5]):
        np.testing.assert_allclose(function(levels), expected(levels), atol=1e-7)
        compiled.append(programs._executable.cache_info().misses)
    assert compiled[0] == compiled[1]


def test_one_hard_row_of_a_vmap_takes_the_second_engine_alone():
    rows = np.stack([LEVELS[:5], SHELL, np.full(5, np.nan)])
    found = jax.vmap(lambda x: rgjax.solve(x, 0.45, 2))(rows)
    assert found.handed_over.tolist() == [False, True, False]
    assert found.status.tolist() == [0, 0, rgjax.Status.INVALID_INPUT]
    slopes = jax.vmap(jax.grad(spread))(rows)
    np.testing.assert_allclose(
        slopes[:2], [differences(exact_spread, x) for x in rows[:2]], atol=1e-8
    )
    assert np.isnan(slopes[2]).all()


def test_an_empty_batch():
    assert jax.vmap(energy)(np.zeros((0, 5))).shape == (0,)


def test_nested_batches_of_levels_and_unordered_couplings():
    rows, grids = np.stack([LEVELS[:5], SHELL]), np.array([[0.4, -0.3], [0.1, 0.7], [-0.2, -0.6]])
    both = jax.vmap(jax.vmap(energy, (0, None)), (None, 0))
    expected = [[[exact.diagonalise(x, g, 2)[0][0] for g in grid] for x in rows] for grid in grids]
    for function in (both, jax.jit(both)):
        np.testing.assert_allclose(function(rows, grids), expected, atol=1e-11)


def test_a_call_repeats_its_digits_however_often_it_is_made():
    def digits():
        found = rgjax.solve([0.0, 0.7, 1.9], 0.37, 3, degeneracy=[2, 3, 2])
        return np.append(found.occupations, found.energy).tobytes()

    assert len({digits() for _ in range(1100)}) == 1


def test_one_compiled_gradient_serves_both_engines():
    slopes = jax.jit(jax.grad(spread))
    for levels in (LEVELS[:5], SHELL):
        np.testing.assert_allclose(slopes(levels), differences(exact_spread, levels), atol=1e-8)


@pytest.mark.slow
def test_within_a_scan_and_a_checkpoint():
    def total(rows):
        def step(so_far, levels):
            return so_far + jax.checkpoint(spread)(levels), None

        return jax.lax.scan(step, 0.0, rows)[0]

    rows = np.stack([LEVELS[:5], SHELL])
    value, slopes = jax.jit(jax.value_and_grad(total))(rows)
    assert value == pytest.approx(sum(map(exact_spread, rows)), abs=1e-9)
    np.testing.assert_allclose(slopes, [differences(exact_spread, x) for x in rows], atol=1e-8)


def test_a_pull_back_from_outside_jit_works_within_one():
    pull_back = jax.vjp(spread, LEVELS[:5])[1]
    expected = differences(exact_spread, LEVELS[:5])
    np.testing.assert_allclose(jax.jit(lambda x: pull_back(x))(1.0)[0], expected, atol=1e-8)


@pytest.mark.slow
def test_an_exported_program_holds_both_engines():
    exported = jax.export.export(jax.jit(energy))(SHELL)
    assert exported.call(SHELL) == pytest.approx(exact.diagonalise(SHELL, 0.45, 2)[0][0])


SECOND_PROCESS = """
import json, jax, numpy as np, rgjax
from rgjax._runtime import reports
heard, events = [], []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
energy = lambda x: rgjax.solve(x, 0.5, 2).energy
with reports.heard_by(lambda activity, _: heard.append(activity)):
    curvature = jax.hessian(energy)(np.arange(4.0))
slopes = jax.jit(jax.grad(energy))
slopes(np.arange(4.0))
hits = sum(x.endswith("cache_hits") for x in events)
print(json.dumps([heard.count("compiling"), hits, slopes(np.array([0.0, 1, 1, 2])).tolist()]))
"""


@pytest.mark.slow
def test_a_second_process_finds_our_programs_and_the_callers_in_the_two_caches(tmp_path):
    def run():
        folders = {
            "RGJAX_CACHE_DIR": tmp_path / "ours",
            "JAX_COMPILATION_CACHE_DIR": tmp_path / "jax",
        }
        variables = folders | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
        outcome = finish(start("-c", SECOND_PROCESS, **variables))
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    first = run()
    stored = set((tmp_path / "jax").iterdir())
    second = run()
    assert first[0] > 0 == second[0] and second[1] > 0
    assert set((tmp_path / "jax").iterdir()) == stored, "JAX found every program, and added none"
    assert any(path.name.startswith("jit__lambda") for path in stored)
    # The program from JAX's cache still reaches the second engine.
    np.testing.assert_allclose(
        second[2], 2 * exact.diagonalise([0, 1, 1, 2], 0.5, 2)[1][0], atol=1e-9
    )


ELSEWHERE = """
import pickle, sys, jax, numpy as np, rgjax
from jax.experimental import serialize_executable
jax.numpy.linalg.inv(np.eye(2))  # JAX binds LAPACK only when it lowers a call to it.
program = serialize_executable.deserialize_and_load(*pickle.load(open(sys.argv[1], "rb")))
print(program(np.array([0.3, -0.9, 0.8, 0.8, 2.1])))
"""


@pytest.mark.slow
def test_a_compiled_program_runs_in_another_process(tmp_path):
    def fresh(levels):
        return energy(levels)

    # A program that came from JAX's cache would be written without its code.
    fresh.__name__ += str(np.random.default_rng().integers(2**62))
    compiled = jax.jit(fresh).lower(SHELL).compile()
    (tmp_path / "program").write_bytes(pickle.dumps(serialize_executable.serialize(compiled)))
    outcome = finish(start("-c", ELSEWHERE, tmp_path / "program"))
    assert float(outcome.out) == pytest.approx(exact.diagonalise(SHELL, 0.45, 2)[0][0]), outcome.err
