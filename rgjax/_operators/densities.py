"""`density_matrices`: an eigenstate's one- and two-body density matrices, as PySCF has them.

Each slot is an orbital. Pairs move whole and unpaired fermions stay, which leaves, for p ≠ q,

    Γ[p,p,p,p] = 2 ⟨N_p⟩,    Γ[p,q,p,q] = 2 ⟨b_p† b_q⟩,    Γ[p,p,q,q] = ⟨n_p n_q⟩,
    Γ[p,q,q,p] = −⟨n_p n_q⟩/2 − 2 ⟨S_p·S_q⟩.

The free slots of a level are alike, so these follow from the `correlations` of the levels.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._numerics.trees import is_traced
from rgjax._observables.correlations import correlations
from rgjax._operators.state_vector import slot_owners
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.machine import require_room
from rgjax._stating import entry_point
from rgjax.typing import Counts, Levels, Reals


@result_type
class DensityMatrices(Result):
    """The spin-summed density matrices of one eigenstate, from `density_matrices`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        one_body: [Ω, Ω] γ[p, q] = Σ_σ ⟨c†_qσ c_pσ⟩, which is diagonal.
        two_body: [Ω, Ω, Ω, Ω] Γ[p, q, r, s] = Σ_στ ⟨c†_pσ c†_rτ c_sτ c_qσ⟩.
        ok: Whether the state's `correlations` are.
        status: A `Status` code.
    """

    _kind = "density-matrices"

    one_body: Array = along("g", "p", "q")
    two_body: Array = along("g", "p", "q", "r", "s")
    ok: Array = along("g")
    status: Array = along("g")


@jax.jit
def _of_orbitals(
    density: Array, pair: Array, slots: Array, unpaired: Array, owner: Array, is_single: Array
) -> tuple[Array, Array]:
    """From the correlations [..., L, L] of levels with these free `slots`."""

    def at_one_coupling(density: Array, pair: Array) -> tuple[Array, Array]:
        # ⟨n_i N⟩ and ⟨N²⟩ give ⟨n_i⟩, for the fixed number N of fermions.
        held = (density.sum(axis=1) / jnp.sqrt(jnp.maximum(density.sum(), 0.25)) - unpaired) / 2
        mixed = held[:, None] * unpaired
        both = (density - 2 * (mixed + mixed.T) - unpaired[:, None] * unpaired) / 4
        bonds = jnp.maximum(slots[:, None] * slots - jnp.diag(slots), 1)
        both, pair = (((x - jnp.diag(held)) / bonds)[owner][:, owner] for x in (both, pair))
        single, are_free = 1.0 * is_single, ~is_single[:, None] & ~is_single
        filled = (held / jnp.maximum(slots, 1))[owner] * (1 - single)
        mixed, spins = filled[:, None] * single, single[:, None] * single
        together = 4 * both * are_free + 2 * (mixed + mixed.T) + spins
        p, q = jnp.indices(together.shape)
        two_body = jnp.zeros(together.shape * 2).at[p, q, p, q].set(2 * pair * are_free)
        two_body = two_body.at[p, p, q, q].set(together).at[p, q, q, p].set(-(together + spins) / 2)
        two_body = two_body.at[(jnp.arange(len(owner)),) * 4].set(2 * filled)
        # A failed point is NaN throughout.
        return jnp.diag(2 * filled + single) + 0 * held[0], two_body + 0 * held[0]

    return (jax.vmap(at_one_coupling) if pair.ndim == 3 else at_one_coupling)(density, pair)


def _require_room(count: int, degeneracy: np.ndarray) -> None:
    require_room(
        16 * count * float(degeneracy.sum()) ** 4,
        f"the two-body density matrix of {degeneracy.sum():,} slots",
        "the L × L matrices of the `correlations` hold the same",
    )


def of_correlations(
    density: Array, pair: Array, degeneracy: np.ndarray, unpaired: np.ndarray
) -> tuple[Array, Array]:
    """The one- and two-body matrices from ⟨n_i n_j⟩ and ⟨b_i† b_j⟩, each [..., L, L]."""
    _require_room(pair.size // len(degeneracy) ** 2, degeneracy)
    counts = 1.0 * (degeneracy - unpaired), 1.0 * unpaired
    return _of_orbitals(density, pair, *counts, *slot_owners(degeneracy, unpaired))


@entry_point
def density_matrices(
    levels: Levels,
    g: Reals,
    pairs: int | None = None,
    *,
    particles: int | None = None,
    degeneracy: Counts | None = None,
    state: Counts | None = None,
    blocked: Counts | None = None,
    model: str = "rational",
    throw: bool = True,
) -> DensityMatrices:
    """Return the density matrices of an eigenstate, as PySCF's `make_rdm12` does.

        E = constant + Σ h_pq γ[p, q] + ½ Σ (pq|rs) Γ[p, q, r, s]

    The orbitals are the Ω slots, as in `Hamiltonian.to_fcidump`. An unpaired fermion has spin up,
    and takes the first slot of its level. They come from `correlations`, so no state vector is
    needed. Works under `jit`, `vmap` and derivatives in `levels` and `g`.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M; static under `jit`.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default. Static under `jit`.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The matrices `one_body` [G, Ω, Ω] and `two_body` [G, Ω, Ω, Ω, Ω].

    Examples:
        >>> import rgjax
        >>> found = rgjax.density_matrices([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2)
        >>> round(float(found.one_body.trace()), 6), found.two_body.shape
        (4.0, (4, 4, 4, 4))
    """
    if is_traced(degeneracy):
        raise InputError("degeneracy lays out the orbitals, so it must be static under jit")
    shape, couplings = _checks.level_energies(levels).shape, _checks.couplings(g)
    capacity = _checks.occupancy(shape, 0, degeneracy, None, None)[0].astype(int)
    _require_room(couplings.size, capacity)
    counts = {"degeneracy": degeneracy, "state": state, "blocked": blocked}
    found = correlations(levels, g, pairs, model=model, throw=throw, **counts)  # type: ignore[arg-type]
    unpaired = _checks.occupancy(shape, 0, degeneracy, None, blocked)[2]
    matrices = of_correlations(found.density, found.pair, capacity, unpaired)
    return DensityMatrices(*matrices, found.ok, found.status)  # type: ignore[call-arg]
