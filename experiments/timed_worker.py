"""One installation of rgjax in a process of its own, which times the calls that it is sent.

The process runs this file as a script, in an environment that need hold only rgjax.
"""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

CHECKOUT = Path(__file__).resolve().parents[1]


class WorkerError(Exception):
    """The process died or ran out of time."""


class Worker:
    """Imports this checkout's rgjax if `own`, and otherwise the one that `python` has installed."""

    def __init__(self, python: str, own: bool, patience: float) -> None:
        self.python, self.own, self.patience = python, own, patience
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> Path:
        """Return the folder of the package that the process imported."""
        # A cache on disk would hide the compilation from a first call.
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "RGJAX_CACHE_DIR": ""}
        # -I keeps PYTHONPATH, and the folders of the caller and of this file, off the path.
        command = [self.python, "-I", __file__, *([str(CHECKOUT)] if self.own else [])]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        package = Path(self._exchange(None)).resolve().parent
        if (package == CHECKOUT / "rgjax") != self.own:
            self.stop()
            raise WorkerError(f"{self.python} imports the wrong rgjax, from {package}")
        return package

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[float, np.ndarray]:
        """The seconds that `rgjax.<name>` took, and its energies: NaN where they are not `ok`."""
        if self.process is None:
            self.start()
        return self._exchange((name, arguments, keywords))

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def _exchange(self, request: Any) -> Any:
        process = self.process

        def talk() -> Any:
            if request is not None:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
            return pickle.load(process.stdout)

        # A pipe has no time limit of its own. Ending the process frees the thread that waits.
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(talk).result(self.patience)
            except BaseException as error:
                self.stop()
                if isinstance(error, TimeoutError):
                    raise WorkerError(f"{self.python} took over {self.patience:g} s") from None
                if isinstance(error, (EOFError, OSError, pickle.UnpicklingError)):
                    raise WorkerError(f"{self.python} stopped without an answer") from None
                raise


def _serve(folders: list[str]) -> None:
    sys.path[:0] = folders
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import jax

    import rgjax

    functions = {"solve": rgjax.solve, "sweep": rgjax.sweep}
    answer: Any = rgjax.__file__
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        try:
            name, arguments, keywords = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        start = time.perf_counter()
        found = jax.block_until_ready(functions[name](*arguments, **keywords))
        answer = time.perf_counter() - start, np.where(found.ok, found.energy, np.nan)
        del found  # or the next call's time would include freeing it


if __name__ == "__main__":
    _serve(sys.argv[1:])
