"""The classical four-point conformal block, from the minimum of its Yang–Yang function.

The points 0, x, 1 and the roots form one ordered chain. The unknowns are the gaps between its
links, so no distance is ever a difference of positions, however near x is to 0 or 1.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from rgjax._checks import count, raise_on_failure, real_array, require
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._precision import require_x64
from rgjax._status import Status

Pair = tuple[Array, Array]

_ANY_SHAPE = range(32)
_MAX_ITERATIONS = 400
# A Newton step this small, relative to every gap, leaves an error of about its square.
_LAST_STEP = 1e-9
# A step shrinks a gap by at most this share, which keeps the roots in order.
_MAX_SHRINK = 0.6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Block:
    """The result of `classical_block`; a pytree. A failed point is NaN, with `ok` false.

    Attributes:
        value: The classical block f(x) = (δ − δ₁ − δ₂) log x + O(x).
        accessory: The accessory parameter ∂f/∂x.
        roots: The saddle point in increasing order, along the last axis.
        ok: Whether the saddle point was found to rounding error.
        status: A `Status` code.
    """

    value: Array
    accessory: Array
    roots: Array
    ok: Array
    status: Array


def classical_block(eta: Any, m1: int, m2: int, x: Any, *, throw: bool = True) -> Block:
    """The large-c limit f of the Virasoro four-point block, F ≈ exp(b² f).

    With δ(p) = p (p − 1), the weights at 0, x, 1 and ∞ are δ(η₁), δ(η₂), δ(η₃) and
    δ(η₁ + η₂ + η₃ + m1 + m2); the intermediate weight is δ(η₁ + η₂ + m1). The result is
    differentiable in `eta` and `x`, to any order.

    Args:
        eta: Three positive numbers, along the last axis. Leading axes broadcast against `x`.
        m1: Number of roots in (0, x); static under `jit`.
        m2: Number of roots in (x, 1); static under `jit`.
        x: The cross-ratio, with 0 < x < 1; a number or an array.
        throw: Whether an eager call raises `SolveError` if a point fails.
    """
    require_x64()
    m1, m2 = count("m1", m1), count("m2", m2)
    if m1 + m2 > MAX_PAIRS:
        raise InputError(f"m1 + m2 is {m1 + m2}, above the limit of {MAX_PAIRS} roots")
    etas, xs = real_array("eta", eta, _ANY_SHAPE), real_array("x", x, _ANY_SHAPE)
    if etas.shape[-1:] != (3,):
        raise InputError(f"eta must hold 3 numbers along its last axis; its shape is {etas.shape}")
    require("eta", etas, lambda value: value > 0, "be positive")
    require("x", xs, lambda value: (value > 0) & (value < 1), "lie strictly between 0 and 1")
    try:
        np.broadcast_shapes(etas.shape[:-1], xs.shape)
    except ValueError:
        raise InputError(
            f"x has shape {xs.shape}, which does not broadcast against eta's {etas.shape[:-1]}"
        ) from None
    block = _blocks(etas, xs, m1, m2)
    if throw:
        raise_on_failure(block.status, xs, parameter="x", row=None)
    return block


@functools.partial(jax.jit, static_argnames=("m1", "m2"))
def _blocks(eta: Array, x: Array, m1: int, m2: int) -> Block:
    shape = jnp.broadcast_shapes(eta.shape[:-1], x.shape)
    points = jnp.broadcast_to(eta, (*shape, 3)).reshape(-1, 3), jnp.broadcast_to(x, shape).ravel()
    blocks = jax.vmap(functools.partial(_block, _Chain(m1, m2)))(*points)
    return jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), blocks)


class _Chain(NamedTuple):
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

    def reach(self, gaps: Array) -> Array:
        """Each root's distance to its nearest neighbour."""
        return jnp.minimum(gaps[self.roots - 1], gaps[self.roots])

    def nearness(self, gaps: Array, reach: Array) -> Array:
        """Reach over separation: at most 1 in size, so its square cannot overflow."""
        others = self.others()
        return jnp.where(others, reach[:, None] / jnp.where(others, self.separations(gaps), 1), 0)

    def gap_changes(self, moves: Array) -> Array:
        fixed = jnp.zeros(1)
        return jnp.diff(jnp.concatenate([fixed, moves[: self.m1], fixed, moves[self.m1 :], fixed]))


