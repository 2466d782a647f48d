"""Eager calls share programs, and keep them on disk."""

import mmap
import os
import shutil
import sys

import jax
import numpy as np
import pytest
from jax.experimental import serialize_executable

import rgjax
from rgjax._runtime import cache, fingerprint, machine, programs, reports
from tests import exact
from tests.command_line import FENCE, ROOT, finish, snapshot, start

TIN, SLOTS = [-10.6089, -10.2893, -8.7167, -8.6944, -8.8152], [4, 3, 2, 1, 6]
A_PROCESS = """
import jax, rgjax
from rgjax._runtime import reports
before, heard = dict(jax.config.values), []
with reports.heard_by(lambda activity, _: heard.append(activity)):
    energy = rgjax.solve([0.5, 1.5, 2.5, 3.5], 0.5, 2).energy
assert before == dict(jax.config.values)
print(f"{energy:.9f}", heard.count("compiling"))
"""
pytest_plugins = ["tests.command_line"]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs file modes")


def programs_used():
    return programs._executable.cache_info().misses


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RGJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compilations():
    """Of one small program, by a process that has none in memory."""
    programs._executable.cache_clear()
    heard = []
    with reports.heard_by(lambda activity, _: heard.append(activity)):
        roots = rgjax.roots.find([1, -3]).roots
    np.testing.assert_allclose(roots, [3])
    return heard.count("compiling")


@pytest.mark.parametrize(("share", "held"), [(0.5, [1, 2, 3, 4, 5]), (0.7, [1, 2, 3, 1, 2])])
def test_programs_are_let_go_before_the_memory_mappings_run_out(monkeypatch, share, held):
    monkeypatch.setattr(programs, "_FEW_PROGRAMS", 3)
    monkeypatch.setattr(programs, "share_of_mappings", lambda: share)
    total = programs.program()(lambda x: x.sum())
    programs._executable.cache_clear()
    for size, expected in enumerate(held, 1):
        assert total(np.ones(size)) == size
        assert programs._executable.cache_info().currsize == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this limit")
def test_the_share_of_mappings_counts_new_ones(tmp_path, monkeypatch):
    (tmp_path / "limit").write_text("2000\n")
    monkeypatch.setattr(machine, "_MOST_MAPPINGS", tmp_path / "limit")
    pages = [mmap.mmap(-1, 1) for _ in range(500)]
    with_pages = machine.share_of_mappings()
    for page in pages:
        page.close()
    assert with_pages - machine.share_of_mappings() > 0.2


@pytest.mark.parametrize("rapidities", [False, True])
def test_a_chain_of_isotopes_is_compiled_once(rapidities):
    rgjax.solve(TIN, 0.2, 1, degeneracy=SLOTS, rapidities=rapidities)
    before = programs_used()
    for pairs in range(1, 17):
        g = np.linspace(-0.3, 0.5, pairs)
        found = rgjax.solve(TIN, g, pairs, degeneracy=SLOTS, rapidities=rapidities)
        assert found.occupations.shape == (pairs, 5)
        for point in np.flatnonzero(g > 0):
            energies, occupations = exact.diagonalise(TIN, g[point], pairs, SLOTS)
            assert found.energy[point] == pytest.approx(energies[0], abs=1e-10)
            np.testing.assert_allclose(found.occupations[point], occupations[0], atol=1e-8)
        if rapidities:
            assert found.rapidities.shape == (pairs, pairs)
            np.testing.assert_allclose(np.sum(found.rapidities, axis=1), found.energy, atol=1e-8)
    assert programs_used() == before


