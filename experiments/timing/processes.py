"""Runs a job on one installation of rgjax, in a process of its own with a time limit.

A child's peak memory is never below its parent's, so the parent does not import JAX.
"""

import contextlib
import functools
import json
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.timing.jobs import Call, Command

CHECKOUT = Path(__file__).resolve().parents[2]
WORKER = Path(__file__).with_name("worker.py")
# The kernel reports peak memory in bytes on macOS, and in kilobytes elsewhere.
MAXRSS_PER_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
# An installed package has its bytecode, and Matplotlib its list of fonts; no job should make them.
PREPARE = """
import compileall, matplotlib.pyplot, rgjax
compileall.compile_dir(rgjax.__path__[0], quiet=2)
print(rgjax.__path__[0])
"""


class ProcessError(Exception):
    """The process failed, or ran out of time."""


class Answer(NamedTuple):
    """The best of so many `calls`. The peak memory is that of the process so far."""

    seconds: float
    cpu_seconds: float
    maxrss: int
    value: np.ndarray
    note: str = ""
    calls: int = 1

    @property
    def peak_megabytes(self) -> float:
        return self.maxrss / MAXRSS_PER_MEGABYTE


class Installation(NamedTuple):
    """An interpreter, a source folder that overrides its rgjax, and the paper's program."""

    python: str
    source: Path | None = None
    program: Path | None = None

    @classmethod
    def at(cls, name: str) -> "Installation":
        path = Path(name).absolute()  # Resolving its link would leave the virtual environment.
        if path.is_dir():
            if not (path / "rgjax").is_dir():
                sys.exit(f"{name} holds no rgjax/; name a source folder or an interpreter")
            return cls(sys.executable, path)
        return cls(str(path) if path.exists() else name)

    def environment(self, folder: Path, jax_cache: bool) -> dict[str, str]:
        dropped = ("PYTHONPATH", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")
        variables = {name: value for name, value in os.environ.items() if name not in dropped}
        variables["RGJAX_CACHE_DIR"] = str(folder / "cache")
        if self.source:
            variables["PYTHONPATH"] = str(self.source)
        if self.program:
            variables["PAPER_PROGRAM"] = str(self.program.absolute())
        if jax_cache:
            variables["JAX_COMPILATION_CACHE_DIR"] = str(folder / "jax-cache")
            variables["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        return variables

    def prepare(self, limit: float) -> Path:
        """Return the folder of the package that this installation imports."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            with _launched(self, ["-c", PREPARE], folder, False) as child, _watched(child, limit):
                return Path(_finish(child)[0].strip()).resolve()


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    log: Path
    name: str


@contextlib.contextmanager
def _launched(
    installation: Installation, arguments: list[str], folder: Path, jax_cache: bool
) -> Iterator[_Child]:
    log, name = folder / "stderr.txt", str(installation.source or installation.python)
    try:
        with log.open("wb") as errors:
            process = subprocess.Popen(
                [installation.python, "-P", *arguments],
                cwd=folder,
                env=installation.environment(folder, jax_cache),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
            )
    except OSError as error:
        raise ProcessError(f"cannot start {installation.python}: {error.strerror}") from None
    with process:
        try:
            yield _Child(process, log, name)
        finally:
            process.kill()


@contextlib.contextmanager
def _watched(child: _Child, limit: float) -> Iterator[None]:
    """A pipe has no time limit of its own, but killing the process ends the wait."""
    timer, began = threading.Timer(limit, child.process.kill), time.monotonic()
    timer.start()
    try:
        yield
    except (EOFError, pickle.UnpicklingError, BrokenPipeError, ChildProcessError):
        if time.monotonic() - began >= limit:
            raise ProcessError(f"{child.name} took over {limit:g} s; raise --limit") from None
        printed = child.log.read_text(errors="replace").strip()
        print(printed, file=sys.stderr)
        cause = printed.rpartition("\n")[2] or "no message"
        raise ProcessError(f"{child.name} stopped: {cause}") from None
    finally:
        timer.cancel()


def _finish(child: _Child) -> tuple[str, float, int]:
    """The output, CPU seconds and peak memory of a process that runs to its end."""
    printed = child.process.stdout.read().decode()
    _, status, usage = os.wait4(child.process.pid, 0)
    if status:
        raise ChildProcessError
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def _run_command(
    installation: Installation, job: Command, folder: Path, limit: float, *_: float
) -> Answer:
    (folder / "config.toml").write_text(job.config)
    began = time.perf_counter()
    with _launched(installation, job.arguments, folder, False) as child, _watched(child, limit):
        printed, cpu_seconds, maxrss = _finish(child)
        seconds = time.perf_counter() - began
    if job.table:
        energies = np.genfromtxt(folder / job.table, delimiter=",", names=True)[job.column]
    else:
        energies = np.array(json.loads(printed)[job.column], float)
    return Answer(seconds, cpu_seconds, maxrss, energies)


@contextlib.contextmanager
def start(
    installation: Installation, job: Call | Command, folder: Path, jax_cache: bool, limit: float
) -> Iterator[Callable[..., Answer]]:
    """Yield `call(most=1, seconds=0)`, which makes up to `most` calls until `seconds` have passed.

    The caches are in `folder`. A command is always run once, in a new process.
    """
    folder.mkdir(exist_ok=True)
    if isinstance(job, Command):
        yield functools.partial(_run_command, installation, job, folder, limit)
        return
    arguments = [str(WORKER), job.setup, job.call, job.value, job.note]
    with _launched(installation, arguments, folder, jax_cache) as child:

        def call(most: int = 1, seconds: float = 0) -> Answer:
            with _watched(child, limit + seconds):
                os.write(child.process.stdin.fileno(), f"{most} {seconds}\n".encode())
                return Answer(*pickle.load(child.process.stdout))

        yield call
        # What a process writes to its cache as it exits belongs to the next one.
        with _watched(child, limit):
            child.process.stdin.close()
            _finish(child)
