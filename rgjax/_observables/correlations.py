"""`correlations`: two-level correlation matrices of one eigenstate.

They are bilinear in the responses ∂E_ν/∂z_j of the rapidities, a result of Gorohovsky and
Bettelheim, written here as matrix products that survive close levels. With residues r, the response
in ⟨N_i N_j⟩ takes the factor r(z_j)/r(E_ν), and the charges' derivatives give S_i·S_j with its
transverse part times c = (r_i + r_j)/(2 √(r_i r_j)).
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import accepts_shells, raise_on_failure
from rgjax._equations import bethe, implicit
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem
from rgjax._numerics.layout import layout_for
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import known_value, nan_unless, where_rows
from rgjax._observables import clusters
from rgjax._runtime.machine import require_room
from rgjax._runtime.programs import program
from rgjax._solvers.derivatives import over_nodes, solve_problem
from rgjax._solvers.points import Options, Points
from rgjax._solvers.solve import sort_outward
from rgjax._status import Status
from rgjax._summary import Summarised

_SUM_RULE_TOLERANCE = 1e-8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Correlations(Summarised):
    """[L, L] matrices; a pytree. An array of couplings adds a leading axis to each field.

    Attributes:
        spin: ⟨S_i·S_j⟩ of the quasispins, with S⁺ = b† and S^z = pairs − (free slots)/2.
        density: ⟨n_i n_j⟩ of the fermion numbers, n = 2 × pairs + unpaired.
        pair: ⟨b_i† b_j⟩, where b_i† sums over the slots of level i.
        ok: Whether the state was solved and the matrices meet their sum rules.
        status: A `Status` code.
    """

    spin: Array
    density: Array
    pair: Array
    ok: Array
    status: Array


@standard_rules
@accepts_shells
def correlations(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    pairs: int,
    *,
    degeneracy: ArrayLike | Any = None,
    state: ArrayLike | Any = None,
    blocked: ArrayLike | Any = None,
    model: str = "rational",
    throw: bool = True,
) -> Correlations:
    """Correlation matrices of the eigenstate that `solve` finds for the same arguments."""
    checked = _checks.problem(levels, pairs, degeneracy, state, blocked)
    couplings = _checks.couplings(g)
    size = len(checked.problem.z)
    require_room(
        2 * 3 * 8 * size**2 * couplings.size,
        f"the correlations of {size:,} levels at {couplings.size:,} coupling(s)",
        "use fewer couplings at a time",
    )
    outward, place = sort_outward(couplings)
    # One padding root spares the empty state a path of its own.
    chosen = _checks.pairing_model(model, _checks.level_energies(levels))
    options = Options(max(checked.pairs, 1), layout_for(), "rapidity", nodes=True, model=chosen)
    unpaired = jnp.zeros(len(checked.problem.z)) if blocked is None else jnp.asarray(blocked, float)

    def on_levels(z: Array) -> Correlations:
        problem = checked.problem._replace(z=z)
        points = solve_problem(options, problem, outward)
        return _at_all_couplings(options, problem, unpaired, outward, points, place)

    result = _with_clusters_opened(on_levels, checked.problem.z, couplings)
    if throw:
        raise_on_failure(result.status, couplings)
    return result


def _with_clusters_opened(
    on_levels: Callable[[Array], Correlations], z: Array, g: Any
) -> Correlations:
    """Within a cluster that traps some roots and not others, ⟨n_i n_j⟩ loses digits as g/gap."""
    result = on_levels(z)
    status, known_z, known_g = map(known_value, (result.status, z, g))
    if status is None or known_z is None or known_g is None:
        return result
    lost = (status == Status.PRECISION_LOST) & (known_g != 0)
    decade = np.floor(np.log10(abs(np.where(lost, known_g, 1))))
    for power in np.unique(decade[lost]):
        if (step := clusters.opening(known_z, 10**power)) is None:
            continue
        opened = [on_levels(z + count * step) for count in clusters.STEPS]
        ok = lost & (decade == power) & np.all([known_value(x.ok) for x in opened], axis=0)
        matrices = []
        for name in ("spin", "density", "pair"):
            stacked = jnp.stack([getattr(x, name) for x in opened], axis=-1)
            matrices.append(stacked @ clusters.EXTRAPOLATION)
            values = known_value(stacked)
            misses = abs(values @ clusters.DISAGREEMENT) / (1 + abs(values[..., 0]))
            ok &= misses.max(axis=(-2, -1)) <= _SUM_RULE_TOLERANCE
        mended = Correlations(*matrices, jnp.asarray(ok), jnp.zeros_like(result.status))  # type: ignore[call-arg]
        result = where_rows(jnp.asarray(ok), mended, result)
    return result


def _per_slot(
    model: Model, size: int, system: System, _: System, roots: Roots
) -> tuple[Array, Array]:
    """⟨c (S^x S^x + S^y S^y) + S^z S^z⟩ and ⟨N N′⟩ between two distinct slots on levels i and j."""
    roots, inverse = bethe.differentiable(system, roots)
    at = bethe.linearise(system, roots)
    near = at.to_poles[:size].joined().T  # g/(E − z)
    far = jnp.where(near != 0, 1 / jnp.where(near != 0, near, 1), 0)
    inverse = implicit.linear_solve(at.jacobian.joined(), jnp.eye(len(near)), inverse)
    response = inverse @ near**2  # ∂E/∂z per slot
    index = jnp.arange(size)
    gap = bethe.pole_gaps(system, index[:, None], index) / system.unit
    spin = 1 / 4 - gap**2 / 2 * (near.T**2 @ response)

    inverse /= model.residue(jnp.where(roots.present, bethe.positions(system, roots), 1))[:, None]
    response = inverse @ near**2
    weighted = far * response
    mixed = -weighted.T @ at.to_roots.joined().T
    # Σ mixed · weighted/gap cancels between close levels; there the quotient is taken by hand.
    carried = -(mixed * far.T) @ inverse
    by_hand = [
        (mixed, response),
        (carried * near.T, near**2),
        (carried * near.T**2, near),
    ]
    safe_gap = jnp.where(gap != 0, gap, 1)
    plain_size = jnp.abs(mixed) @ jnp.abs(weighted) / jnp.abs(safe_gap)
    close = (gap == 0) | (sum(jnp.abs(a) @ jnp.abs(b) for a, b in by_hand) < plain_size)
    exchange = jnp.where(close, sum(a @ b for a, b in by_hand), mixed @ weighted / safe_gap)
    filling = jnp.sum(response, axis=0)
    both = 2 * exchange + filling[:, None] * filling - response.T @ response
    residues = model.residue(system.poles[:size])
    return spin, residues[:, None] * residues * both


def _at_one_coupling(
    options: Options, problem: Problem, unpaired: Array, g: Array, point: Points
) -> Correlations:
    assert point.nodes is not None
    solved = point.status == Status.OK
    z, g = (jnp.where(solved, x, lax.stop_gradient(x)) for x in (problem.z, g))
    per_slot = functools.partial(_per_slot, options.model, len(z))
    spin, both = over_nodes(per_slot, options, problem._replace(z=z), g, point.nodes)

    slots, filled = problem.slots, point.values.occupations
    slot_pairs = slots[:, None] * slots - jnp.diag(slots)
    spin = slot_pairs * spin + jnp.diag(0.75 * slots)
    both = slot_pairs * both + jnp.diag(filled)
    half = slots / 2
    along_z = both - filled[:, None] * half - half[:, None] * filled + half[:, None] * half
    residues = options.model.residue(z)
    strengths = jnp.sqrt(residues[:, None] * residues)
    transverse = (spin - along_z) * 2 * strengths / (residues[:, None] + residues)
    spin, pair = transverse + along_z, transverse + jnp.diag(filled - half)
    density = 4 * both + 2 * (filled[:, None] * unpaired + unpaired[:, None] * filled)
    density += unpaired[:, None] * unpaired

    pairs = jnp.sum(problem.state)
    misses = (
        jnp.max(jnp.abs(jnp.sum(both, axis=1) - pairs * filled) / (1 + pairs * slots)),
        jnp.abs(jnp.sum(strengths * pair) - point.values.pairing)
        / (jnp.max(residues) + pairs * slots @ residues),
        jnp.max(jnp.abs(jnp.stack([pair - pair.T, both - both.T])) / (1 + slot_pairs)),
    )
    ok = solved & jnp.all(jnp.stack(misses) <= _SUM_RULE_TOLERANCE)
    status = jnp.where(solved & ~ok, Status.PRECISION_LOST, point.status).astype(jnp.int8)
    matrices = tuple((x + x.T) / 2 for x in (spin, density, pair))
    return Correlations(*nan_unless(ok, matrices), ok, status)  # type: ignore[call-arg]


@program("options")
def _at_all_couplings(
    options: Options, problem: Problem, unpaired: Array, g: Array, points: Points, place: Array
) -> Correlations:
    found = lax.map(lambda point: _at_one_coupling(options, problem, unpaired, *point), (g, points))
    return jax.tree.map(lambda x: x[place], found)