def _block(chain: _Chain, eta: Array, x: Array) -> Block:
    valid = jnp.all((eta > 0) & jnp.isfinite(eta)) & (x > 0) & (x < 1)
    eta, x = jnp.where(valid, eta, 1.0), jnp.where(valid, x, 0.5)
    has_roots = chain.m1 + chain.m2 > 0
    gaps, last_step = _saddle_gaps(chain, eta, x) if has_roots else (chain.widths(x), 0.0)
    separations = chain.separations(gaps)
    logs = jnp.log(jnp.where(chain.others(), jnp.abs(separations), 1.0))
    # Each pair of roots appears twice in `logs`, and each point once.
    minus_w = jnp.sum(logs * chain.charges(2 * eta))
    value = (
        minus_w
        - _selberg(chain.m1, 2 * eta[0], 2 * eta[1])
        - _selberg(chain.m2, 2 * (eta[0] + eta[1] + chain.m1), 2 * eta[2])
        + 2 * eta[1] * (eta[0] * jnp.log(x) + eta[2] * jnp.log1p(-x))
    )
    pull = jnp.sum(1 / separations[:, chain.m1 + 1])
    accessory = 2 * eta[1] * (eta[0] / x - eta[2] / (1 - x) - pull)
    ok = valid & (last_step <= _LAST_STEP) & jnp.isfinite(value) & jnp.isfinite(accessory)
    status = jnp.select([ok, valid], [Status.OK, Status.NOT_CONVERGED], Status.INVALID_INPUT)
    # A product, so that the derivatives of a failed point are NaN as well.
    mask = jnp.where(ok, 1.0, jnp.nan)
    return Block(
        value * mask, accessory * mask, separations[:, 0] * mask, ok, status.astype(jnp.int8)
    )


def _selberg(n: int, a: Array, b: Array) -> Array:
    """The saddle value of the logarithm of Selberg's n-fold integral."""
    j = jnp.arange(n, dtype=float)
    terms = jnp.stack([a + j, b + j, j + 1, (a + b) + (n - 1 + j)])
    return jnp.sum(jnp.array([1.0, 1.0, 1.0, -1.0]) @ (terms * jnp.log(terms)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _saddle_gaps(chain: _Chain, eta: Array, x: Array) -> tuple[Array, Array]:
    """The gaps at the minimum, and the size of the last Newton step."""
    return _minimise(chain, chain.charges(eta), x)


@_saddle_gaps.defjvp
def _saddle_gaps_jvp(chain: _Chain, primals: Pair, tangents: Pair) -> tuple[Pair, Pair]:
    """Stretch both intervals with x, then move the roots so that the force stays zero."""
    eta, x = primals
    gaps, last_step = _saddle_gaps(chain, eta, x)
    reach = chain.reach(gaps)
    stretch = gaps / chain.widths(x) * jax.jvp(chain.widths, (x,), (tangents[1],))[1]
    _, force = jax.jvp(
        lambda eta, gaps: chain.nearness(gaps, reach) @ chain.charges(eta),
        (eta, gaps),
        (tangents[0], stretch),
    )
    _, factor = _force_and_stiffness(chain, chain.charges(eta), gaps)
    moves = reach * cho_solve((factor, False), force)
    return (gaps, last_step), (stretch + chain.gap_changes(moves), jnp.zeros(()))


def _force_and_stiffness(chain: _Chain, charges: Array, gaps: Array) -> tuple[Array, Array]:
    """−½ ∇W and the Cholesky factor of ½ ∇²W, with each root in units of its reach."""
    nearness = chain.nearness(gaps, chain.reach(gaps))
    among_roots = nearness[:, chain.roots]
    stiffness = jnp.diag(nearness**2 @ charges) + among_roots * among_roots.T
    return nearness @ charges, cho_factor(stiffness)[0]


def _minimise(chain: _Chain, charges: Array, x: Array) -> tuple[Array, Array]:
    """Damped Newton. W is strictly convex on ordered roots, so its minimum is unique."""

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        gaps, _, iteration = carry
        force, factor = _force_and_stiffness(chain, charges, gaps)
        change = chain.gap_changes(chain.reach(gaps) * cho_solve((factor, False), force))
        trial = gaps * jnp.maximum(1 + change / gaps, 1 - _MAX_SHRINK)
        inner = np.arange(len(gaps)) <= chain.m1
        totals = jnp.where(inner, jnp.sum(trial[inner]), jnp.sum(trial[~inner]))
        return trial / totals * chain.widths(x), jnp.max(jnp.abs(change) / gaps), iteration + 1

    def chebyshev_gaps(roots: int) -> np.ndarray:
        return np.diff(np.sin(np.linspace(0, np.pi / 2, roots + 2)) ** 2)

    start = chain.widths(x) * np.concatenate([chebyshev_gaps(chain.m1), chebyshev_gaps(chain.m2)])
    gaps, last_step, _ = lax.while_loop(
        lambda carry: (carry[1] > _LAST_STEP) & (carry[2] < _MAX_ITERATIONS),
        step,
        (start, jnp.array(jnp.inf), jnp.array(0)),
    )
    return gaps, last_step
