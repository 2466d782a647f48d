"""`central_spin`: an eigenstate of the central spin model, through `mapping`."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._models.problem import lowest_state
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_eager, is_traced
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._solvers.solve import solve
from rgjax._spins import mapping
from rgjax._spins.mapping import NEARLY_INFINITE, checked_spins
from rgjax._stating import entry_point
from rgjax.typing import Counts, Reals

# Derivatives in the field lose a digit for each power of ten in g. Beyond this one they are
# extrapolated from two stronger fields.
_STILL_DIFFERENTIABLE = 1e6


@result_type
class CentralSpin(Result):
    """An eigenstate of the central spin model, from `central_spin`.

    An array of fields adds a leading axis [F].

    Attributes:
        energy: The eigenvalue of H.
        magnetisation: [K + 1] ⟨S^z⟩ of the central spin, then of each bath spin.
        ok: Whether the state was solved.
        status: A `Status` code.
    """

    _kind = "central-spin"
    _grids = ("field",)

    energy: Array = along("field")
    magnetisation: Array = along("field", "site")
    ok: Array = along("field")
    status: Array = along("field")


@entry_point
def central_spin(
    field: Reals,
    couplings: Reals,
    flipped: int,
    *,
    spins: Reals = 0.5,
    state: Counts | None = None,
    throw: bool = True,
) -> CentralSpin:
    """Solve the central spin model for one eigenstate (Gaudin, 1976).

        H = B S_0^z + Σ_j A_j S_0·S_j

    Works under `jit`, `vmap` and derivatives in `field` and `couplings`.

    Args:
        field: B, or [F] fields. Zero is the limit from above.
        couplings: [K] A_j for each bath spin, of either sign but not 0. Bath spins with equal
            couplings are in their state of highest total spin.
        flipped: Flips up from the all-down state, so that the total S^z is flipped − Σ s.
        spins: The size s of every spin, or [K + 1] of the central spin and then each bath spin.
        state: [K + 1] flips on each spin, the central one first, in an infinite field of B's sign.
            The default is the lowest state with that many flips.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `energy` [F] and the `magnetisation` [F, K + 1].

    Examples:
        >>> import rgjax
        >>> round(float(rgjax.central_spin(0.0, [1.0], flipped=1).energy), 6)  # the singlet
        -0.75
    """
    field = _checks.real_array("field", field, (0, 1))
    couplings = _checks.real_array("couplings", couplings, (1,))
    if field.size == 0 or couplings.size == 0:
        raise InputError("field and couplings must not be empty")
    if not is_traced(couplings) and (couplings == 0).any():
        index = np.flatnonzero(couplings == 0)[0]
        raise InputError(f"couplings[{index}] is 0: leave that spin out, since it is free")
    flipped, slots, state = checked_spins(len(couplings) + 1, flipped, spins, state)
    if state is not None:
        _checks.occupancy(slots.shape, flipped, slots, state, None)
    solver = _sign_by_sign if is_eager(field, couplings, slots, state) else _central_spin
    result = solver(flipped, field, couplings, slots, state)
    if throw:
        raise_on_failure(result.status, field, parameter="field")
    return result


def _lowest_in_field(sign: Array, couplings: Array, slots: Array, flipped: int) -> Array:
    """The ground state in an infinite field. By Perron–Frobenius it stays the lowest."""
    fewest = jnp.maximum(flipped - jnp.sum(slots[1:]), 0)
    central = jnp.where(sign > 0, fewest, jnp.minimum(flipped, slots[0]))
    bath = lowest_state((central - slots[0] / 2) * couplings, slots[1:], flipped - central)
    return jnp.append(central, bath)


def _in_field(
    flipped: int, field: Array, couplings: Array, slots: Array, state: Any, extra: Array | float
) -> CentralSpin:
    """Solve in a field that is stronger by `extra`, and no weaker than the stand-in for zero.

    Several fields must have one sign.
    """
    z, sign = mapping.pair_energies(couplings), jnp.where(jnp.any(field < 0), -1.0, 1.0)
    shortfall = mapping.weakest_field(z, NEARLY_INFINITE) - jnp.abs(field)
    boost = lax.stop_gradient(sign * jnp.maximum(shortfall, extra))
    if state is None:
        state = _lowest_in_field(sign, couplings, slots, flipped)
    g = mapping.pairing_coupling(field + boost)
    solution = solve(z / 2, g, flipped, degeneracy=slots, state=state, throw=False)
    magnetisation = solution.occupations - slots / 2
    energy = (field + boost) * solution.charges[..., 0] - boost * magnetisation[..., 0]
    return CentralSpin(energy, magnetisation, solution.ok, solution.status)


def _sign_by_sign(flipped: int, field: Any, couplings: Any, slots: Any, state: Any) -> CentralSpin:
    """Solve the fields of each sign in one eager call, which shares its program with `solve`."""
    flat = field.reshape(-1)
    groups = [places for mask in (flat < 0, flat >= 0) if len(places := np.flatnonzero(mask))]
    parts = [_in_field(flipped, flat[places], couplings, slots, state, 0.0) for places in groups]
    place = np.argsort(np.concatenate(groups)).reshape(field.shape)
    return as_jax_arrays(jax.tree.map(lambda *x: np.concatenate(x)[place], *parts))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_exact_slope(
    flipped: int, field: Array, couplings: Array, slots: Array, state: Any
) -> CentralSpin:
    return _in_field(flipped, field, couplings, slots, state, 0.0)


@_with_exact_slope.defjvp
@standard_rules
def _hellmann_feynman(flipped: int, primals: tuple, tangents: tuple) -> tuple:
    # dE/dB is ⟨S_0^z⟩; through g = 1/(2B) it would cancel in a weak field.
    field, couplings, slots, state = primals

    def solved(field: Array, couplings: Array) -> CentralSpin:
        step = mapping.weakest_field(mapping.pair_energies(couplings), _STILL_DIFFERENTIABLE)
        extras = jnp.where(jnp.abs(field) < step, step, 0) * jnp.arange(3)
        found = jax.vmap(functools.partial(_in_field, flipped, field, couplings, slots, state))(
            extras
        )
        energy, magnetisation = (
            2 * x[1] - x[2] + lax.stop_gradient(x[0] - (2 * x[1] - x[2]))
            for x in (found.energy, found.magnetisation)
        )
        return CentralSpin(energy, magnetisation, found.ok.all(), found.status.max())

    result, linear = jax.linearize(solved, field, couplings)
    energy = linear(jnp.zeros_like(field), tangents[1]).energy
    energy += result.magnetisation[0] * tangents[0]
    return result, dataclasses.replace(linear(*tangents[:2]), energy=energy)


@program("flipped")
def _central_spin(
    flipped: int, field: Array, couplings: Array, slots: Array, state: Any
) -> CentralSpin:
    found = jax.vmap(lambda b: _with_exact_slope(flipped, b, couplings, slots, state))(
        field.reshape(-1)
    )
    return jax.tree.map(lambda x: x.reshape(field.shape + x.shape[1:]), found)
