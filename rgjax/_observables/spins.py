"""The central spin model and the Gaudin magnet, as charges of the pairing model.

A spin s is a level with 2s slots, and each flip up from the all-down state is a pair.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._models.problem import lowest_state, same_shell
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_eager, is_traced, nan_unless
from rgjax._runtime.programs import program
from rgjax._solution import Solution
from rgjax._solvers.solve import solve
from rgjax._status import Status
from rgjax._summary import Summarised

# Zero field is g = ∞. At this g, against the spread of the levels, the state is within its inverse
# of that limit.
_NEARLY_INFINITE = 1e10
# Derivatives in the field lose a digit for each power of ten in g. Beyond this one they are
# extrapolated from two stronger fields.
_STILL_DIFFERENTIABLE = 1e6
_ESCAPED = 1e5  # a root this far out, against the spread, is on its way to infinity


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class CentralSpin(Summarised):
    """An eigenstate of the central spin model; a pytree. An array of fields adds a leading axis.

    Attributes:
        energy: The eigenvalue of H.
        magnetisation: ⟨S^z⟩ of the central spin, then of each bath spin.
        ok: Whether the state was solved.
        status: A `Status` code.
    """

    energy: Array
    magnetisation: Array
    ok: Array
    status: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class GaudinMagnet(Summarised):
    """A common eigenstate of the Gaudin Hamiltonians; a pytree.

    Attributes:
        eigenvalues: That of each H_i.
        total_spin: S, with S(S + 1) the eigenvalue of (Σ S_i)².
        magnetisation: ⟨S_i^z⟩.
        roots: The Bethe roots, in the units of the positions; None unless asked for. All but
            Σ s_i − S of them are infinite.
        ok: Whether the state was solved.
        status: A `Status` code.
    """

    eigenvalues: Array
    total_spin: Array
    magnetisation: Array
    roots: Array | None
    ok: Array
    status: Array


def checked_spins(size: int, flipped: Any, spins: Any, state: Any) -> tuple[int, Any, Any]:
    """The checked number of flips, the slots 2s, and the state."""
    flipped = _checks.count("flipped", flipped, MAX_PAIRS)
    slots = 2 * _checks.real_array("spins", spins, (0, 1))
    if slots.shape not in ((), (size,)):
        raise InputError(f"spins has shape {slots.shape}, but there are {size} spins")
    slots = slots * np.ones(size)
    if not is_traced(slots):
        if ((slots < 1) | (slots != np.round(slots))).any():
            raise InputError(f"spins must be among 1/2, 1, 3/2, ..., not {spins!r:.60}")
        if flipped > slots.sum():
            raise InputError(f"flipped is {flipped}, but the spins allow only {slots.sum():g}")
    if state is not None:
        state = _checks.real_array("state", state, (1,))
        if state.shape != (size,):
            raise InputError(f"state has {len(state)} entries, but there are {size} spins")
        state = _checks.counts_per_level("state", state, (size,))
        if not is_traced(state) and state.sum() != flipped:
            raise InputError(f"state adds up to {state.sum():g}, but flipped is {flipped}")
    return flipped, slots, state


@standard_rules
def central_spin(
    field: ArrayLike | Any,
    couplings: ArrayLike | Any,
    flipped: int,
    *,
    spins: ArrayLike | Any = 0.5,
    state: ArrayLike | Any = None,
    throw: bool = True,
) -> CentralSpin:
    """Solve H = B S_0^z + Σ_j A_j S_0·S_j. Differentiable in `field` and `couplings`.

    Args:
        field: B, or a 1-D array of fields. Zero is the limit from above.
        couplings: A_j for each bath spin, of either sign but not 0. Bath spins with equal
            couplings are in their state of highest total spin.
        flipped: Flips up from the all-down state: the total S^z is flipped − Σ s.
        spins: The size of every spin, or of the central spin and then each bath spin.
        state: Flips on each spin, the central one first, in an infinite field of B's sign. The
            default is the lowest state with that many flips.
        throw: Whether an eager call raises at a failed point.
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


def _levels(couplings: Array) -> Array:
    return jnp.append(0, 1 / (2 * couplings))


def _weakest_field(couplings: Array, largest_g: float) -> Array:
    return lax.stop_gradient(1 / (largest_g * 4 * jnp.ptp(_levels(couplings))))


