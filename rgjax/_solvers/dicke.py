"""`dicke`: atoms and one mode in the rotating-wave approximation (Tavis–Cummings).

Roots collide with poles at ordinary parameters, such as resonance. The energy is analytic there,
so it is taken as its mean over a small circle in the complex plane, where the roots are apart.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import (
    checked_counts,
    checked_poles,
    checked_state,
    raise_on_failure,
)
from rgjax._continuation.detours import HEIGHTS, Landing
from rgjax._continuation.landing import error_of_mean
from rgjax._equations import bethe
from rgjax._errors import InputError
from rgjax._limits import ENERGY_TOLERANCE, MAX_PAIRS, RAPIDITY_SUM_TOLERANCE
from rgjax._models.field import Field, is_valid, lifted
from rgjax._models.model import Roots
from rgjax._models.problem import lowest_state
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_traced, select, take
from rgjax._runtime.programs import program
from rgjax._solvers import fields
from rgjax._status import Status
from rgjax._summary import Summarised


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class DickeSolution(Summarised):
    """The result of `dicke`; a pytree. An array of couplings adds a leading axis.

    Attributes:
        energy: The eigenvalue of H; NaN unless `ok`.
        rapidities: The complex roots, which add up to the energy; None unless asked for.
        ok: Whether the energy is that of the requested state, within 1e-11 × scale, where
            scale = |E| + M (width of the transitions and the mode + |V| √(atoms + M)).
        error: Bound on the error of `energy`.
        status: A `Status` code.
    """

    energy: Array
    rapidities: Array | None
    ok: Array
    error: Array
    status: Array


@standard_rules
def dicke(
    transitions: Any,
    mode: Any,
    coupling: Any,
    excitations: int,
    *,
    degeneracy: Any = None,
    state: Any = None,
    rapidities: bool = False,
    throw: bool = True,
) -> DickeSolution:
    """Solve H = ω a†a + Σ_j z_j n_j + V Σ_j (a† S_j⁻ + a S_j⁺) for one eigenstate.

    n_j counts the excited atoms of group j, which act as one collective spin. Works under `jit`,
    `vmap` and derivatives in `transitions`, `mode` and `coupling`; at V = 0 the derivative in V
    is NaN.

    Args:
        transitions: The atoms' transition energies z_j, in any order.
        mode: The photon energy ω.
        coupling: V, or a 1-D array of values.
        excitations: Excited atoms plus photons, M; static under `jit`.
        degeneracy: Atoms in each group; 1 by default.
        state: Excited atoms in each group at V = 0, followed along real V; photons make up the
            rest. At exact resonance the mode counts as just above the transition. The default
            is the ground state for this M.
        rapidities: Whether to return the roots too. Where they collide, that makes a point fail.
        throw: Whether an eager call raises at a failed point, rather than return NaN there.

    Raises:
        InputError: An argument is unusable.
        SolveError: A point could not be vouched for.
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
    owner = jnp.sum(jnp.cumsum(state) <= jnp.arange(count)[:, None], axis=1)
    # At resonance the energy has a kink in V at 0, so that derivative is withheld.
    bare = jnp.append(z, mode)[owner] + 0 * jnp.sqrt(coupling**2)
    energy, roots = jnp.sum(bare), bare + 0j
    error, status = jnp.zeros(()), jnp.array(Status.OK.value)
    if count:
        found = _coupled(field, mode, state, count, with_roots, valid & ~uncoupled)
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
    nodes = landing.angle * HEIGHTS, select(active, landing.roots, idle)
    roots = at_each(
        bethe.differentiable_positions, field, *take(nodes, slice(1 - with_roots, None))
    )
    energy = count * mode + jnp.mean(jnp.sum(roots[with_roots:], axis=1).real)
    return energy, mode + roots[0], assess(landing)[1], status
