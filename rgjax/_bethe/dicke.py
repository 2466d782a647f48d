"""`dicke`: atoms and one mode in the rotating-wave approximation (Tavis–Cummings).

Roots collide with poles at ordinary parameters, such as resonance. The energy is analytic there,
so it is taken as its mean over a small circle in the complex plane, where the roots are apart.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._bethe import fields
from rgjax._checks import (
    checked_counts,
    checked_poles,
    checked_state,
    raise_on_failure,
)
from rgjax._continuation.detours import HEIGHTS, Landing
from rgjax._continuation.landing import error_of_mean
from rgjax._equations import bethe, undefined
from rgjax._errors import InputError
from rgjax._limits import ENERGY_TOLERANCE, MAX_PAIRS, RAPIDITY_SUM_TOLERANCE
from rgjax._models.field import Field, is_valid, lifted
from rgjax._models.model import Roots
from rgjax._models.problem import lowest_state, moving_as_one, same_shell
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_traced, select, take
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Reals

_LEAST_POWER = 1e-10


@result_type
class DickeSolution(Result):
    """One eigenstate of the Dicke model, from `dicke`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        energy: The eigenvalue of H; NaN unless `ok`.
        rapidities: [M] the complex roots, which add up to the energy; None unless asked for.
        ok: Whether the energy is that of the requested state, within 1e-11 × scale, where scale =
            |E| + M (width of the transitions and the mode + |V| √(atoms + M)).
        error: A bound on the error of `energy`.
        status: A `Status` code.
    """

    _kind = "dicke"
    _grids = ("coupling",)

    energy: Array = along("coupling")
    rapidities: Array | None = along("coupling", "root")
    ok: Array = along("coupling")
    error: Array = along("coupling")
    status: Array = along("coupling")


@entry_point
def dicke(
    transitions: Reals,
    mode: Reals,
    coupling: Reals,
    excitations: int,
    *,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    rapidities: bool = False,
    throw: bool = True,
) -> DickeSolution:
    """Solve the Dicke model in the rotating-wave approximation (Tavis–Cummings) for one eigenstate.

        H = ω a†a + Σ_j z_j n_j + V Σ_j (a† S_j⁻ + a S_j⁺)

    n_j counts the excited atoms of group j, which act as one collective spin. Works under `jit`,
    `vmap` and derivatives in `transitions`, `mode` and `coupling`.

    Args:
        transitions: [L] the atoms' transition energies z_j, in any order.
        mode: The photon energy ω.
        coupling: V, or [G] values.
        excitations: Excited atoms plus photons, M; static under `jit`.
        degeneracy: [L] the atoms in each group; 1 by default.
        state: [L] excited atoms in each group at V = 0, followed along real V; photons make up the
            rest. At exact resonance the mode counts as just above the transition. The default is
            the ground state for this M.
        rapidities: Whether to return the roots too. Where they collide, that makes a point fail.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `energy` [G] and the `rapidities` [G, M].

    Examples:
        >>> import rgjax
        >>> polariton = rgjax.dicke([1.0], 1.0, 0.1, excitations=1, degeneracy=[4])
        >>> round(float(polariton.energy), 9)  # ω − V √4 at resonance
        0.8
    """
    z = checked_poles("transitions", transitions)
    mode = _checks.real_array("mode", mode, (0,))
    couplings = _checks.real_array("coupling", coupling, (0, 1))
    count = _checks.count("excitations", excitations, MAX_PAIRS)
    atoms = np.ones(len(z))
    if degeneracy is not None:
        atoms = checked_counts("degeneracy", degeneracy, len(z), "transition")
        if not is_traced(atoms) and not atoms.any():
            raise InputError("degeneracy is zero everywhere, which leaves no atoms")
    if state is not None:
        state = checked_state(state, len(z), "transition", count, "excitations")
        if not is_traced(state, atoms) and (over := np.flatnonzero(state > atoms)).size:
            j = over[0]
            raise InputError(f"state[{j}] is {state[j]:g}, but that group has {atoms[j]:g} atoms")
    result = _solve(z, mode, couplings, atoms, state, count, bool(rapidities))
    if throw:
        raise_on_failure(result.status, couplings, parameter="coupling")
    return result


@program("count", "rapidities")
def _solve(
    z: Array,
    mode: Array,
    couplings: Array,
    atoms: Array,
    state: Array | None,
    count: int,
    rapidities: bool,
) -> DickeSolution:
    if state is None:
        state = lowest_state(z, jnp.where(z <= mode, atoms, 0), count)
    atoms, state = lax.stop_gradient((atoms, state))
    point = functools.partial(_point, z, mode, atoms, state, count, rapidities)
    return jax.vmap(point)(couplings) if couplings.ndim else point(couplings)


def _point(
    z: Array, mode: Array, atoms: Array, state: Array, count: int, with_roots: bool, coupling: Array
) -> DickeSolution:
    uncoupled = coupling == 0
    # Energies are measured from the mode, which keeps b E + c free of cancellation.
    field = Field(z - mode, -atoms, jnp.where(uncoupled, 1, coupling) ** -2, jnp.zeros(()))
    valid = is_valid(field, state, count) & jnp.all((state <= atoms) & (atoms % 1 == 0))
    energy, bare = _uncoupled(z, mode, atoms, state, count, coupling)
    # The roots of the photons part as |V|.
    roots = undefined.flagged(uncoupled, bare + 0j, coupling)
    error, status = jnp.zeros(()), jnp.array(Status.OK.value)
    if count:
        found: tuple = _coupled(field, mode, state, count, with_roots, valid & ~uncoupled)
        # A derivative of order n in V has a rounding error of ε (width/V)ⁿ.
        share = jnp.abs(coupling) / jnp.max(jnp.where(atoms > 0, jnp.abs(z - mode), 0))
        for order in (1, 2):
            is_lost = share**order < _LEAST_POWER
            found = *(undefined.flagged(is_lost, x, coupling, order) for x in found[:2]), *found[2:]
        energy, roots, error, status = select(uncoupled, (energy, roots, error, status), found)
    error += (
        2 * EPS * lax.stop_gradient(jnp.sum(jnp.abs(bare)) + count * jnp.abs(mode) * ~uncoupled)
    )
    code = jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int8)
    ok = code == Status.OK
    mask = jnp.where(ok, 1.0, jnp.nan)
    return DickeSolution(
        energy * mask, roots * mask if with_roots else None, ok, error * mask, code
    )


def _uncoupled(
    z: Array, mode: Array, atoms: Array, state: Array, count: int, coupling: Array
) -> tuple[Array, Array]:
    """The energy at V = 0, with its derivatives by perturbation theory; and the roots there."""
    uncoupled, z = coupling == 0, moving_as_one(z, atoms)
    owner = jnp.sum(jnp.cumsum(state) <= jnp.arange(count)[:, None], axis=1)
    roots, photons = jnp.append(z, mode)[owner], count - jnp.sum(state)
    # Equal transitions form one group, whose squared matrix elements are shared out by atoms.
    group, excited = same_shell(z) @ atoms, same_shell(z) @ state
    absorbing = photons * (excited + 1) * (group - excited)
    emitting = (photons + 1) * excited * (group - excited + 1)
    strength = (emitting - absorbing) * atoms / jnp.maximum(group, 1)
    shift = jnp.sum(strength / jnp.where(z == mode, 1, z - mode))
    energy = jnp.sum(roots) + jnp.where(uncoupled, coupling, 0) ** 2 * shift
    # At resonance the energy has a kink, unless neither a photon nor an atom there is excited.
    has_kink = jnp.any((z == mode) & (atoms > 0) & (photons + excited > 0))
    energy = undefined.flagged(uncoupled, energy, coupling, order=4)
    return undefined.flagged(uncoupled & has_kink, energy, coupling), roots


def _coupled(
    field: Field, mode: Array, state: Array, count: int, with_roots: bool, active: Array
) -> tuple[Array, Array, Array, Array]:
    """Energy, roots, the energy's error and the status."""
    fixed = lax.stop_gradient(field)
    collective = jnp.sqrt((count - jnp.sum(fixed.weights)) / fixed.b)
    scale = count * (jnp.ptp(jnp.append(fixed.poles, 0)) + collective)

    def at_each(function: Any, field: Field, heights: Array, roots: Roots) -> Array:
        return jax.vmap(lambda height, one: function(lifted(field, height), one))(heights, roots)

    def assess(landing: Landing) -> tuple[Array, Array]:
        positions = at_each(bethe.positions, fixed, landing.angle * HEIGHTS, landing.roots)
        sums = jnp.sum(positions, axis=1)
        error = error_of_mean(sums[1:]) + jnp.max(landing.sum_errors[1:]) + 4 * EPS * scale
        mismatch = jnp.abs(sums[0] - jnp.mean(sums[1:].real)) + landing.root_errors[0]
        status = jnp.select(
            [
                ~jnp.all(landing.reached[1:]),
                ~(error <= ENERGY_TOLERANCE * scale),
                with_roots & ~(mismatch <= RAPIDITY_SUM_TOLERANCE * scale),
            ],
            [Status.PATH_LOST, Status.PRECISION_LOST, Status.RAPIDITIES_FAILED],
            Status.OK,
        )
        return status, error

    landing, status = fields.follow(fixed, state, count, active, lambda x: assess(x)[0])
    # Where nothing was sought, any distinct roots keep NaN out of the derivatives.
    idle = Roots(landing.roots.anchor, 1j * (1 + jnp.arange(count)), jnp.array(True))
    heights, roots = landing.angle * HEIGHTS, select(active, landing.roots, idle)
    around = at_each(bethe.differentiable_positions, field, *take((heights, roots), slice(1, None)))
    energy = count * mode + jnp.mean(jnp.sum(around, axis=1).real)
    on_axis = bethe.guarded_positions(lifted(field, 0j), take(roots, 0))
    return energy, mode + on_axis, assess(landing)[1], status
