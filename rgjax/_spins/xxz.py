"""The XXZ Gaudin magnets, as charges of the hyperbolic and trigonometric models.

H_i is unchanged if the field and all spins are turned over, and changes sign if the field and the
positions do. So the field can be made negative, with at most half the spins up. Then g stays
between 0 and 1 on the path from an infinite field to none.
"""

from fractions import Fraction

import jax.numpy as jnp
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._models.hyperbolic import HYPERBOLIC
from rgjax._models.problem import Problem, lowest_state
from rgjax._models.trigonometric import TRIGONOMETRIC
from rgjax._numerics.layout import layout_for
from rgjax._numerics.trees import is_traced, nan_unless
from rgjax._pairing.checked import solve_checked
from rgjax._pairing.points import Options
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._spins.mapping import checked_spins
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Reals

_FAMILIES = {"hyperbolic": HYPERBOLIC, "trigonometric": TRIGONOMETRIC}
_WIDEST = 30.0  # span of hyperbolic positions; beyond it, spins no longer exchange
_CLOSEST = 1e-12


@result_type
class XXZMagnet(Result):
    """A common eigenstate of the XXZ Gaudin Hamiltonians, from `xxz_magnet`.

    Attributes:
        eigenvalues: [K] that of each H_i.
        magnetisation: [K] ⟨S_i^z⟩.
        ok: Whether the state was solved.
        status: A `Status` code.
    """

    _kind = "xxz-magnet"
    _grids = ()

    eigenvalues: Array = along("site")
    magnetisation: Array = along("site")
    ok: Array = along()
    status: Array = along()


def _levels(family: str, positions: Array) -> tuple[Array, Array]:
    """z, and whether the positions are usable."""
    fixed = lax.stop_gradient(positions)
    if family == "hyperbolic":
        usable = jnp.all(jnp.diff(jnp.sort(fixed)) > _CLOSEST) & (jnp.ptp(fixed) <= _WIDEST)
        return jnp.exp(2 * (positions - jnp.mean(fixed))), usable
    # The tangent's pole goes into the widest gap.
    angles = jnp.sort(fixed % jnp.pi)
    gaps = jnp.diff(angles, append=angles[:1] + jnp.pi)
    pole = (angles + gaps / 2)[jnp.argmax(gaps)]
    return jnp.tan(positions - pole + jnp.pi / 2), jnp.all(gaps > _CLOSEST)


@entry_point
def xxz_magnet(
    positions: Reals,
    flipped: int,
    *,
    field: Reals = 0.0,
    family: str = "hyperbolic",
    spins: Reals = 0.5,
    state: Counts | None = None,
    throw: bool = True,
) -> XXZMagnet:
    """Solve the commuting Hamiltonians of an XXZ Gaudin magnet, for one common eigenstate.

        H_i = B S_i^z + Σ_{j≠i} [(S_i^x S_j^x + S_i^y S_j^y)/sinh u_ij + S_i^z S_j^z coth u_ij]

    Here u_ij = u_i − u_j. Works under `jit`, `vmap` and derivatives in `positions` and `field`.

    Args:
        positions: [K] the distinct u_i, in any order.
        flipped: Flips up from the all-down state, so that the total S^z is flipped − Σ s.
        field: B; one number. Zero is the limit from above.
        family: "hyperbolic", or "trigonometric" for sin and cot.
        spins: The size s of every spin, or [K] of each; static under `jit`.
        state: [K] flips on each spin in an infinite field of B's sign; by default, on the lowest
            positions.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `eigenvalues` and the `magnetisation`, each [K].

    Examples:
        >>> import rgjax
        >>> found = rgjax.xxz_magnet([0.0, 0.7, 1.5], flipped=1, field=0.4)
        >>> round(float(found.eigenvalues.sum()), 6)  # Σ H_i = B S^z
        -0.2
    """
    model = _FAMILIES[_checks.choice("family", family, _FAMILIES)]
    positions = _checks.checked_poles("positions", positions)
    field = _checks.real_array("field", field, (0,))
    flipped, slots, state = checked_spins(len(positions), flipped, spins, state)
    if is_traced(slots):
        raise InputError("spins must be static under jit")
    if state is None:
        state = lowest_state(jnp.asarray(positions), slots, flipped)
    _checks.require_pairs("state", state, slots, flipped)
    state = jnp.where(jnp.sum(state) == flipped, state, jnp.nan)
    total = int(slots.sum())
    reversal = -1 if 2 * flipped > total else 1
    pairs, mirror = min(flipped, total - flipped), jnp.where(field < 0, reversal, -reversal)
    z, usable = _levels(family, mirror * positions)
    if not is_traced(usable) and not usable:
        demand = f"and span at most {_WIDEST:g}" if family == "hyperbolic" else "modulo π"
        raise InputError(f"positions must be distinct {demand}; for a larger spin use spins")

    strength = -reversal * mirror * field
    inverses: tuple[Fraction, ...] = ()
    if family == "hyperbolic":
        inverse_g = factor = strength + total / 2 - pairs + 1
        if not is_traced(strength):
            # A field far below rounding still decides between two states of a narrow crossing.
            inverses = (Fraction(float(strength)) + Fraction(total, 2) - pairs + 1,)
    else:
        inverse_g, factor = 2 * strength + 1, strength + 0.5
    has_lambdas = model.quadratic is not None and (slots == 1).all()
    options = Options(
        max(pairs, 1),
        layout_for(),
        "auto" if has_lambdas else "rapidity",
        charges=True,
        inverses=inverses,
        model=model,
    )
    problem = Problem(
        jnp.where(usable, z, jnp.nan), slots, state if reversal > 0 else slots - state
    )
    found = solve_checked(options, problem, 1 / inverse_g, jnp.zeros(()))
    values = -mirror * factor * found.charges, reversal * (found.occupations - slots / 2)
    if throw:
        raise_on_failure(found.status)
    return XXZMagnet(*nan_unless(found.status == Status.OK, values), found.ok, found.status)  # type: ignore[call-arg]
