"""The roots at g = 0: E = z + g x, with x the zeros of the Laguerre polynomial L_m^(−d−1).

Those zeros are too ill-conditioned to take from the polynomial or its recurrence. With
D = d − m + 1, u = 1/√D and x = −D + i y/u, they obey

    Σ_{μ≠ν} 2/(y_ν − y_μ) = (y_ν − i u (m − 1))/(1 − i u y_ν),

which at u = 0 defines the Hermite zeros. So they are tracked from there. The solution is unique,
so there is no wrong one to land on.
"""

import jax.numpy as jnp
from jax import Array, lax

from rgjax._continuation.steps import Homotopy, track
from rgjax._equations.bethe import Roots
from rgjax._models.problem import Problem, earlier_in_shell, same_shell

_BUDGET = 2000


def _near_hermite_zeros(rank: Array, count: Array) -> Array:
    """WKB estimate of the zeros of He_count: φ − sin φ = 2π (rank + ¾)/(count + ½)."""
    area = 2 * jnp.pi * (rank + 0.75) / (count + 0.5)
    angle = lax.fori_loop(
        0,
        20,
        lambda _, angle: angle - (angle - jnp.sin(angle) - area) / (1 - jnp.cos(angle)),
        jnp.full_like(area, jnp.pi),
    )
    return -jnp.sqrt(4 * count + 2) * jnp.cos(angle / 2)


def laguerre_zeros(shell: Array, rank: Array, count: Array, slots: Array) -> tuple[Array, Array]:
    """For each root, zero number `rank` of L_count^(−slots−1); and whether all were found.

    Roots with the same `shell` belong to one polynomial.
    """
    diagonal = jnp.eye(len(shell), dtype=bool)
    partners = (shell[:, None] == shell) & ~diagonal
    depth = slots - count + 1
    end = 1 / jnp.sqrt(depth)

    def correct(y: Array, s: Array) -> tuple[Array, Array, Array]:
        iu = 1j * s * end
        inverse = jnp.where(partners, 1 / jnp.where(partners, y[:, None] - y, 1), 0)
        pole = 1 / (1 - iu * y)
        residual = 2 * jnp.sum(inverse, axis=1) - (y - iu * (count - 1)) * pole
        slope = -2 * jnp.sum(inverse**2, axis=1) - (1 - iu**2 * (count - 1)) * pole**2
        drift = 1j * end * (y**2 - (count - 1)) * pole**2
        step, velocity = jnp.linalg.solve(
            jnp.where(diagonal, slope, 2 * inverse**2), jnp.stack([residual, drift], axis=1)
        ).T
        size = jnp.max(jnp.abs(step) * jnp.maximum(jnp.max(jnp.abs(inverse), axis=1), 1))
        return y - step, velocity, size

    def predict(y: Array, s: Array, new_s: Array, velocity: Array) -> Array:
        return y + (new_s - s) * velocity

    start = _near_hermite_zeros(rank, count).astype(complex)
    crowded = jnp.any(partners)
    velocity = jnp.zeros_like(start)
    found = track(Homotopy(correct, predict), start, velocity, jnp.where(crowded, _BUDGET, 0))
    zeros = -depth + 1j * jnp.where(count > 1, found.point, 0) / end
    return zeros, found.arrived | ~crowded


def starting_roots(problem: Problem, capacity: int) -> tuple[Roots, Array]:
    """The state's roots at g = 0, lowest level first and padded to `capacity`; and success."""
    z, slots, state = problem
    equal = same_shell(z) & (slots > 0)
    leads = (slots > 0) & ~jnp.any(earlier_in_shell(z) & (slots > 0), axis=1)
    shell_slots = jnp.sum(jnp.where(equal, slots, 0), axis=1)
    shell_pairs = jnp.where(leads, jnp.sum(jnp.where(equal, state, 0), axis=1), 0)

    order = jnp.argsort(z.real)
    filled = jnp.cumsum(shell_pairs[order])
    index = jnp.arange(capacity)
    present = index < filled[-1]
    place = jnp.minimum(jnp.sum(filled <= index[:, None], axis=1), len(z) - 1)
    anchor = order[place].astype(jnp.int32)
    count = jnp.where(present, shell_pairs[anchor], 1)
    zeros, found = laguerre_zeros(
        jnp.where(present, anchor, -1 - index),
        jnp.where(present, index - (filled[place] - count), 0),
        count,
        jnp.where(present, shell_slots[anchor], 1),
    )
    return Roots(anchor, zeros, present), found
