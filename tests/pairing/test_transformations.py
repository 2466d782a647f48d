"""Transformed calls use the shared programs, and a caller's `jit` holds as little as it can."""

import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import rgjax
from rgjax._runtime import programs, shared
from rgjax._runtime.operations import Axes
from rgjax._runtime.shared import UnderJit, Usage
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


@pytest.fixture
def asked(monkeypatch):
    """What was asked of the store of programs, whether or not it was compiled before."""
    seen, executable = [], programs._executable

    def record(*kind):
        seen.append(kind)
        return executable(*kind)

    record.cache_info, record.cache_clear = executable.cache_info, executable.cache_clear
    monkeypatch.setattr(programs, "_executable", record)
    return seen


def reaches_second_engine(asked):
    return any("method='rapidity'" in repr(kind[1]) for kind in asked)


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
def test_two_sizes_share_their_programs_and_leave_the_second_engine_alone(name, asked):
    function, expected = TRANSFORMATIONS[name]
    programs._tally.cache_clear()
    used = []
    for levels in (LEVELS, LEVELS[:5]):
        asked.clear()
        np.testing.assert_allclose(function(levels), expected(levels), atol=1e-7)
        assert not reaches_second_engine(asked)
        used.append(set(asked))
    assert used[0] and used[0] == used[1]


def test_one_hard_row_of_a_vmap_takes_the_second_engine_alone(asked):
    rows = np.stack([LEVELS[:5], SHELL, np.full(5, np.nan)])
    found = jax.vmap(lambda x: rgjax.solve(x, 0.45, 2))(rows)
    assert found.handed_over.tolist() == [False, True, False] and reaches_second_engine(asked)
    assert found.status.tolist() == [0, 0, rgjax.Status.INVALID_INPUT]
    slopes = jax.vmap(jax.grad(spread))(rows)
    np.testing.assert_allclose(
        slopes[:2], [differences(exact_spread, x) for x in rows[:2]], atol=1e-8
    )
    assert np.isnan(slopes[2]).all()


def test_an_empty_batch():
    assert jax.vmap(energy)(np.zeros((0, 5))).shape == (0,)


def test_a_derivative_that_is_taken_often_gets_a_program_of_its_own_shape(monkeypatch, asked):
    monkeypatch.setattr(shared, "_REPAYS_TUNING", 2 * 16**2)
    programs._tally.cache_clear()
    efforts = []
    for _ in range(3):
        asked.clear()
        np.testing.assert_allclose(
            jax.grad(spread)(LEVELS), differences(exact_spread, LEVELS), atol=1e-8
        )
        efforts += [kind[-1].name for kind in asked if "_from_lambdas" in repr(kind[1])]
    assert efforts == ["LEAST", "LEAST", "LITTLE"]


def test_under_jit_the_second_engine_is_compiled_when_a_point_needs_it(asked):
    slopes = jax.jit(jax.grad(spread))
    for levels, needs_it in ((LEVELS[:5], False), (SHELL, True)):
        np.testing.assert_allclose(slopes(levels), differences(exact_spread, levels), atol=1e-8)
        assert reaches_second_engine(asked) == needs_it


def test_a_pull_back_from_outside_jit_works_within_one():
    pull_back = jax.vjp(spread, LEVELS[:5])[1]
    expected = differences(exact_spread, LEVELS[:5])
    np.testing.assert_allclose(jax.jit(lambda x: pull_back(x))(1.0)[0], expected, atol=1e-8)


def test_within_a_shard_map():
    mesh, rows = Mesh(np.array(jax.devices()[:1]), ("rows",)), PartitionSpec("rows")
    sharded = jax.shard_map(
        jax.vmap(energy), mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False
    )
    assert jax.jit(sharded)(SHELL[None]) == pytest.approx(exact.diagonalise(SHELL, 0.45, 2)[0][0])


@pytest.mark.slow
def test_an_exported_program_holds_both_engines():
    exported = jax.export.export(jax.jit(energy))(SHELL)
    assert "rgjax_host_call" not in exported.mlir_module()
    assert exported.call(SHELL) == pytest.approx(exact.diagonalise(SHELL, 0.45, 2)[0][0])


def test_a_variable_keeps_everything_in_the_callers_program(monkeypatch):
    def calls_out(setting):
        monkeypatch.setenv("RGJAX_INLINE", setting)
        return "rgjax_host_call" in jax.jit(lambda x: energy(x)).lower(SHELL).as_text()

    assert calls_out("0") and not calls_out("1")
    with pytest.raises(rgjax.InputError, match="RGJAX_INLINE must be 0 or 1"):
        calls_out("yes")
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    assert not calls_out("0")


def cubes(x):
    return x**3


def run_apart(function, x):
    usage = Usage("LL", {}, UnderJit.APART_IF_REACHED)
    return shared.call(function, {}, {"x": (x, "L")}, Axes("L"), usage, needed=x[0] > 0)


def test_what_is_not_needed_is_zero_and_is_not_traced():
    def refuse(x):
        raise ZeroDivisionError("it was traced")

    for function in (functools.partial(run_apart, refuse), jax.jit(lambda x: run_apart(refuse, x))):
        assert not function(-np.ones(3)).any()
        with pytest.raises(Exception, match="it was traced"):
            function(np.ones(3)).block_until_ready()


def test_a_part_that_runs_apart_has_derivatives_of_any_order():
    def third(x):
        return jax.grad(jax.jacfwd(jax.grad(lambda x: run_apart(cubes, x[None])[0])))(x)

    assert jax.jit(jax.vmap(third))(np.array([2.0, 5.0])).tolist() == [6, 6]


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
from rgjax._runtime import ffi
assert ffi.is_available()
program = serialize_executable.deserialize_and_load(*pickle.load(open(sys.argv[1], "rb")))
program(np.ones(3)).block_until_ready()
"""


def test_a_compiled_program_in_another_process_says_what_it_lacks(tmp_path):
    compiled = jax.jit(lambda x: run_apart(cubes, x)).lower(np.ones(3)).compile()
    (tmp_path / "program").write_bytes(programs._serialised(compiled))
    outcome = finish(start("-c", ELSEWHERE, tmp_path / "program"))
    assert outcome.status == 1 and "compile it with RGJAX_INLINE=1" in outcome.err
