"""Running the command line from tests: in this process, or as a process of its own.

PYTEST_DONT_REWRITE: tests both import this module and load it as a plugin.
"""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from matplotlib import image

from rgjax._cli import execute

ROOT = Path(__file__).resolve().parents[1]
FENCE = np.arange(12) + 0.5


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Call `rgjax` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(command, status=0):
        capsys.readouterr()
        arguments = command.split() if isinstance(command, str) else command
        with warnings.catch_warnings():
            # A command prints its own warnings, and tests read them there.
            warnings.simplefilter("always", UserWarning)
            outcome = Outcome(execute(arguments), *capsys.readouterr())
        assert outcome.status == status, outcome
        return outcome

    return call


def start(*arguments, **variables):
    """Start Python on this checkout, sharing this run's compilations. None unsets a variable."""
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    environment |= {
        "PYTHONPATH": str(ROOT),
        "JAX_PLATFORMS": "cpu",
        "JAX_COMPILATION_CACHE_DIR": jax.config.jax_compilation_cache_dir,
        **variables,
    }
    return subprocess.Popen(
        [sys.executable, *arguments],
        env={name: str(value) for name, value in environment.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def finish(process, seconds=600):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def snapshot(folder):
    """Every file but the hidden record of the others."""
    files = (x for x in Path(folder).rglob("*") if x.is_file() and x.name != ".rgjax.json")
    return {path: path.read_bytes() for path in files}


def is_drawn(path):
    pixels = image.imread(path)[..., :3]
    return (np.ptp(pixels, axis=-1) > 0.2).sum() > 500  # curves are coloured; frames are not
