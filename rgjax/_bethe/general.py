"""`solve_bethe`: the rational Bethe equations with any real weights and a linear field."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._bethe import fields
from rgjax._checks import (
    checked_poles,
    checked_state,
    raise_on_failure,
    require,
    require_length,
)
from rgjax._continuation import detours
from rgjax._continuation.detours import Landing
from rgjax._equations import bethe
from rgjax._errors import InputError
from rgjax._limits import ENERGY_TOLERANCE, MAX_PAIRS
from rgjax._models.field import Field, fits, is_valid, lifted
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_traced
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Reals


@result_type
class BetheRoots(Result):
    """The result of `solve_bethe`. On failure it is NaN, with `ok` false.

    Attributes:
        roots: [M] the complex roots E_ν, in no particular order.
        ok: Whether they are the requested solution, each within 1e-11 × (max |E| + the width of the
            poles).
        error: A bound on the error of each root.
        status: A `Status` code.
    """

    _kind = "bethe"
    _grids = ()

    roots: Array = along("root")
    ok: Array = along()
    error: Array = along()
    status: Array = along()


@entry_point
def solve_bethe(
    poles: Reals,
    weights: Reals,
    count: int,
    *,
    state: Counts,
    b: Reals = 0.0,
    c: Reals = 0.0,
    throw: bool = True,
) -> BetheRoots:
    """Solve the rational Bethe equations, with any real weights and a linear field.

        Σ_j w_j/(E_ν − z_j) + Σ_{μ≠ν} 2/(E_ν − E_μ) + b E_ν + c = 0

    Multiply the field b E + c by a large factor, and each root settles by a pole or by the field's
    zero −c/b. Those counts name a solution, which is followed as the factor falls to 1. With b = c
    = 0, the field is a positive constant that falls to 0. Works under `jit`, `vmap` and derivatives
    in `poles`, `weights`, `b` and `c`.

    Args:
        poles: [L] the real z_j, in any order. Equal ones act as one pole.
        weights: [L] the real w_j; −d for a level with d slots.
        count: The number of roots M; static under `jit`.
        state: [L] the roots by each pole in the strong field. A negative weight holds fewer than 1
            − w. If b is not zero, the remaining roots start by the field's zero.
        b: The slope of the field.
        c: The value of the field at E = 0.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `roots`, [M].

    Raises:
        InputError: An argument is unusable.
        SolveError: The roots could not be vouched for: some go to infinity, or collide with a pole.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve_bethe([0.0], [2.0], count=1, state=[1], c=-4.0)
        >>> round(float(found.roots[0].real), 9)  # 2/E − 4 = 0
        0.5
    """
    poles = checked_poles("poles", poles)
    weights = _checks.real_array("weights", weights, (1,))
    require_length("weights", weights, len(poles), "one for each pole")
    require("weights", weights, lambda value: value != 0, "not be zero")
    field = Field(
        poles, weights, _checks.real_array("b", b, (0,)), _checks.real_array("c", c, (0,))
    )
    count = _checks.count("count", count, MAX_PAIRS)
    state = checked_state(state, len(poles), "pole", count, "count")
    if not is_traced(state, field.b) and field.b == 0 and state.sum() != count:
        raise InputError(f"state adds up to {state.sum():g}, but with b = 0 it must be {count}")
    if not is_traced(state, poles, weights):
        with jax.ensure_compile_time_eval():
            misfits = np.flatnonzero(~fits(field, state))
        if misfits.size:
            raise InputError(
                f"state puts too many roots at the pole {poles[misfits[0]]:g}: "
                "a pole of weight w ≤ 0 holds fewer than 1 − w"
            )
    result = _solve(field, state, count)
    if throw:
        raise_on_failure(result.status)
    return result


@program("count")
def _solve(field: Field, state: Array, count: int) -> BetheRoots:
    fixed, state = lax.stop_gradient((field, state))
    valid, system = is_valid(fixed, state, count), lifted(fixed, 0j)

    def assess(landing: Landing) -> tuple[Array, Array]:
        size = jnp.max(jnp.abs(bethe.positions(system, detours.on_axis(landing))))
        error = landing.root_errors[0] + 2 * EPS * size
        precise = error <= ENERGY_TOLERANCE * (size + jnp.ptp(fixed.poles))
        failures = [Status.PATH_LOST, Status.PRECISION_LOST]
        return jnp.select([~landing.reached[0], ~precise], failures, Status.OK), error

    if count:
        landing, status = fields.follow(fixed, state, count, valid, lambda x: assess(x)[0])
        roots = bethe.differentiable_positions(lifted(field, 0j), detours.on_axis(landing))
        error = assess(landing)[1]
    else:
        roots, error, status = jnp.zeros(0, complex), jnp.zeros(()), jnp.array(Status.OK.value)
    status = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    mask = jnp.where(status == Status.OK, 1.0, jnp.nan)
    return BetheRoots(roots * mask, status == Status.OK, error * mask, status)
