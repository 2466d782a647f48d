"""The loss over the plane of one rapidity, with the others held, and descents on it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import complex_array, real_array, require
from rgjax._errors import InputError
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import is_traced
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax.typing import Complexes, Counts, Levels, Reals
from rgjax.yang_yang._minimise import checked_optimizer

_POINTS = 161
_MOST_STEPS = 10**5


@result_type
class Landscape(Result):
    """The result of `landscape`, for `rgjax.plots.landscape`.

    Attributes:
        plane: [Y, X] the complex positions of the free rapidity.
        loss: [C, Y, X] ½‖∇ Re W‖² over all rapidities, for each core.
        path: [C, steps + 1] the free rapidity along each descent.
        cores: [C] their radii.
        poles: [L] the pair energies 2ε.
        rapidities: [M] as given.
        root: The index of the free one.
    """

    _kind = "landscape"
    _grids = ()

    plane: Array = along("imaginary", "real")
    loss: Array = along("core", "imaginary", "real")
    path: Array = along("core", "step")
    cores: Array = along("core")
    poles: Array = along("level")
    rapidities: Array = along("pair")
    root: Array = along()


@entry_point
def landscape(
    levels: Levels,
    g: Reals,
    rapidities: Complexes,
    *,
    degeneracy: Counts | None = None,
    root: int = -1,
    cores: Reals | None = None,
    start: complex | None = None,
    extent: float | None = None,
    optimizer: optax.GradientTransformation | str = "adam",
    steps: int = 400,
) -> Landscape:
    """Sample the loss of the soft-core Yang–Yang function as one rapidity moves, and descend on it.

        loss = ½ ‖∇ Re W‖²

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling; one number, not zero.
        rapidities: [M] all of them; usually a solution.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        root: The index of the rapidity that moves.
        cores: [C] radii of the soft core. By default 0, 0.15 and 0.45 of that rapidity's distance
            to the nearest other charge.
        start: Where each descent starts; by default 1.2 such distances away.
        extent: Half the width of the square that is sampled; by default 2.5 such distances.
        optimizer: "adam", "lbfgs" or an optax optimiser, which works in units of that distance.
        steps: How many steps it takes.

    Returns:
        The `loss` [C, Y, X] over the `plane`, and the `path` of a descent for each core.

    Examples:
        >>> import rgjax
        >>> found = rgjax.yang_yang.landscape([0.5, 1.5], 0.5, [0.4 + 0.1j], cores=[0.0, 0.1])
        >>> found.loss.shape
        (2, 161, 161)
    """
    z, g = 2 * _checks.level_energies(levels), real_array("g", g, (0,))
    slots = _checks.occupancy(z.shape, 0, degeneracy, None, None)[0]
    roots = complex_array("rapidities", rapidities, (1,)).astype(complex)
    if is_traced(z, g, slots, roots):
        raise InputError("landscape makes a picture, so it cannot run under a transformation")
    require("g", g, lambda value: value != 0, "not be zero, since W contains 1/g")
    if isinstance(root, bool) or root not in range(-len(roots), len(roots)):
        raise InputError(f"root must index one of the {len(roots)} rapidities, not {root!r:.60}")
    own, others = roots[root], np.delete(roots, root)
    reach = abs(np.append(z[slots > 0], others) - own).min(initial=abs(g) * slots.sum())
    if not reach > 0:
        raise InputError("rapidities must be distinct, and none exactly on a pair energy 2ε")
    cores = reach * np.array([0, 0.15, 0.45]) if cores is None else cores
    cores = np.atleast_1d(real_array("cores", cores, (0, 1)))
    extent = real_array("extent", 2.5 * reach if extent is None else extent, (0,))
    require("cores", cores, lambda value: value >= 0, "not be negative")
    require("extent", extent, lambda value: value > 0, "be positive")
    away = reach * (0.72 + 0.96j * np.copysign(1, own.imag))
    start = complex_array("start", own + away if start is None else start, (0,)).astype(complex)
    axis = extent * np.linspace(-1, 1, _POINTS)
    plane = own + axis + 1j * axis[:, None]
    count, method = _checks.count("steps", steps, _MOST_STEPS), checked_optimizer(optimizer)
    loss, path = _sampled((z, slots, g, others), cores, plane, start, reach, count, method)
    return Landscape(*as_jax_arrays((plane, loss, path, cores, z, roots, root % len(roots))))


def _loss(charges: tuple, core: Array, x: Array) -> Array:
    z, slots, g, others = charges
    roots = jnp.append(others, x)

    def inverse(u: Array) -> Array:
        squares = u.real**2 + u.imag**2 + core**2
        return jnp.conj(u) / jnp.where(squares > 0, squares, 1)

    mutual = jnp.sum(inverse(roots[:, None] - roots), axis=1)
    slopes = 2 * (inverse(roots[:, None] - z) @ slots - 2 * mutual + 1 / g)
    return jnp.sum(slopes.real**2 + slopes.imag**2) / 2


@program("steps", "optimizer")
def _sampled(
    charges: tuple,
    cores: Array,
    plane: Array,
    start: Array,
    reach: Array,
    steps: int,
    optimizer: Any,
) -> tuple[Array, Array]:
    named = {"adam": optax.adam(0.03, b1=0.8, b2=0.95), "lbfgs": optax.lbfgs()}
    method = optax.with_extra_args_support(
        named[optimizer] if isinstance(optimizer, str) else optimizer
    )

    def with_core(core: Array) -> tuple[Array, Array]:
        loss = functools.partial(_loss, charges, core)

        def scaled(move: Array) -> Array:
            return reach**2 * loss(start + reach * lax.complex(*move))

        def step(carry: tuple, _: None) -> tuple[tuple, Array]:
            move, memory = carry
            value, grad = jax.value_and_grad(scaled)(move)
            update, memory = method.update(
                grad, memory, move, value=value, grad=grad, value_fn=scaled
            )
            return (move + update, memory), start + reach * lax.complex(*move)

        path = lax.scan(step, (jnp.zeros(2), method.init(jnp.zeros(2))), length=steps + 1)[1]
        return lax.map(jax.vmap(loss), plane), path

    return lax.map(with_core, cores)
