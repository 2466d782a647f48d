"""`correlations`: two-level correlation matrices of one eigenstate.

They are bilinear in the responses ∂E_ν/∂z_j of the rapidities, a result of Gorohovsky and
Bettelheim, written here as matrix products that survive close levels. With residues r, the response
in ⟨N_i N_j⟩ takes the factor r(z_j)/r(E_ν), and the charges' derivatives give S_i·S_j with its
transverse part times c = (r_i + r_j)/(2 √(r_i r_j)).
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._continuation.chebyshev import NODES
from rgjax._equations import bethe, implicit, undefined
from rgjax._equations.observables import system_and_rate
from rgjax._models import zero_level
from rgjax._models.model import Model, Roots, System
from rgjax._models.problem import Problem
from rgjax._numerics.layout import Layout, layout_for
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import (
    AnyArray,
    any_in_batch,
    in_chunks,
    in_numpy,
    is_traced,
    known_value,
    nan_unless,
    take,
    where_rows,
    without_derivatives,
)
from rgjax._observables import clusters
from rgjax._pairing.checked import solve_points
from rgjax._pairing.derivatives import failing, over_nodes
from rgjax._pairing.points import Nodes, Options, Points
from rgjax._pairing.rapidities import crowding
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime import estimates
from rgjax._runtime.machine import require_room
from rgjax._runtime.primitives import Work, call
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Levels, Reals

_SUM_RULE_TOLERANCE = 1e-8
_TRAPPED = 2e-11  # the relative error of crowded roots at which a gradient errs by about 1e-6
_MOST_DECADES = 24  # of |g| in which a traced call opens clusters; more than a double has digits

_Matrices = tuple[Array, ...]  # spin, density and pair


@result_type
class Correlations(Result):
    """The [L, L] matrices of one eigenstate, from `correlations`.

    An array of couplings adds a leading axis [G] to each field.

    Attributes:
        spin: ⟨S_i·S_j⟩ of the quasispins, with S⁺ = b† and S^z = pairs − (free slots)/2.
        density: ⟨n_i n_j⟩ of the fermion numbers, n = 2 × pairs + unpaired.
        pair: ⟨b_i† b_j⟩, where b_i† sums over the slots of level i.
        ok: Whether the state was solved and the matrices meet their sum rules.
        status: A `Status` code.
    """

    _kind = "correlations"

    spin: Array = along("g", "level", "other_level")
    density: Array = along("g", "level", "other_level")
    pair: Array = along("g", "level", "other_level")
    ok: Array = along("g")
    status: Array = along("g")


@entry_point
def correlations(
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
) -> Correlations:
    """Find the two-level correlations in the eigenstate that `solve` names by the same arguments.

        ⟨b_i† b_j⟩,    ⟨n_i n_j⟩,    ⟨S_i·S_j⟩

    They are `ok` if they meet their sum rules to 1e-8. Works under `jit`, `vmap` and derivatives in
    `levels` and `g`.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        pairs: The number of pairs M; static under `jit`.
        particles: The number of fermions, in place of `pairs`; alone it means the ground state.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        state: [L] pairs on each level at g = 0, which name the state; the lowest by default.
        blocked: [L] unpaired fermions on each level; none by default.
        model: "rational", or "hyperbolic" for p + ip pairing.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The matrices `pair`, `density` and `spin`, each [G, L, L].

    Examples:
        >>> import rgjax
        >>> found = rgjax.correlations([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2)
        >>> round(float(found.density.sum()), 6)  # N² for four fermions
        16.0
    """
    checked = _checks.problem(levels, pairs, degeneracy, state, blocked)
    couplings = _checks.couplings(g)
    size = len(checked.problem.z)
    require_room(
        2 * 3 * 8 * size**2 * couplings.size,
        f"the correlations of {size:,} levels at {couplings.size:,} coupling(s)",
        "use fewer couplings at a time",
    )
    # Each of the sixteen nodes round a coupling takes a dozen complex products of L × M matrices.
    seconds = estimates.rapidity_seconds(size, checked.pairs)
    seconds += couplings.size * 3e-8 * size * checked.pairs * (size + checked.pairs)
    what = f"finding the correlations of {checked.pairs:,} pairs on {size:,} levels"
    estimates.warn_if_long(seconds, what, "keep only the levels near the Fermi energy")
    flat = in_numpy(couplings).reshape(-1)
    # One padding root spares the empty state a path of its own.
    chosen = _checks.pairing_model(model, _checks.level_energies(levels))
    options = Options(max(checked.pairs, 1), layout_for(), "rapidity", nodes=True, model=chosen)
    unpaired = np.zeros(size) if blocked is None else _checks.real_array("blocked", blocked, (1,))
    problem = checked.problem._replace(z=zero_level.raised(chosen, checked.problem.z))
    matrices, status = of_problem(options, problem, unpaired, flat)
    ok = (status := in_numpy(status)) == Status.OK.value
    if is_traced(matrices) and (is_traced(ok) or not ok.all()):
        failure = failing(~ok, checked.problem.z, flat)[:, None, None]
        matrices = tuple(x + failure for x in matrices)
    fields = (in_numpy(x).reshape(couplings.shape + x.shape[1:]) for x in (*matrices, ok, status))
    result = Correlations(*as_jax_arrays(tuple(fields)))
    if throw:
        raise_on_failure(result.status, couplings)
    return result


def of_problem(
    options: Options, problem: Problem, unpaired: AnyArray, g: AnyArray
) -> tuple[_Matrices, Array]:
    """The spin, density and pair matrices [G, L, L] and the status, at the couplings [G]."""
    matrices, status = _solved(options, problem, unpaired, g)
    # Within a cluster that traps some roots and not others, ⟨n_i n_j⟩ loses digits as g/gap.
    known_status = known_value(status)
    if known_status is not None and not (known_status == Status.PRECISION_LOST).any():
        return matrices, status
    lost = (status == Status.PRECISION_LOST) & (g != 0)
    if known_status is not None:
        # With values at hand, the opened spectra share the programs that have just run.
        closed, ok = _extrapolated(options, problem, unpaired, g, lost)
    else:
        given = {"problem": problem, "unpaired": unpaired, "g": g, "lost": lost}
        work, results = _work(options, problem, g)._replace(padded=False), (matrices, lost)
        closed, ok = call(
            _extrapolated, {"options": options}, given, results, work, needed=lost.any()
        )
    return where_rows(ok, (closed, jnp.zeros_like(status)), (matrices, status))


def _work(options: Options, problem: Problem, g: AnyArray) -> Work:
    return Work((len(g), NODES), len(problem.z) * options.capacity)


def _solved(
    options: Options, problem: Problem, unpaired: AnyArray, g: AnyArray
) -> tuple[_Matrices, Array]:
    points = solve_points(options, *without_derivatives((problem, g)))
    counts, solved = (
        without_derivatives((*problem[1:], unpaired)),
        in_numpy(points.status) == Status.OK.value,
    )
    matrix = jax.ShapeDtypeStruct((len(g), len(unpaired), len(unpaired)), float)
    return call(
        _at_all_couplings,
        {"model": options.model, "layout": options.layout},
        {"z": problem.z, "counts": counts, "g": g, "solved": solved, "points": points},
        ((matrix,) * 3, points.status),
        _work(options, problem, g),
    )


def _extrapolated(
    options: Options, problem: Problem, unpaired: AnyArray, g: AnyArray, lost: Array
) -> tuple[_Matrices, Array]:
    """Extrapolate the `lost` points from spectra whose clusters are opened, and say which hold.

    One set of opened spectra serves each decade of |g|.
    """
    decade = jnp.floor(jnp.log10(jnp.abs(lax.stop_gradient(jnp.where(lost, g, 1)))))

    def strongest_decade(carry: tuple[Array, _Matrices, Array]) -> tuple[Array, _Matrices, Array]:
        left, matrices, ok = carry
        power = jnp.max(jnp.where(left, decade, -jnp.inf))
        widening, is_tight = clusters.opening(problem.z, problem.slots > 0, 10**power)
        chosen = left & (decade == power)

        def opened(count: ArrayLike) -> tuple[_Matrices, Array]:
            wider = problem._replace(z=problem.z + count * widening)
            return _solved(options, wider, unpaired, jnp.where(chosen & is_tight, g, jnp.nan))

        if is_known:
            found = jax.tree.map(lambda *x: jnp.stack(x), *map(opened, clusters.STEPS))
        else:
            found = lax.map(opened, clusters.STEPS)
        good = jnp.all(found[1] == Status.OK, axis=0)
        for x in lax.stop_gradient(found[0]):
            misses = jnp.abs(jnp.tensordot(clusters.DISAGREEMENT, x, 1)) / (1 + jnp.abs(x[0]))
            good &= jnp.max(misses, axis=(1, 2)) <= _SUM_RULE_TOLERANCE
        closed = tuple(jnp.tensordot(clusters.EXTRAPOLATION, x, 1) for x in found[0])
        return left & ~chosen, where_rows(good, closed, matrices), ok | good

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        return lax.cond(any_in_batch(carry[0]), strongest_decade, lambda x: x, carry), None

    size, is_known = len(problem.z), not is_traced(lost)
    carry: tuple = lost, (jnp.zeros((len(g), size, size)),) * 3, jnp.zeros_like(lost)
    if not is_known:
        return lax.scan(jax.checkpoint(step), carry, length=min(len(g), _MOST_DECADES))[0][1:]
    for _ in np.unique(np.asarray(decade)[np.asarray(lost)]):
        carry = strongest_decade(carry)
    return carry[1:]


def _per_slot(
    model: Model, size: int, system: System, _: System, roots: Roots
) -> tuple[Array, Array, Array]:
    """⟨c (S^x S^x + S^y S^y) + S^z S^z⟩ and ⟨N N′⟩ between two distinct slots on levels i and j,
    and ⟨N⟩ of one slot."""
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
    return spin, residues[:, None] * residues * both, residues * filling


def _is_trapped(
    model: Model, layout: Layout, problem: Problem, g: Array, nodes: Nodes, tilt: Array
) -> Array:
    """Whether even the engine's best path leaves roots too near a collision for a derivative."""

    def error(node: Nodes) -> Array:
        system = system_and_rate(model, problem, node.coupling, tilt, node.displacement)[0]
        return jnp.abs(node.weight) * jnp.max(bethe.relative_errors(system, node.roots)[0])

    def is_inexact() -> Array:
        size = layout.chunk(len(tilt) * nodes.roots.offset.shape[1])
        return jnp.sum(in_chunks(error, size, nodes)) > _TRAPPED

    in_a_lane = jax.tree.map(lambda x: x[..., None], (problem, g[None], take(nodes.roots, None)))
    is_crowded = crowding(*in_a_lane)[0, 0] > 1
    return is_crowded & lax.cond(any_in_batch(is_crowded), is_inexact, lambda: jnp.array(False))


def _at_one_coupling(
    model: Model,
    layout: Layout,
    problem: Problem,
    unpaired: Array,
    row: tuple[Array, Array, Points],
) -> tuple[_Matrices, Array]:
    g, solved, point = row
    assert point.nodes is not None and point.tilt is not None
    z, g = (jnp.where(solved, x, lax.stop_gradient(x)) for x in (problem.z, g))
    # A level without a slot has no say, and padding puts one where a model may have no residue.
    z = moving = jnp.where(problem.slots > 0, z, lax.stop_gradient(jnp.max(z)))
    if model.positive:
        low = zero_level.is_negligible(problem)
        z = undefined.held_unless(~low, z)
    per_slot, problem = functools.partial(_per_slot, model, len(z)), problem._replace(z=z)
    spin, both, share = over_nodes(per_slot, model, layout, problem, g, point.nodes, point.tilt)

    # The engine's occupations check the sum rules, and those from the nodes have the derivatives.
    slots = problem.slots
    filled = point.values.occupations + slots * (share - lax.stop_gradient(share))
    slot_pairs = slots[:, None] * slots - jnp.diag(slots)
    spin = slot_pairs * spin + jnp.diag(0.75 * slots)
    both = slot_pairs * both + jnp.diag(filled)
    half = slots / 2
    along_z = both - filled[:, None] * half - half[:, None] * filled + half[:, None] * half
    residues = model.residue(z)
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
    if model.positive:
        # The amplitudes of a level at zero grow as √z.
        failed, x = low.any(), undefined.mixture(jnp.where(low, moving, 0))
    else:
        given = lax.stop_gradient((problem, g, point.nodes, point.tilt))
        failed, x = solved & _is_trapped(model, layout, *given), undefined.mixture((z, g))
    return nan_unless(ok, tuple(undefined.flagged(failed, m, x) for m in matrices)), status


def _at_all_couplings(
    model: Model, layout: Layout, z: Array, counts: tuple, g: Array, solved: Array, points: Points
) -> tuple[_Matrices, Array]:
    at_one = functools.partial(_at_one_coupling, model, layout, Problem(z, *counts[:2]), counts[2])
    return in_chunks(at_one, 1, (g, solved, points))
