"""The classical four-point conformal block, from the minimum of its Yang–Yang function W.

W is strictly convex on ordered roots, so damped Newton steps reach its one minimum from any
start. The path therefore has no length, and the corrector does all the work.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._bethe import complex_block
from rgjax._checks import complex_array, count, raise_on_failure, real_array, require
from rgjax._continuation import steps
from rgjax._equations import implicit
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._models.ordered_roots import OrderedRoots
from rgjax._numerics import lapack
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Complexes, Reals

_ANY_SHAPE = range(32)
_MAX_ITERATIONS = 400
# A Newton step this small, relative to every gap, leaves an error of about its square.
_LAST_STEP = 1e-9
# A step shrinks a gap by at most this share, which keeps the roots in order.
_MAX_SHRINK = 0.6


@result_type
class Block(Result):
    """The result of `classical_block`, with the leading axes of its `eta` and `x`.

    A failed point is NaN, with `ok` false.

    Attributes:
        value: The classical block f(x) = (δ − δ₁ − δ₂) log x + O(x).
        accessory: The accessory parameter ∂f/∂x.
        roots: [m1 + m2] the saddle point, in increasing order at real x.
        ok: Whether the saddle point was found to rounding error.
        status: A `Status` code.
    """

    _kind = "block"
    _grids = ("x",)

    value: Array = along("x")
    accessory: Array = along("x")
    roots: Array = along("x", "root")
    ok: Array = along("x")
    status: Array = along("x")

    def _grid_rank(self, name: str) -> int | None:
        """x names an axis only if it is 1-D, and broadcasting against eta has kept its length."""
        shape = getattr(self.inputs.get(name), "shape", ())
        return int(len(shape) == 1 and shape == getattr(self.ok, "shape", ())[-1:])


@entry_point
def classical_block(
    eta: Reals,
    m1: int,
    m2: int,
    x: Complexes,
    *,
    throw: bool = True,
) -> Block:
    """Return the large-c limit f of the Virasoro four-point block F.

        F ≈ exp(b² f),    f(x) = (δ − δ₁ − δ₂) log x + O(x)

    With δ(p) = p (p − 1), the weights at 0, x, 1 and ∞ are δ(η₁), δ(η₂), δ(η₃) and δ(η₁ + η₂ + η₃ +
    m1 + m2); the intermediate weight is δ(η₁ + η₂ + m1). The result is differentiable in `eta` and
    `x`, to any order.

    Args:
        eta: [..., 3] positive numbers. Leading axes broadcast against `x`.
        m1: The number of roots in (0, x); static under `jit`.
        m2: The number of roots in (x, 1); static under `jit`.
        x: The cross-ratio; a number or an array. If real, 0 < x < 1. If complex, anything but 0 and
            1: the block is continued along the circle on which |x|/|1 − x| is constant, from the
            point where that meets (0, 1). A real value beyond is reached from above.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The block's `value` and `accessory` parameter, each [...], and the `roots` [..., m1 + m2].

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.classical_block([1.3, 0.8, 1.1], 1, 1, x=0.01).value), 6)
        -28.990389
    """
    m1, m2 = count("m1", m1), count("m2", m2)
    if m1 + m2 > MAX_PAIRS:
        raise InputError(f"m1 + m2 is {m1 + m2}, above the limit of {MAX_PAIRS} roots")
    etas, xs = real_array("eta", eta, _ANY_SHAPE), complex_array("x", x, _ANY_SHAPE)
    if etas.shape[-1:] != (3,):
        raise InputError(f"eta must hold 3 numbers along its last axis; its shape is {etas.shape}")
    require("eta", etas, lambda value: value > 0, "be positive")
    if xs.dtype.kind == "c":
        require("x", xs, lambda value: (value != 0) & (value != 1), "not be 0 or 1")
    else:
        demand = "lie strictly between 0 and 1"
        remedy = "; to go beyond, give it as a complex number"
        require("x", xs, lambda value: (value > 0) & (value < 1), demand, remedy)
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


@program("m1", "m2")
def _blocks(eta: Array, x: Array, m1: int, m2: int) -> Block:
    shape = jnp.broadcast_shapes(eta.shape[:-1], x.shape)
    points = jnp.broadcast_to(eta, (*shape, 3)).reshape(-1, 3), jnp.broadcast_to(x, shape).ravel()
    blocks = jax.vmap(functools.partial(_block, OrderedRoots(m1, m2)))(*points)
    return jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), blocks)


def _block(order: OrderedRoots, eta: Array, x: Array) -> Block:
    is_complex, has_roots = jnp.iscomplexobj(x), order.m1 + order.m2 > 0
    inside = complex_block.real_start(lax.stop_gradient(x)) if is_complex else x
    valid = jnp.all((eta > 0) & jnp.isfinite(eta)) & (inside > 0) & (inside < 1)
    eta, x, inside = (jnp.where(valid, value, 0.5) for value in (eta, x, inside))
    start = lax.stop_gradient(eta) if is_complex else eta
    gaps, found = _saddle_gaps(order, start, inside) if has_roots else (order.widths(inside), True)
    separations, charges = order.separations(gaps), order.charges(2 * eta)
    from_points = separations[:, np.array([0, order.m1 + 1, -1])]
    logs = jnp.log(jnp.where(order.others(), jnp.abs(separations), 1.0))
    if is_complex and has_roots:
        from_points, logs, arrived = complex_block.continued(eta, x, from_points)
        charges, found = jnp.append(2 * eta, jnp.ones(len(logs))), found & arrived
    log_x, log_rest = complex_block.on_upper_side(x) if is_complex else (jnp.log(x), jnp.log1p(-x))
    # Each pair of roots appears twice in `logs`, and each point once.
    minus_w = jnp.sum(logs * charges)
    value = (
        minus_w
        - _selberg(order.m1, 2 * eta[0], 2 * eta[1])
        - _selberg(order.m2, 2 * (eta[0] + eta[1] + order.m1), 2 * eta[2])
        + 2 * eta[1] * (eta[0] * log_x + eta[2] * log_rest)
    )
    accessory = 2 * eta[1] * (eta[0] / x - eta[2] / (1 - x) - jnp.sum(1 / from_points[:, 1]))
    ok = valid & found & jnp.isfinite(value) & jnp.isfinite(accessory)
    cause = Status.PATH_LOST if is_complex else Status.NOT_CONVERGED
    status = jnp.select([ok, valid], [Status.OK, cause], Status.INVALID_INPUT)
    # A product, so that the derivatives of a failed point are NaN as well.
    mask = jnp.where(ok, 1.0, jnp.nan)
    roots = from_points[:, 0].astype(x.dtype)
    return Block(value * mask, accessory * mask, roots * mask, ok, status.astype(jnp.int8))


def _selberg(n: int, a: Array, b: Array) -> Array:
    """The saddle value of the logarithm of Selberg's n-fold integral."""
    j = jnp.arange(n, dtype=float)
    terms = jnp.stack([a + j, b + j, j + 1, (a + b) + (n - 1 + j)])
    return jnp.sum(jnp.array([1.0, 1.0, 1.0, -1.0]) @ (terms * jnp.log(terms)))


