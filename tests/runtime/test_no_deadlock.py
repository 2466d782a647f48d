"""Nothing waits for a thread that is itself waiting.

Two batched LAPACK calls at once would block both threads of a two-core machine for ever.
"""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import rgjax

LEVELS = np.arange(34) + 0.5
G = np.array([0.2, 0.7])

ON_TWO_CORES = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, numpy as np, rgjax

def loss(levels, method="auto"):
    found = rgjax.solve(levels, np.linspace(0.15, 1.5, 10), 32, method=method)
    return (found.occupations**2).sum()

levels, way = np.arange(64) + 0.5, np.cos(np.arange(64))
ahead, behind = (loss(levels + h * way, "lambda") for h in (1e-4, -1e-4))
print(jax.jit(jax.grad(loss))(levels) @ way, (ahead - behind) / 2e-4)
"""


def test_the_gradient_of_the_occupations_returns():
    command = [sys.executable, "-c", ON_TWO_CORES]
    run = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    slope, difference = map(float, run.stdout.split())
    assert slope == pytest.approx(difference, rel=1e-6)


FUNCTIONS = {
    "solve": lambda x: rgjax.solve(x, G, 3, rapidities=True, root_finder="secular"),
    "correlations": lambda x: rgjax.correlations(x, G, 17).pair,
    "overlap": lambda x: rgjax.overlap(x, G, 3, other_g=0.5).value,
    "bcs": lambda x: rgjax.bcs(x, G, 3).gap,
    "minimise": lambda x: rgjax.yang_yang.minimise(x, G, 3).energy,
    "dicke": lambda x: rgjax.dicke(x, 0.3, G, 3).energy,
    "solve_bethe": lambda x: rgjax.solve_bethe(x, x, 3, state=0 * LEVELS, b=1.0).roots,
    "classical_block": lambda x: rgjax.classical_block(x[:3], 2, 2, G).value,
    "roots": lambda x: rgjax.roots.find(x.reshape(2, 17), method="secular").roots,
}


def lapack_ranks(function, *arguments):
    """The number of axes of the matrix in each call."""
    program = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    return [shape.count("x") for shape in re.findall(r"@lapack_.* : \(tensor<([\dx]*)", program)]


SLOW = ("correlations", "overlap", "minimise", "dicke")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in FUNCTIONS]
)
def test_lapack_gets_one_matrix_at_a_time(name):
    def total(x):
        leaves = jax.tree.leaves(FUNCTIONS[name](x))
        return sum(leaf.real.sum() for leaf in leaves if leaf.dtype.kind in "fc")

    assert set(lapack_ranks(jax.vmap(jax.grad(total)), np.stack([LEVELS] * 2))) == {2}


def test_a_batched_call_would_be_seen():
    assert 3 in lapack_ranks(jax.numpy.linalg.qr, np.ones((2, 3, 3)))