def test_small_fences_are_compiled_once():
    rgjax.solve(FENCE, 0.5, 6)
    before = programs_used()
    for size in range(1, 11):
        found = rgjax.solve(FENCE[:size], 0.5, (size + 1) // 2)
        expected = exact.diagonalise(FENCE[:size], 0.5, (size + 1) // 2)[0][0]
        assert found.energy == pytest.approx(expected, abs=1e-11)
    assert programs_used() == before


def test_sweeps_share_a_program_across_pairs_and_nearby_grids():
    before, levels = programs_used(), np.stack([FENCE[:6], 2 * FENCE[:6]])
    for pairs, count in ((1, 65), (2, 66), (3, 68)):
        g = np.linspace(1, -1, count)
        found = rgjax.sweep(levels, g, pairs).energy
        assert found.shape == (2, count)
        assert found[1, 0] == pytest.approx(exact.diagonalise(levels[1], 1, pairs)[0][0])
    assert programs_used() <= before + 1


def test_the_spectra_of_all_numbers_of_pairs_on_a_few_shells_share_two_programs():
    levels, slots = [0.0, 1.0, 2.5], [3, 4, 5]
    for pairs in (6, 9):
        rgjax.spectrum(levels, 0.2, pairs, degeneracy=slots)
    before = programs_used()
    for pairs in range(1, 12):
        found = rgjax.spectrum(levels, 0.2, pairs, degeneracy=slots).energy
        expected = exact.diagonalise(levels, 0.2, pairs, slots)[0]
        np.testing.assert_allclose(np.sort(found), expected, atol=1e-10)
    assert programs_used() == before


@pytest.mark.slow
def test_a_few_shells_give_the_same_sweep_on_the_shared_program_as_in_blocks():
    levels = np.array([TIN, TIN[::-1], np.full(5, np.nan)])
    given = {"degeneracy": SLOTS, "blocked": [0, 1, 0, 0, 0], "keep": ("occupations", "charges")}
    shared, blocks = (
        rgjax.sweep(levels, [0.3, -0.2, 0.0], 2, devices=devices, **given)
        for devices in (None, jax.devices()[:1])
    )
    assert shared.ok.tolist() == [[True] * 3] * 2 + [[False] * 3] and shared.lambdas is None
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), shared, blocks)


