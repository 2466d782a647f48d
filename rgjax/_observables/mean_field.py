"""`bcs`: the mean-field ground state, which the exact one approaches as the system grows."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import accepts_shells
from rgjax._equations import implicit
from rgjax._models.problem import Problem, is_valid, same_shell
from rgjax._numerics import lapack
from rgjax._numerics.promotion import standard_rules
from rgjax._runtime.programs import program
from rgjax._summary import Summarised

_HALVINGS = 62
_SMALLEST_GAP = 1e-40  # against the largest possible one


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class MeanField(Summarised):
    """The BCS solution; a pytree. An array of couplings adds a leading axis to each field.

    Attributes:
        energy: Σ 2ε_j N_j − Δ²/g, plus that of the unpaired fermions.
        gap: Δ; 0 in the normal state.
        chemical_potential: μ per fermion; in the normal state, midway between the last level
            with a pair and the first with room.
        occupations: Mean pairs on each level, N_j = d_j v_j².
        ok: Whether the inputs were usable; if not, the rest is NaN.
    """

    energy: Array
    gap: Array
    chemical_potential: Array
    occupations: Array
    ok: Array


@standard_rules
@accepts_shells
def bcs(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    degeneracy: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
) -> MeanField:
    """Solve Σ d_j/E_j = 2/g and Σ d_j v_j² = M, with E_j² = (ε_j − μ)² + Δ².

    The self-energy −g Σ d_j v_j⁴ is left out, as it is in the bulk limit. Below the critical
    coupling, and for g ≤ 0, the result is the normal state. The arguments are those of `solve`.
    """
    checked = _checks.problem(levels, pairs, degeneracy, None, blocked)
    return _solve(checked.problem, checked.unpaired_energy, _checks.couplings(g))


def _bisect(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        above = rising(middle) > 0
        return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

    return lax.fori_loop(0, _HALVINGS, halve, (low, high))[0]


def _filling(levels: Array, potential: Array, gap: Array) -> tuple[Array, Array, Array]:
    """v² as a step plus a tail that does not cancel, and the quasiparticle energies."""
    below = levels < potential
    distance = jnp.where(below, potential - levels, levels - potential)
    energy = jnp.sqrt(distance**2 + gap**2)
    tail = gap**2 / (2 * energy * (energy + distance))
    return below, jnp.where(below, -tail, tail), energy


def _residual(unknowns: Array, parameters: tuple) -> Array:
    levels, slots, pairs, g = parameters
    below, tail, energy = _filling(levels, *unknowns)
    return jnp.stack([(slots @ below - pairs) + slots @ tail, 2 - g * slots @ (1 / energy)])


def _differentiable(unknowns: Array, parameters: tuple) -> Array:
    inverse = lapack.inverse(jax.jacfwd(_residual)(unknowns, parameters))
    return implicit.root(_residual, unknowns, parameters, inverse)


def _find(parameters: tuple) -> tuple[Array, Array]:
    """(μ, Δ), and whether there is a gap. Each equation is monotonic once μ follows Δ."""
    levels, slots, _, g = parameters
    largest = g * jnp.sum(slots)
    reach = jnp.max(jnp.abs(levels)) + largest * jnp.sum(slots)

    def unknowns(log_gap: Array) -> Array:
        gap = jnp.exp(log_gap)

        def at(stretched: Array) -> Array:
            return jnp.stack([gap * jnp.sinh(stretched), gap])

        end = jnp.arcsinh(reach / gap)
        return at(_bisect(lambda t: _residual(at(t), parameters)[0], -end, end))

    smallest = jnp.log(_SMALLEST_GAP * largest)
    log_gap = _bisect(lambda x: _residual(unknowns(x), parameters)[1], smallest, jnp.log(largest))
    return unknowns(log_gap), log_gap > smallest


def _at_one_coupling(problem: Problem, unpaired_energy: Array, g: Array) -> MeanField:
    levels, slots, state = problem.z / 2, problem.slots, problem.state
    pairs = jnp.sum(state)
    last = jnp.max(jnp.where(state > 0, levels, -jnp.inf))
    first = jnp.min(jnp.where(state < slots, levels, jnp.inf))
    fermi = jnp.where(jnp.isfinite(last), last, jnp.where(jnp.isfinite(first), first, 0))
    midway = jnp.where(jnp.isfinite(last + first), (last + first) / 2, fermi)

    origin = lax.stop_gradient(fermi)
    possible = (g > 0) & (pairs > 0) & (pairs < jnp.sum(slots))
    parameters = levels - origin, slots, pairs, jnp.where(possible, g, 1)
    found, gapped = _find(lax.stop_gradient(parameters))
    gapped &= possible
    # The normal state must not see the singular Jacobian of the other branch.
    parameters = jax.tree.map(lambda x: jnp.where(gapped, x, lax.stop_gradient(x)), parameters)
    potential, gap = _differentiable(jnp.where(gapped, found, 1), parameters)
    below, tail, _ = _filling(parameters[0], potential, gap)

    equal = same_shell(levels).astype(float)
    normal = slots * (equal @ state) / jnp.maximum(equal @ slots, 1)
    occupations = jnp.where(gapped, slots * (below + tail), normal)
    gain = jnp.where(gapped, gap**2 / parameters[3], 0)
    ok = is_valid(problem, jnp.inf) & jnp.isfinite(g)  # type: ignore[arg-type]
    values = (
        2 * (levels - origin) @ occupations + 2 * origin * pairs - gain + unpaired_energy,
        jnp.where(gapped, gap, 0),
        jnp.where(gapped, origin + potential, midway),
        occupations,
    )
    return MeanField(*(jnp.where(ok, x, jnp.nan) for x in values), ok)  # type: ignore[call-arg]


@program()
def _solve(problem: Problem, unpaired_energy: Array, g: Array) -> MeanField:
    found = jax.vmap(_at_one_coupling, (None, None, 0))(problem, unpaired_energy, g.reshape(-1))
    return jax.tree.map(lambda x: x.reshape(g.shape + x.shape[1:]), found)
