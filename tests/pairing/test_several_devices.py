"""A caller's own ways to spread a batch over devices, under JAX's defaults, for both engines."""

import json

import numpy as np
import pytest

from tests import exact
from tests.command_line import finish, start

LEVELS, G = np.array([[0.0, 1, 2.5], [0, 3, 9]]), 0.4
ENGINES = {"Λ": (1, None), "rapidity": (3, [2, 1, 3])}
ON_TWO_DEVICES = """
import json, sys, jax, numpy as np, rgjax
from jax.sharding import NamedSharding, PartitionSpec as P
levels, g, pairs, slots = json.loads(sys.argv[1])
mesh = jax.make_mesh((2,), ("rows",))
spread = jax.device_put(np.array(levels), NamedSharding(mesh, P("rows")))
options = {"degeneracy": slots}
batch = jax.vmap(lambda x, g: rgjax.solve(x, g, pairs, **options).energy, (0, None))
def with_slopes(energies):
    def total(x, g):
        found = energies(x, g)
        return found.sum(), found
    return jax.grad(total, (0, 1), has_aux=True)
one = with_slopes(lambda x, g: rgjax.solve(x, g, pairs, **options).energy)
sharded = jax.shard_map(batch, mesh=mesh, in_specs=(P("rows"), P()), out_specs=P("rows"))
swept = lambda x, g: rgjax.sweep(x, g, pairs, **options).energy
calls = {
    "shard_map": lambda: jax.jit(with_slopes(sharded))(spread, g),
    "make_mesh": lambda: jax.jit(with_slopes(batch))(spread, g),
    "sweep": lambda: jax.jit(with_slopes(swept))(spread, g),
    "pmap": lambda: jax.pmap(one, in_axes=(0, None))(np.array(levels), g),
}
(by_levels, by_g), energies = jax.tree.map(np.asarray, calls[sys.argv[2]]())
print(json.dumps([energies.tolist(), by_levels.tolist(), by_g.sum()]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "engine"),
    [(call, x) for call in ("shard_map", "make_mesh", "pmap") for x in ENGINES]
    + [("sweep", "rapidity")],
)
def test_values_and_gradients(call, engine):
    pairs, slots = ENGINES[engine]
    given = json.dumps([LEVELS.tolist(), G, pairs, slots])
    outcome = finish(start("-c", ON_TWO_DEVICES, given, call, JAX_NUM_CPU_DEVICES=2))
    assert outcome.status == 0, outcome.err
    energies, by_levels, by_g = json.loads(outcome.out)
    states = [exact.diagonalise(x, G, pairs, slots) for x in LEVELS]
    expected, occupations = (np.array([x[k][0] for x in states]) for k in (0, 1))
    np.testing.assert_allclose(energies, expected, atol=1e-11)
    np.testing.assert_allclose(by_levels, 2 * occupations, atol=1e-8)
    # The energy is homogeneous in the levels and g.
    assert G * by_g == pytest.approx(expected.sum() - np.sum(2 * occupations * LEVELS), abs=1e-8)
