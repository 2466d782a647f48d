"""A caller's compiled program owns all that it holds of rgjax: its signals and its memory."""

import json
import sys

import numpy as np
import pytest

from tests import exact
from tests.command_line import finish, start

INTERRUPTED = """
import json, os, signal, threading, time, jax, numpy as np, rgjax
signal.signal(signal.SIGINT, signal.default_int_handler)
def point(g, delay):
    slow = jax.lax.fori_loop(0, delay, lambda _, x: jax.numpy.sin(x), g)
    return rgjax.solve([0.0, 1.0], g + 1e-300 * slow, 2, degeneracy=[2, 2]).energy
run = jax.jit(lambda g, delay: jax.lax.map(lambda g: point(g, delay), g))
g, found, heard = np.linspace(0.1, 1, 10), None, False
run(g, 1).block_until_ready()
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    found = np.asarray(run(g, 10**7)).tolist()
    time.sleep(5)
except KeyboardInterrupt:
    heard = True
print(json.dumps([heard, found or np.asarray(run(g, 1)).tolist()]))
"""


@pytest.mark.slow
def test_ctrl_c_is_heard_and_spoils_no_point():
    outcome = finish(start("-c", INTERRUPTED))
    heard, energies = json.loads(outcome.out)
    expected = [exact.diagonalise([0, 1], g, 2, [2, 2])[0][0] for g in np.linspace(0.1, 1, 10)]
    np.testing.assert_allclose(energies, expected, atol=1e-11)
    assert heard


SHAPES = """
import gc, jax, numpy as np, rgjax
for size in (3, 4):
    jax.jit(lambda x: rgjax.correlations(x, 0.5, 1).pair)(np.arange(size) + 0.5).block_until_ready()
    jax.clear_caches()
    gc.collect()
    with open("/proc/self/maps") as mappings:
        print(sum(" r-xp " in line for line in mappings))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's memory mappings")
def test_clearing_the_caches_of_jax_frees_a_compiled_shape():
    outcome = finish(start("-c", SHAPES))
    first, second = map(int, outcome.out.split())
    assert second - first < 5
