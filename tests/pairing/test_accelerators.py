"""What a CPU can show of the path that a GPU takes. `--layout accelerator` shows the rest."""

import re

import jax
import numpy as np
import pytest

import rgjax
from rgjax._compare import benchmark, workloads
from rgjax._numerics import factorisations, lapack
from rgjax._pairing import blocks
from tests import exact
from tests.command_line import finish, start
from tests.pairing.test_sweep import LEVELS, G

pytest_plugins = ["tests.command_line"]

# Each row notes the device that it ran on.
ON_THREE_DEVICES = """
import jax, numpy as np, rgjax
from rgjax._pairing import blocks
def mark(_, rows, shared):
    return rows[0] + 100.0 * jax.lax.axis_index("rows")
work = blocks.Work(mark, None, np.arange(7.0)[:, None], None, (1, 1))
print(*blocks.fill(None, work, np.arange(7), 16, tuple(jax.devices()))[:, 0].astype(int))
"""


def cuda_calls(function, *arguments):
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))
    return set(re.findall(r"custom_call @(\w+)", lowered.as_text()))


def test_a_sweep_needs_no_cpu_backend(monkeypatch):
    local_devices = jax.local_devices

    def without_cpu(backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return local_devices()

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", without_cpu)
    found = rgjax.sweep(LEVELS[:2], G, 3)
    assert found.energy[1, 0] == pytest.approx(exact.diagonalise(LEVELS[1], G[0], 3)[0][0])


@pytest.mark.parametrize(("count", "block"), [(10, 128), (300, 512), (10**5, 2**14)])
def test_an_accelerator_block_fits_its_batch(monkeypatch, count, block):
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")

    def fill(_, work, rows, size, *rest):
        raise StopIteration(size)

    monkeypatch.setattr(blocks, "fill", fill)
    with pytest.raises(StopIteration, match=f"^{block}$"):
        rgjax.sweep(np.tile(LEVELS[0], (count, 1)), G, 3)


def test_every_device_gets_rows_of_a_short_block():
    flags = "--xla_force_host_platform_device_count=3"
    outcome = finish(start("-c", ON_THREE_DEVICES, XLA_FLAGS=flags))
    assert outcome.out == "0 101 202 3 104 205 6\n", outcome.err


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_the_factorisations_that_a_gpu_uses(imaginary):
    rng = np.random.default_rng(0)
    tall = rng.normal(size=(41, 40)) + imaginary * rng.normal(size=(41, 40))
    np.testing.assert_allclose(jax.jit(lapack._without_q)(tall), np.linalg.pinv(tall), atol=1e-12)
    found = jax.jit(lapack._by_square_factors)(tall[1:], tall[:-1, :2])
    np.testing.assert_allclose(found, np.linalg.solve(tall[1:], tall[:-1, :2]), atol=1e-11)


def test_cuda_gets_only_factorisations_that_it_batches(monkeypatch):
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    calls = cuda_calls(lambda x: rgjax.sweep(x, G, 64).energy, np.zeros((4, 128)))
    assert calls == {"cusolver_getrf_ffi", "cu_lu_pivots_to_permutation"}
    few = cuda_calls(factorisations.transposed_pseudoinverse, np.zeros((129, 128, 2)))
    assert few == {"cusolver_geqrf_ffi"}


@pytest.mark.parametrize(("rows", "axes"), [(256, 3), (257, 2)])
def test_large_matrices_go_to_cuda_one_at_a_time(rows, axes):
    traced = jax.jit(jax.vmap(lapack.inverse)).trace(np.zeros((8, rows, rows)))
    program = traced.lower(lowering_platforms=("cuda",)).as_text()
    shapes = re.findall(r"@cusolver_getrf_ffi.* : \(tensor<([\dx]*)", program)
    assert [shape.count("x") for shape in shapes] == [axes]


def test_the_secular_matrix_lowers_for_cuda():
    calls = cuda_calls(lambda x: rgjax.roots.find(x, method="secular").roots, np.ones(4))
    assert calls and all(call.startswith("cu") for call in calls)


@pytest.fixture
def small_benchmark(monkeypatch):
    """With the CPU standing in for a GPU too."""
    kept = {name: benchmark.WORKLOADS[name] for name in ("fence-12", "shells")}
    monkeypatch.setattr(benchmark, "WORKLOADS", kept)
    devices = benchmark.platforms()["cpu"]
    monkeypatch.setattr(benchmark, "platforms", lambda: {"cpu": devices, "gpu": devices})


@pytest.mark.slow
def test_the_benchmark_sets_devices_side_by_side(cli, small_benchmark):
    printed = cli("benchmark --spectra 16").out
    assert re.search("cpu µs a spectrum .* gpu µs a spectrum", printed)
    assert len(re.findall(r"passed .* passed\n", printed)) == 2
    assert "at least 1" in cli("benchmark --spectra 0", status=2).err


@pytest.mark.parametrize("spoiled", [0, 15], ids=["against the CPU", "against the reference"])
@pytest.mark.slow
def test_the_benchmark_notices_a_device_that_is_wrong(cli, small_benchmark, monkeypatch, spoiled):
    calls, sweep = [], workloads.sweep

    def faulty(levels, *given, **options):
        calls.append(1)
        shift = (np.arange(len(levels)) == spoiled)[:, None] * (len(calls) > 4 or spoiled > 0)
        return sweep(levels + 1e-8 * shift, *given, **options)

    monkeypatch.setattr(workloads, "sweep", faulty)
    outcome = cli("benchmark --spectra 16", status=1)
    assert "FAILED" in outcome.out
    assert f"fence-12 on the {'cpu' if spoiled else 'gpu'}" in outcome.err


@pytest.mark.slow
def test_the_minimiser_takes_a_batch_side_by_side(monkeypatch):
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    levels = np.array([[0.5, 1.5, 2.5, 3.5], [0.0, 0.1, 2.0, 5.0], [1.0, 1.0, 2.0, 2.5]])
    found = rgjax.yang_yang.minimise(levels, 0.7, 2)
    expected = [exact.diagonalise(row, 0.7, 2)[0][0] for row in levels]
    np.testing.assert_allclose(found.energy, expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_many_roots_come_from_lambda_side_by_side(monkeypatch):
    monkeypatch.setenv("RGJAX_LAYOUT", "accelerator")
    levels = np.arange(15) + np.random.default_rng(0).uniform(-0.25, 0.25, (3, 15))
    found = rgjax.sweep(levels, [0.05, 0.9], 13, keep="rapidities", method="lambda")
    expected = [[exact.diagonalise(row, g, 13)[0][0] for g in (0.05, 0.9)] for row in levels]
    np.testing.assert_allclose(found.rapidities.sum(axis=-1), expected, rtol=0, atol=1e-8)