@pytest.mark.parametrize(
    "function",
    [
        lambda levels, g: rgjax.correlations(levels, g, len(levels) // 2).pair,
        lambda levels, g: rgjax.overlap(levels, g, len(levels) // 2, other_g=0.1).value,
        lambda levels, g: rgjax.yang_yang.minimise(levels, g, 2).energy,
    ],
    ids=["correlations", "overlap", "minimise"],
)
def test_other_functions_share_programs_between_sizes(function):
    function(FENCE[:6], [0.3, 0.5])
    before = programs_used()
    assert len(function(FENCE[:9], [0.3, 0.5, 0.7])) == 3
    assert programs_used() == before


@pytest.mark.slow
def test_a_second_process_compiles_nothing_even_beside_the_cache_of_jax(tmp_path):
    def run(ours):
        outcome = finish(
            start(
                *("-c", A_PROCESS),
                RGJAX_CACHE_DIR=tmp_path / ours,
                JAX_COMPILATION_CACHE_DIR=tmp_path / "jax",
                JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0,
            )
        )
        assert outcome.status == 0, outcome.err
        return outcome.out.split()

    # The second run could find the first one's program in JAX's cache, and store it without code.
    assert [run(x) for x in "abb"] == [["2.635548474", count] for count in "110"]


def test_a_program_from_disk_serves_a_gradient(folder):
    def slopes():
        programs._executable.cache_clear()
        return jax.grad(lambda x: rgjax.solve(x, 0.4, 2, method="lambda").energy)(FENCE[:5])

    expected = 2 * exact.diagonalise(FENCE[:5], 0.4, 2)[1][0]
    np.testing.assert_allclose([slopes(), slopes()], [expected] * 2, atol=1e-9)


def test_a_damaged_entry_is_compiled_again(folder):
    assert [compilations(), compilations()] == [1, 0]
    (entry,) = folder.iterdir()
    flip_a_bit(entry)
    assert [compilations(), compilations()] == [1, 0]


def test_a_command_replaces_a_damaged_entry_in_silence(folder, cli):
    def run():
        programs._executable.cache_clear()
        return cli("solve --levels picket-fence:4 --pairs 2 --g 0.5 --method lambda")

    first = run()
    for entry in folder.iterdir():
        flip_a_bit(entry)
    assert run() == first and not first.err and "2.635548" in first.out
    assert all(cache.read(folder, entry.stem) for entry in folder.iterdir())


def test_the_values_of_the_levels_are_no_part_of_the_key(folder):
    entries = []
    for levels in (FENCE[:4], FENCE[:4] ** 2):
        programs._executable.cache_clear()
        rgjax.solve(levels, 0.5, 2, method="lambda")
        entries.append(snapshot(folder))
    assert entries[0] and entries[0] == entries[1]


def test_a_program_that_cannot_be_stored_still_answers(folder, monkeypatch):
    def fail(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache, "atomic_write", fail)
    assert compilations() == 1 and not list(folder.iterdir())


@pytest.mark.parametrize(
    ("name", "action"), [("serialize", "store"), ("deserialize_and_load", "load")]
)
def test_a_backend_that_refuses_the_cache_answers_with_a_warning(folder, monkeypatch, name, action):
    def refuse(*_, **__):
        raise jax.errors.JaxRuntimeError("UNIMPLEMENTED")

    if action == "load":
        compilations()
    monkeypatch.setattr(serialize_executable, name, refuse)
    with pytest.warns(UserWarning, match=f"could not {action}.*UNIMPLEMENTED"):
        assert compilations() == 1


def test_an_empty_or_impossible_folder_switches_the_cache_off(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for setting in ("", str(tmp_path / "file" / "cache")):
        monkeypatch.setenv("RGJAX_CACHE_DIR", setting)
        assert cache.folder() is None
    assert [compilations(), compilations()] == [1, 1]


@on_posix
def test_nothing_that_others_can_write_to_is_used(folder):
    compilations()
    (entry,) = folder.iterdir()
    entry.chmod(0o620)
    assert compilations() == 1
    before = snapshot(folder)
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="others can write"):
        assert compilations() == 1
    assert snapshot(folder) == before


def test_the_least_used_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("RGJAX_CACHE_MEGABYTES", "0.0035")
    keys = [str(digit) * 64 for digit in range(5)]
    (cache.folder() / "thesis.program").write_bytes(bytes(9000))
    for age, key in enumerate(keys[:3]):
        cache.write(folder, key, bytes(1000))
        os.utime(folder / f"{key}.program", (age, age))
    assert cache.read(folder, keys[0]) == bytes(1000)
    cache.write(folder, keys[3], bytes(1000))
    cache.write(folder, keys[4], bytes(4000))
    assert {path.stem for path in folder.iterdir()} == {keys[0], keys[2], keys[3], "thesis"}
    monkeypatch.setenv("RGJAX_CACHE_MEGABYTES", "lots")
    with pytest.raises(rgjax.InputError, match="RGJAX_CACHE_MEGABYTES"):
        cache.write(folder, keys[0], b"")


def test_the_key_follows_the_source_jax_the_processor_and_the_arguments(tmp_path, monkeypatch):
    package = shutil.copytree(ROOT / "rgjax", tmp_path / "rgjax")
    monkeypatch.setattr(fingerprint, "_PACKAGE", package)
    monkeypatch.setattr(fingerprint, "_installation", fingerprint._installation.__wrapped__)
    keys = [fingerprint.key(6), fingerprint.key(5)]
    assert fingerprint.key(6) == keys[0]
    for change in (
        lambda: flip_a_bit(max((package / "_equations").glob("*.py"))),
        lambda: monkeypatch.setattr(jax, "__version__", "0.0.0"),
        lambda: monkeypatch.setattr(fingerprint, "_processor", lambda: "abacus"),
        lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
    ):
        change()
        keys.append(fingerprint.key(6))
    assert len(set(keys)) == 6


def test_a_program_with_a_function_from_outside_is_not_stored():
    assert fingerprint.key((cache.read, 1)) and fingerprint.key((flip_a_bit, 1)) is None


def test_an_option_that_xla_does_not_know_is_dropped_with_a_warning():
    lowered = jax.jit(lambda x: 2 * x).lower(1.5)
    with pytest.warns(UserWarning, match="slower.*xla_no_such_option"):
        assert programs._compile(lowered, {"xla_no_such_option": True})(1.5) == 3