def _damped_newton(order: OrderedRoots, eta: Array, x: Array) -> steps.Corrector:
    inner = np.arange(order.m1 + order.m2 + 2) <= order.m1

    def correct(attempt: steps.Attempt, memory: None) -> tuple[steps.Correction, None]:
        gaps = attempt.point
        force, stiffness = order.force_and_stiffness(eta, gaps)
        moves = order.clearance(gaps) * lapack.solve(stiffness, force)
        change = order.gap_changes(moves) / gaps
        trial = gaps * jnp.maximum(1 + change, 1 - _MAX_SHRINK)
        totals = jnp.where(inner, jnp.sum(trial[inner]), jnp.sum(trial[~inner]))
        # There is no other solution to stray to, so every guess counts as near.
        near, converged = jnp.zeros(()), jnp.all(jnp.abs(change) <= _LAST_STEP)
        gaps = trial / totals * order.widths(x)
        return steps.Correction(gaps, moves + 0j, None, near, near, converged), memory

    return steps.Corrector(correct, lambda gaps, *_: gaps)


def _saddle_gaps(order: OrderedRoots, eta: Array, x: Array) -> tuple[Array, Array]:
    """The gaps at the minimum, differentiable; and whether it was found."""
    fixed_eta, fixed_x = lax.stop_gradient((eta, x))
    still = jnp.zeros(order.m1 + order.m2)
    start = steps.start(order.first_gaps(fixed_x), fixed_x, still + 0j, fixed_x, order=1)
    corrector = _damped_newton(order, fixed_eta, fixed_x)
    found = steps.follow(corrector, start, start.t[None], jnp.array(_MAX_ITERATIONS))
    gaps = found.last.point

    def moved(moves: Array, stretched: Array, clearance: Array) -> Array:
        return stretched + order.gap_changes(clearance * moves)

    def force(moves: Array, given: tuple[Array, Array, Array]) -> Array:
        return order.nearness(moved(moves, *given[1:]), given[2]) @ order.charges(given[0])

    # Both intervals stretch with x, and the roots then move so that the force stays zero.
    frame = gaps * (order.widths(x) / order.widths(fixed_x)), order.clearance(gaps)
    inverse = -lapack.inverse(order.force_and_stiffness(fixed_eta, gaps)[1])
    return moved(implicit.root(force, 0 * frame[1], (eta, *frame), inverse), *frame), found.arrived