def _in_field(
    flipped: int, field: Array, couplings: Array, slots: Array, state: Any, extra: Array | float
) -> CentralSpin:
    """Solved in a field that is stronger by `extra`, and never weaker than the limit.

    Several fields must have one sign.
    """
    levels, sign = _levels(couplings), jnp.where(jnp.any(field < 0), -1.0, 1.0)
    shortfall = _weakest_field(couplings, _NEARLY_INFINITE) - jnp.abs(field)
    boost = lax.stop_gradient(sign * jnp.maximum(shortfall, extra))
    if state is None:
        state = _lowest_in_field(sign, couplings, slots, flipped)
    solution = solve(
        levels, 0.5 / (field + boost), flipped, degeneracy=slots, state=state, throw=False
    )
    magnetisation = solution.occupations - slots / 2
    energy = (field + boost) * solution.charges[..., 0] - boost * magnetisation[..., 0]
    return CentralSpin(energy, magnetisation, solution.ok, solution.status)


def _sign_by_sign(flipped: int, field: Any, couplings: Any, slots: Any, state: Any) -> CentralSpin:
    """Eager solves, which share their programs with `solve` and take a grid in one pass."""
    flat = field.reshape(-1)
    groups = [places for mask in (flat < 0, flat >= 0) if len(places := np.flatnonzero(mask))]
    parts = [_in_field(flipped, flat[places], couplings, slots, state, 0.0) for places in groups]
    place = np.argsort(np.concatenate(groups)).reshape(field.shape)
    return jax.device_put(jax.tree.map(lambda *x: np.concatenate(x)[place], *parts))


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
        step = _weakest_field(couplings, _STILL_DIFFERENTIABLE)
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


@standard_rules
def gaudin_magnet(
    positions: ArrayLike | Any,
    flipped: int,
    *,
    spins: ArrayLike | Any = 0.5,
    state: ArrayLike | Any = None,
    roots: bool = False,
    throw: bool = True,
) -> GaudinMagnet:
    """Solve the commuting H_i = Σ_{j≠i} S_i·S_j/(ε_i − ε_j). Differentiable in `positions`.

    Args:
        positions: The distinct ε_i, in any order.
        flipped: Flips up from the all-down state: the total S^z is flipped − Σ s.
        spins: The size of every spin, or of each.
        state: Flips on each spin: the pairing state of that name, followed to g = +∞. Each flip
            that can be matched with a spin down at a lower position keeps a finite root and
            lowers the total spin by one. The default, with the lowest positions flipped, has
            the highest total spin.
        roots: Whether to find the Bethe roots too.
        throw: Whether an eager call raises at a failure.
    """
    positions = _checks.real_array("positions", positions, (1,))
    if not is_traced(positions) and len(np.unique(positions)) < max(len(positions), 2):
        raise InputError(
            "positions must be at least two, and distinct; for a larger spin use spins"
        )
    flipped, slots, state = checked_spins(len(positions), flipped, spins, state)
    spread = lax.stop_gradient(2 * jnp.ptp(positions))
    solution = solve(
        positions,
        _NEARLY_INFINITE * spread,
        flipped,
        degeneracy=slots,
        state=state,
        rapidities=roots,
        method="rapidity",
        throw=False,
    )
    result = _at_zero_field(solution, positions, slots, spread, flipped)
    if throw:
        raise_on_failure(result.status, None)
    return result


@program()
def _at_zero_field(
    solution: Solution, positions: Array, slots: Array, spread: Array, flipped: Array
) -> GaudinMagnet:
    distinct = jnp.sum(same_shell(positions)) == len(positions)
    status = jnp.where(distinct, solution.status, Status.INVALID_INPUT).astype(jnp.int8)
    ok = status == Status.OK
    magnetisation = solution.occupations - slots / 2
    along_z = flipped - jnp.sum(slots) / 2
    coherence = (2 * positions @ solution.occupations - solution.energy) / solution.g
    total_spin = jnp.round(jnp.sqrt(4 * coherence + (2 * along_z - 1) ** 2) - 1) / 2
    roots = solution.rapidities
    if roots is not None:
        escaped = jnp.abs(roots - 2 * jnp.mean(positions)) > _ESCAPED * spread
        roots = jnp.where(escaped, jnp.inf, roots / 2)
    values = (magnetisation - solution.charges) / solution.g, total_spin, magnetisation, roots
    return GaudinMagnet(*nan_unless(ok, values), ok, status)  # type: ignore[call-arg]
