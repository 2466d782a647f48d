"""The Bethe system of the classical four-point block, for real roots in order.

    Σ_j η_j/(E_ν − z_j) + Σ_{μ≠ν} 1/(E_ν − E_μ) = 0,    z = 0, x, 1.

The points and the roots form one chain. The unknowns are the gaps between its links, so no
distance is ever a difference of positions, however near x is to 0 or 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class OrderedRoots(NamedTuple):
    """The order 0, m1 roots, x, m2 roots, 1."""

    m1: int
    m2: int

    @property
    def roots(self) -> np.ndarray:
        return np.delete(np.arange(1, self.m1 + self.m2 + 2), self.m1)

    def widths(self, x: Array) -> Array:
        """For each gap, the length of the interval that it lies in."""
        return jnp.where(np.arange(self.m1 + self.m2 + 2) <= self.m1, x, 1 - x)

    def charges(self, eta: Array) -> Array:
        return jnp.concatenate([eta[:1], jnp.ones(self.m1), eta[1:2], jnp.ones(self.m2), eta[2:]])

    def separations(self, gaps: Array) -> Array:
        """Each root's position minus each link's, as sums of gaps; 0 against itself."""
        behind = jnp.arange(len(gaps)) < self.roots[:, None]
        left = lax.cumsum(jnp.where(behind, gaps, 0.0), axis=1, reverse=True)
        right = lax.cumsum(jnp.where(behind, 0.0, gaps), axis=1)
        return jnp.pad(left, ((0, 0), (0, 1))) - jnp.pad(right, ((0, 0), (1, 0)))

    def others(self) -> Array:
        return jnp.arange(self.m1 + self.m2 + 3) != self.roots[:, None]

    def clearance(self, gaps: Array) -> Array:
        """Each root's distance to its nearest neighbour."""
        return jnp.minimum(gaps[self.roots - 1], gaps[self.roots])

    def nearness(self, gaps: Array, clearance: Array) -> Array:
        """Clearance over separation: at most 1 in size, so its square cannot overflow."""
        others = self.others()
        return jnp.where(
            others, clearance[:, None] / jnp.where(others, self.separations(gaps), 1), 0
        )

    def gap_changes(self, moves: Array) -> Array:
        fixed = jnp.zeros(1)
        return jnp.diff(jnp.concatenate([fixed, moves[: self.m1], fixed, moves[self.m1 :], fixed]))

    def force_and_stiffness(self, eta: Array, gaps: Array) -> tuple[Array, Array]:
        """−½ ∇W and ½ ∇²W, with each root in units of its clearance."""
        nearness, charges = self.nearness(gaps, self.clearance(gaps)), self.charges(eta)
        among_roots = nearness[:, self.roots]
        return nearness @ charges, jnp.diag(nearness**2 @ charges) + among_roots * among_roots.T

    def first_gaps(self, x: Array) -> Array:
        """Chebyshev points in each interval."""
        ends = (np.sin(np.linspace(0, np.pi / 2, count + 2)) ** 2 for count in self)
        return self.widths(x) * np.concatenate([np.diff(points) for points in ends])
