import json
import shutil
from pathlib import Path

import jax
import pytest

from rgjax._cli import stored_program
from rgjax._cli.cache import cache_folder
from tests import exact
from tests.command_line import FENCE, ROOT, finish, snapshot, start

pytest_plugins = ["tests.command_line"]

SOLVE = "solve --levels picket-fence:12 --pairs 6 --json --g"
BLOCK = "-m rgjax block --eta 1,1,1 --m1 1 --m2 0 --x 0.5"


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_the_stored_program_is_reused_and_replaced_when_damaged(cli, monkeypatch):
    monkeypatch.setenv("RGJAX_CACHE_DIR", "cache")
    exports, export = [], jax.export.export
    monkeypatch.setattr(jax.export, "export", lambda f: exports.append(f) or export(f))

    def check(g):
        energy = json.loads(cli(f"{SOLVE} {g}").out)["energy"]
        assert energy == pytest.approx(exact.diagonalise(FENCE, g, 6)[0][0], abs=1e-10)

    check(1.5)
    (program,) = Path("cache/programs").iterdir()
    with monkeypatch.context() as patch:
        patch.delattr("rgjax._solvers.solve.solve")
        check(0.5)
    assert len(exports) == 1
    flip_a_bit(program)
    check(0.5)
    check(1.5)
    assert len(exports) == 2

    program.unlink()
    monkeypatch.setattr(jax.export, "export", lambda _: 1 / 0)
    check(1.5)


def test_the_key_follows_the_source_jax_and_the_arguments(tmp_path, monkeypatch):
    package = shutil.copytree(ROOT / "rgjax", tmp_path / "rgjax")
    monkeypatch.setattr(stored_program, "_PACKAGE", package)

    def key(pairs=6, levels=FENCE):
        return stored_program._key({"pairs": pairs}, {"levels": levels})

    keys = [key(), key(pairs=5), key(levels=FENCE[1:])]
    assert key(levels=2 * FENCE) == keys[0]
    flip_a_bit(max((package / "_equations").glob("*.py")))
    keys.append(key())
    monkeypatch.setattr(jax, "__version__", "0.0.0")
    assert len({*keys, key()}) == 5


def test_damaged_compilations_are_replaced_in_silence(tmp_path):
    def block():
        return finish(
            start(*BLOCK.split(), RGJAX_CACHE_DIR=tmp_path, JAX_COMPILATION_CACHE_DIR=None)
        )

    cold = block()
    assert cold.status == 0 and snapshot(tmp_path / "xla"), cold.err
    for entry in snapshot(tmp_path):
        flip_a_bit(entry)
    damaged = snapshot(tmp_path)
    assert block() == cold
    healed = snapshot(tmp_path)
    assert all(healed[entry] != content for entry, content in damaged.items())


def test_a_cache_that_cannot_be_made_is_switched_off(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for setting in ("", str(tmp_path / "file" / "cache")):
        monkeypatch.setenv("RGJAX_CACHE_DIR", setting)
        assert cache_folder() is None
