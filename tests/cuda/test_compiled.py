"""The programs that eager calls would run on a GPU, compiled for CUDA. These are counts, not times.

`make test-cuda` installs the plugin and the assembler, and runs this folder in its own process.
"""

import collections
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import rgjax
from experiments import cuda_model, stand_in
from experiments.gpu_cost import SWEEPS
from rgjax._numerics.trees import put

pytest_plugins = ["tests.command_line"]

LARGE_RISE = 1.25
SMALL_CARD = 0.75 * 8e9
# For 128 spectra: the kernels that are launched in all, and the stalls.
COUNTS = {
    "fence-12": (1286, 68),
    "rapidities-12": (3522, 360),
    "shells": (9941, 335),
    "fence-64": (2512, 88),
    "poisson-32": (39995, 1076),
    "hyperbolic-12": (1640, 80),
    "shell-rapidities": (23105, 1498),
}


def launches_in_one_turn(compiled):
    """With one turn of each loop whose length depends on the data, and all turns of the others."""
    return cuda_model.cost_of(compiled.as_text(), lambda _: 1).launches


@pytest.mark.parametrize("name", COUNTS)
def test_kernels_are_few_and_no_loop_grows_with_the_batch(name):
    workload = SWEEPS[name]
    levels = workload.spectra(128 * workload.weight)
    with stand_in.as_gpu(SMALL_CARD) as recorded:
        assert workload.sweep(levels, devices=[stand_in.STAND_IN]).ok.all()
    cost = sum((program.cost() for program in recorded.values()), cuda_model.Cost())
    assert np.all(np.array([cost.launches, cost.stalls]) <= LARGE_RISE * np.array(COUNTS[name]))
    for program in recorded.values():
        wider = launches_in_one_turn(program.for_cuda(times_the_rows=2))
        assert wider <= 1.1 * launches_in_one_turn(program.on_cuda)


def test_a_loop_over_the_batch_would_be_seen():
    def launches(write, count):
        types = [jax.ShapeDtypeStruct((count,), kind) for kind in (complex, int, complex)]
        return launches_in_one_turn(cuda_model.compiled_for_cuda(write, types))

    def one_by_one(old, places, new):
        return lax.scan(lambda x, entry: (x.at[entry[0]].set(entry[1]), None), old, (places, new))

    assert launches(one_by_one, 256) > 1.9 * launches(one_by_one, 128)
    assert launches(put, 256) == launches(put, 128) < 16


def test_the_model_charges_a_known_program():
    def halved(x):
        return lax.while_loop(lambda x: x[0] > 1, lambda x: x / 2, x)

    size, events = 2**24, collections.Counter()
    with stand_in.tagged_loops(events):
        jax.jit(halved)(jnp.full(2, 1024.0)).block_until_ready()
        jax.effects_barrier()
    assert events == {(0, "start"): 1, (0, "turn"): 10}
    given = [jax.ShapeDtypeStruct((size,), float)]
    with stand_in.tagged_loops(None):
        cost = cuda_model.cost_of(
            cuda_model.compiled_for_cuda(halved, given).as_text(), lambda _: 10
        )
    # Ten turns and a copy of the argument each read and write the array.
    moved = 11 * 16 * size / cuda_model.A100.bytes_per_second
    tests = 11 * (cuda_model.STALL_SECONDS + cuda_model.LAUNCH_SECONDS)
    assert cost.stalls == 11
    assert cost.seconds(cuda_model.A100) == pytest.approx(moved + tests, rel=0.02)
    with pytest.raises(ValueError, match="not counted"):
        cuda_model.cost_of(cuda_model.compiled_for_cuda(halved, given).as_text(), lambda _: 10)


def test_two_blocks_of_many_roots_fit_a_small_card(monkeypatch):
    class Compiled(Exception):
        pass

    def stop(program, *_):
        raise Compiled(program.memory_analysis(), program.types[-1].shape[0])

    monkeypatch.setattr(stand_in.Program, "__call__", stop)
    workload = SWEEPS["rapidities-48"]
    with stand_in.as_gpu(SMALL_CARD), pytest.raises(Compiled) as found:
        workload.sweep(workload.spectra(4096 * workload.weight))
    memory, rows = found.value.args
    assert rows >= 128
    assert 0 < 2 * (memory.temp_size_in_bytes + memory.output_size_in_bytes) < SMALL_CARD


def test_the_tin_shells_are_the_same_on_the_path_of_a_gpu(cli):
    with stand_in.as_gpu(SMALL_CARD) as recorded, jax.default_device(stand_in.STAND_IN):
        cli("sweep tin-shells --out gpu")
    (program,) = recorded.values()
    assert program.cost().launches < 30_000 and program.cost().library_calls == 0
    with jax.default_device(stand_in.HOST):
        cli("sweep tin-shells --out cpu")
    gpu, cpu = rgjax.load(Path("gpu")), rgjax.load(Path("cpu"))
    assert gpu.ok.all() and cpu.ok.all()
    assert np.all(np.abs(gpu.energy - cpu.energy) <= gpu.error + cpu.error)
    np.testing.assert_allclose(gpu.occupations, cpu.occupations, rtol=0, atol=1e-8)
