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
from rgjax._errors import InputError, SolveError
from rgjax._limits import ENERGY_TOLERANCE, MAX_PAIRS
from rgjax._models.field import Field, fits, is_valid, lifted
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_traced, known_value
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Reals

_SIDES = {"above": 1, "below": -1}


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
    side: str | None = None,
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
        side: At a real branch point the solution meets another, and both turn complex. Either may
            then claim the name, so the call fails, unless this says on which side the factor
            passes: "above" or "below" the real axis. The two results are complex conjugates.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `roots`, [M].

    Raises:
        InputError: An argument is unusable.
        SolveError: The roots could not be vouched for: some go to infinity, collide with a pole, or
            lie past a branch point.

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
    if side is not None:
        _checks.choice("side", side, _SIDES)
    result = _solve(field, state, np.array(_SIDES.get(side or "", 0)), count)
    if throw:
        if side is None and known_value(result.status) == Status.STATE_UNCONFIRMED:
            raise SolveError(
                "no result: a branch point lies on the way from the strong field, so state names "
                'no single solution [STATE_UNCONFIRMED]. Pass side="above" or side="below" to '
                "choose one, or throw=False to get NaN."
            )
        raise_on_failure(result.status)
    return result


@program("count")
def _solve(field: Field, state: Array, side: Array, count: int) -> BetheRoots:
    fixed, state = lax.stop_gradient((field, state))
    valid, system = is_valid(fixed, state, count), lifted(fixed, 0j)

    def assess(landing: Landing) -> tuple[Array, Array]:
        roots = bethe.positions(system, detours.on_axis(landing))
        size = jnp.max(jnp.abs(roots))
        error = landing.root_errors[0] + 2 * EPS * size
        tolerance = ENERGY_TOLERANCE * (size + jnp.ptp(fixed.poles))
        # The detours on the other side of the axis end on the complex conjugates of these roots.
        mismatch = jnp.max(jnp.min(jnp.abs(roots[:, None] - jnp.conj(roots)), axis=1))
        status = jnp.select(
            [~landing.reached[0], ~(error <= tolerance), (side == 0) & (mismatch > 2 * tolerance)],
            [Status.PATH_LOST, Status.PRECISION_LOST, Status.STATE_UNCONFIRMED],
            Status.OK,
        )
        return status, error

    if count:
        landing, status = fields.follow(fixed, state, count, valid, lambda x: assess(x)[0])
        roots = bethe.guarded_positions(lifted(field, 0j), detours.on_axis(landing))
        # The detours divide the field by 1 + iθ, which takes its factor below the axis.
        roots, error = jnp.where(side > 0, jnp.conj(roots), roots), assess(landing)[1]
    else:
        roots, error, status = jnp.zeros(0, complex), jnp.zeros(()), jnp.array(Status.OK.value)
    status = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    mask = jnp.where(status == Status.OK, 1.0, jnp.nan)
    return BetheRoots(roots * mask, status == Status.OK, error * mask, status)
