"""Recover levels and g from measured occupations and energies, by gradient descent with optax.

    python -m experiments.inverse_problem [--noise SIGMA] [--seed N]

The data are the ground state's occupations and energy for three, four and five pairs, from exact
diagonalisation. Occupations fix the levels up to a shift and a common scale with g; the energies
fix those.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import optax

import rgjax
from tests import exact

SIZE = 8
PAIRS = (3, 4, 5)
TRUE_G = 0.45
STEPS = 200


def predict(parameters: jax.Array) -> jax.Array:
    levels, g = parameters[:-1], parameters[-1]
    states = [rgjax.solve(levels, g, pairs, method="lambda") for pairs in PAIRS]
    return jnp.stack([jnp.append(s.occupations, s.energy / SIZE) for s in states])


def fit(data: np.ndarray, start: np.ndarray) -> tuple[jax.Array, jax.Array]:
    def loss(parameters: jax.Array) -> jax.Array:
        return jnp.sum((predict(parameters) - data) ** 2)

    # Adam's short steps keep the levels in order; L-BFGS then converges.
    adam, lbfgs = optax.adam(0.02), optax.lbfgs()

    def adam_step(carry: tuple, _: None) -> tuple:
        parameters, state = carry
        updates, state = adam.update(jax.grad(loss)(parameters), state)
        return (parameters + updates, state), None

    def lbfgs_step(carry: tuple, _: None) -> tuple:
        parameters, state = carry
        value, slope = optax.value_and_grad_from_state(loss)(parameters, state=state)
        updates, state = lbfgs.update(
            slope, state, parameters, value=value, grad=slope, value_fn=loss
        )
        return (parameters + updates, state), value

    (near, _), _ = jax.lax.scan(adam_step, (start, adam.init(start)), length=STEPS)
    (found, _), losses = jax.lax.scan(lbfgs_step, (near, lbfgs.init(near)), length=STEPS)
    return found, losses[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    fence = rgjax.presets.picket_fence(SIZE)
    truth = np.append(fence + rng.uniform(-0.3, 0.3, SIZE), TRUE_G)
    solved = [exact.diagonalise(truth[:-1], TRUE_G, pairs) for pairs in PAIRS]
    data = np.array([[*occupations[0], energies[0] / SIZE] for energies, occupations in solved])
    data += rng.normal(0, arguments.noise, data.shape)

    found, loss = fit(data, np.append(fence, 0.8))
    with np.printoptions(precision=6, suppress=True, linewidth=120):
        print(f"true levels and g   {truth}\nrecovered           {np.asarray(found)}")
    print(f"loss {loss:.1e}; largest error {np.max(np.abs(found - truth)):.1e}")


if __name__ == "__main__":
    main()
