"""`variational`: the best Richardson–Gaudin state for any pairing Hamiltonian."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax._operators.hamiltonian import Hamiltonian
from rgjax._pairing.derivatives import failing
from rgjax._results.base import record_inputs
from rgjax._runtime.reports import reporting
from rgjax._stating import as_particles
from rgjax._variational import one_number
from rgjax._variational.one_number import Goals
from rgjax._variational.result import Variational
from rgjax._variational.trial import Densities, expectation
from rgjax.typing import Counts, Progress

_FEWEST_LEVELS_OF_A_LONG_JOB = 24


def _without_derivative(hamiltonian: Hamiltonian) -> Array:
    """A zero whose derivative in the Hamiltonian is NaN."""
    leaves = jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(hamiltonian)])
    return failing(jnp.ones(1, bool), leaves, jnp.zeros(()))[0]


def _with_derivatives(fields: dict[str, Any], hamiltonian: Hamiltonian) -> dict[str, Any]:
    """At the optimum the state's own change does not move the energy (Hellmann and Feynman).

    Every other derivative would need that change, and is NaN.
    """
    if not is_traced(hamiltonian):
        return fields
    unknown = _without_derivative(hamiltonian)
    state = Densities(*(fields[name] for name in Densities._fields))

    @jax.custom_jvp
    def energy(_: Hamiltonian) -> Any:
        return jnp.asarray(fields["energy"])

    @energy.defjvp
    @standard_rules
    def slope(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        (own,), (change,) = primals, tangents
        first = change.constant + expectation(change.levels, change.pairing, change.density, state)
        return energy(own), first * (1 + _without_derivative(own))

    real = {name: x + unknown for name, x in fields.items() if np.asarray(x).dtype.kind == "f"}
    return fields | real | {"energy": energy(hamiltonian)}


def _filling(
    hamiltonian: Hamiltonian, slots: np.ndarray, particles: Any, pairs: Any, blocked: Any
) -> tuple[int, np.ndarray | None]:
    """The number of fermions, and the unpaired ones if the caller has placed them."""
    if isinstance(particles, range | list | tuple):
        raise InputError("particles must be one number; for several, use rgjax.variational_chain")
    if blocked is not None:
        blocked = np.asarray(_checks.occupancy(slots.shape, 0, slots, None, blocked)[2], int)
    unpaired = 0 if blocked is None else int(blocked.sum())
    particles = as_particles(pairs, particles, unpaired)
    count = hamiltonian.particles if particles is None else particles
    count = _checks.particles(count, int(slots.sum()))
    if blocked is not None:
        if unpaired != count % 2:
            raise InputError(
                f"blocked places {unpaired} unpaired fermion(s), but {count} particles leave "
                f"{count % 2}; the paired part of a Hamiltonian holds at most one"
            )
        _checks.occupancy(slots.shape, count // 2, slots, None, blocked)
    return count, blocked


@standard_rules
def variational(
    hamiltonian: Hamiltonian,
    particles: int | None = None,
    *,
    pairs: int | None = None,
    blocked: Counts | None = None,
    optimise_orbitals: bool = False,
    correction: bool = True,
    exact: bool = False,
    tolerance: float = 1e-6,
    max_steps: int = 2000,
    progress: Progress = None,
    throw: bool = True,
) -> Variational:
    """Find the Richardson–Gaudin state with the lowest energy for any pairing Hamiltonian.

        E = min ⟨ψ(levels, g)| H |ψ(levels, g)⟩ ≥ E₀

    The search finds its own start, signs, state and blocked level. It is local, so a lower state
    may exist. It runs on the host and not under `jit`, but `energy` has a first derivative in the
    Hamiltonian. Any other derivative is NaN.

    Args:
        hamiltonian: A `Hamiltonian`, as from `read_hamiltonian`.
        particles: The number of fermions; by default the Hamiltonian's own, if it was read with
            one.
        pairs: The number of pairs, in place of `particles`.
        blocked: [L] with a 1 on the level of an odd fermion; by default the best is searched for.
        optimise_orbitals: Whether to rotate a molecule's orbitals too.
        correction: Whether to add the second-order correction, from about L² excited states.
        exact: Whether to diagonalise the paired space too, at a cost that grows exponentially.
        tolerance: The descent ends when it expects to gain less than this share of the correlation
            energy. The errors of occupations and derivatives go as its square root.
        max_steps: The most energies to evaluate in the final descent.
        progress: A function of (done, total), or whether to show a bar; by default a long job shows
            one on a terminal.
        throw: Whether to raise `SolveError` if no trial state can be solved, or return NaN.

    Returns:
        The upper bound `energy`, the `corrected_energy`, the `fermions` [L] on each level, the
        state's densities, and the optimal model.

    Examples:
        >>> import numpy as np
        >>> import rgjax
        >>> levels = np.arange(8.0)
        >>> H = rgjax.Hamiltonian(levels, 0.6 / (1 + abs(levels - levels[:, None]) / 2))
        >>> found = rgjax.variational(H, 8, exact=True)
        >>> print(np.round([found.energy, found.corrected_energy, found.exact_energy], 4))
        [9.3302 9.329  9.3289]
    """
    terms = one_number.known_terms(hamiltonian)
    goals = Goals(optimise_orbitals, correction, exact, tolerance, max_steps).checked()
    count, unpaired = _filling(hamiltonian, terms.slots, particles, pairs, blocked)
    hamiltonian._warn_of_mass(count)
    one_number.check_effort(terms.slots, [count], goals)
    is_long = len(terms.slots) >= _FEWEST_LEVELS_OF_A_LONG_JOB or goals.optimise_orbitals
    with reporting(progress, 100, 1 if is_long else 100, "per cent of the search") as report:
        molecule = one_number.molecule_of(hamiltonian, goals)
        fields = one_number.solved(
            terms, molecule, count, unpaired, goals, count // 2, lambda x: report(int(100 * x), 100)
        )
        report(100, 100)
    if throw:
        _checks.raise_on_failure(fields["status"])
    one_number.warn_of_doubts(fields, count)
    nothing = dict.fromkeys(field.name for field in dataclasses.fields(Variational))
    result = Variational(**nothing | as_jax_arrays(_with_derivatives(fields, hamiltonian)))
    record_inputs(result, one_number.inputs_of(hamiltonian, terms, goals) | {"particles": count})
    return result
