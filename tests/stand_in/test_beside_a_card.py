"""What the mere presence of a card can break, and that the stand-in would show it."""

import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgjax
from tests import cards, exact
from tests.command_line import finish, start
from tests.stand_in import calls
from tests.stand_in.calls import CALLS, LEVELS, PAIRS, G

MANY = LEVELS + np.random.default_rng(0).uniform(-0.2, 0.2, (300, 4))
OUT_OF_MEMORY = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8589934592 bytes."
WEAK, OTHER_WEAK = 1e-5, 5e-5
WITHOUT_A_CPU = f"""
from tests import cards
cards.install_stand_in()
import jax, numpy as np, pytest, rgjax
pytest.raises(RuntimeError, cards.host)
def overlap(levels, g):
    return rgjax.overlap(levels, g, {PAIRS}, other_g={OTHER_WEAK}, other_state=[1, 0, 1, 0]).value
print(np.append(*jax.grad(overlap, (0, 1))(np.array({LEVELS.tolist()}), {WEAK})).tolist())
"""


def test_the_stand_in_is_the_default_device_and_does_not_mix_with_the_host():
    assert jax.default_backend() == cards.gpu().platform == "gpu"
    assert jnp.zeros(4).devices() == {cards.gpu()} != {cards.host()}
    with pytest.raises(ValueError, match="incompatible devices"):
        cards.assert_mixes_with_the_card(jax.device_put(LEVELS, cards.host()))


def test_the_record_sees_each_use_of_the_card_and_none_of_the_host():
    on_host = jax.device_put(LEVELS, cards.host())
    halved = jax.jit(lambda x: jax.lax.while_loop(lambda x: x[0] > 1e-3, lambda x: x / 2, x))
    compiled = halved.lower(LEVELS).compile()
    for use in 2 * [halved, compiled, jnp.asarray, lambda _: jax.device_put(on_host, cards.gpu())]:
        with cards.recording() as record:
            use(LEVELS)
        assert record.on_card()
        assert record.solver_platforms() == ({"gpu"} if use in (halved, compiled) else set())
    with cards.recording() as record, jax.default_device(cards.host()):
        halved(jnp.asarray(LEVELS))
    assert record.on_card() == [] and record.solver_platforms() == {"cpu"}


def lowest_of(matrix):
    return np.linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize("place", [np.asarray, cards.on_gpu], ids=["numpy", "committed"])
def test_a_hamiltonian_is_made_and_exported(place):
    import openfermion

    hamiltonian = rgjax.Hamiltonian(place(LEVELS), place(np.full((4, 4), G)))
    hamiltonian.to_fcidump("FCIDUMP", pairs=PAIRS)
    fermions = openfermion.get_sparse_operator(hamiltonian.to_openfermion(PAIRS))
    paired = [n for n in range(16) if n.bit_count() == PAIRS]
    energies = [
        lowest_of(hamiltonian.to_sparse(PAIRS).toarray()),
        lowest_of(hamiltonian.to_qiskit(PAIRS).to_matrix()[np.ix_(paired, paired)]),
        lowest_of(openfermion.jw_number_restrict_operator(fermions, 4).toarray()),
        rgjax.variational(rgjax.read_hamiltonian(Path("FCIDUMP")), 4).energy,
    ]
    np.testing.assert_allclose(energies, calls.energy(LEVELS), rtol=0, atol=1e-7)


def test_grad_of_overlap_takes_an_array_that_is_committed_to_the_card():
    calls.assert_slopes("overlap", jax.grad(CALLS["overlap"])(cards.on_gpu(LEVELS)), LEVELS)


@pytest.mark.parametrize("place", [np.asarray, cards.on_gpu], ids=["numpy", "committed"])
def test_a_gradient_updates_parameters_on_the_card(place):
    gradient = jax.grad(CALLS["thermal"])(place(LEVELS))
    stepped = cards.on_gpu(LEVELS) - gradient
    assert stepped.devices() == {cards.gpu()}
    calls.assert_slopes("thermal", LEVELS - np.asarray(stepped), LEVELS)


@pytest.mark.parametrize(("named", "default"), [(cards.gpu, None), (cards.host, cards.gpu)])
def test_sweep_runs_on_its_devices_under_grad(named, default):
    def total(x):
        return rgjax.sweep(x, G, PAIRS, devices=[named()]).energy.sum()

    with cards.recording() as record, jax.default_device(default and default()):
        gradient = jax.grad(total)(calls.BATCH)
    np.testing.assert_allclose(gradient, [2 * calls.occupations(x) for x in calls.BATCH], atol=1e-7)
    assert record.solver_platforms() == {named().platform}


def test_a_sample_sends_no_small_batch_to_the_card(monkeypatch):
    """The sample is large, but its few distinct states would not repay one launch."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    with cards.recording() as record:
        found = rgjax.thermal(LEVELS, G, 4, calls.TEMPERATURE, samples=2048)
    assert found.sampled
    assert abs(found.energy - calls.thermal_energy(LEVELS)) <= 5 * found.energy_error + 1e-9
    assert record.solver_platforms() == {"cpu"}


def largest_argument(program):
    return max(map(np.size, program.arguments))


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_a_block_that_runs_out_of_memory_is_made_smaller(kind):
    """JAX raises the first kind at a program's first call, and the second at later ones."""
    tried = []

    def refuse_the_first_size(program):
        if program.platform == "gpu" and program.is_solver:
            tried.append(largest_argument(program))
            if tried[-1] >= tried[0]:
                raise kind(OUT_OF_MEMORY)

    with cards.recording(refuse_the_first_size) as record:
        found = rgjax.sweep(MANY, G, PAIRS, devices=[cards.gpu()])
    assert record.solver_platforms() == {"gpu"} and min(tried) < tried[0]
    expected = [exact.diagonalise(x, G, PAIRS)[0][0] for x in MANY]
    np.testing.assert_allclose(found.energy, expected, rtol=0, atol=1e-10)


def test_another_value_error_is_not_taken_for_lack_of_memory():
    def fail(program):
        if program.is_solver:
            raise ValueError("INVALID_ARGUMENT: something else")

    with cards.recording(fail), pytest.raises(ValueError, match="something else"):
        rgjax.sweep(MANY, G, PAIRS, devices=[cards.gpu()])


def test_grad_of_overlap_at_weak_coupling_needs_no_cpu_backend():
    """As with JAX_PLATFORMS=cuda, under which JAX cannot call back to the host."""
    outcome = finish(start("-c", WITHOUT_A_CPU, JAX_PLATFORMS=cards.STAND_IN))
    assert outcome.status == 0, outcome.err
    # To first order in the couplings, the overlap is (g − other g)/(2ε_2 − 2ε_1).
    gap = 2 * (LEVELS[2] - LEVELS[1])
    slope = 2 * (WEAK - OTHER_WEAK) / gap**2
    np.testing.assert_allclose(json.loads(outcome.out), [0, slope, -slope, 0, 1 / gap], 1e-3, 1e-6)
