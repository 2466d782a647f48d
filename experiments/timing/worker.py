"""The script that times one `Call`, in an environment that need hold only rgjax.

Each line of its input asks for some calls, and it answers with the fields of an `Answer`.
"""

import pickle
import re
import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np

import rgjax  # noqa: F401 (before the checkout is on the path, where it would hide a release)


def cpu_seconds() -> float:
    """Of this process, and of any rival program that it has run."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def serve(setup: str, call: str, value: str, note: str) -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from experiments.timing import workloads

    names = dict(vars(workloads))
    # The package loads each name on its first use, and imports are not timed.
    for name in re.findall(r"\brgjax(?:\.\w+)+", f"{setup} {call}"):
        eval(name, names)
    jax.devices()
    exec(setup, names)
    code, text = compile(call, "<call>", "eval"), None
    for request in sys.stdin:
        most, seconds = request.split()
        times, end = [], time.perf_counter() + float(seconds)
        for _ in range(int(most)):
            names["found"] = None  # Freeing the last result is no part of the next call.
            cpu_began, began = cpu_seconds(), time.perf_counter()
            names["found"] = jax.block_until_ready(eval(code, names))
            times.append((time.perf_counter() - began, cpu_seconds() - cpu_began))
            if time.perf_counter() > end:
                break
        maxrss = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        if text is None:
            text = eval(f"f{note!r}", names)
        result = np.atleast_1d(np.asarray(eval(value, names)))
        pickle.dump((*min(times), maxrss, result, text, len(times)), answers)
        answers.flush()


if __name__ == "__main__":
    serve(*sys.argv[1:])
