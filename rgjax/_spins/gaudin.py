"""`gaudin_magnet`: the charges of the rational pairing model as g → ∞; see `mapping`."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._models.problem import same_shell
from rgjax._numerics.trees import is_traced, nan_unless
from rgjax._pairing.solution import Solution
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._solvers.solve import solve
from rgjax._spins.mapping import NEARLY_INFINITE, checked_spins
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Reals

_ESCAPED = 1e5  # a root this far out, against the spread, is on its way to infinity


@result_type
class GaudinMagnet(Result):
    """A common eigenstate of the Gaudin Hamiltonians, from `gaudin_magnet`.

    Attributes:
        eigenvalues: [K] that of each H_i.
        total_spin: S, with S(S + 1) the eigenvalue of (Σ S_i)².
        magnetisation: [K] ⟨S_i^z⟩.
        roots: The Bethe roots, one for each flip, in the units of the positions; None unless asked
            for. All but Σ s_i − S of them are infinite.
        ok: Whether the state was solved.
        status: A `Status` code.
    """

    _kind = "gaudin-magnet"
    _grids = ()

    eigenvalues: Array = along("site")
    total_spin: Array = along()
    magnetisation: Array = along("site")
    roots: Array | None = along("root")
    ok: Array = along()
    status: Array = along()


@entry_point
def gaudin_magnet(
    positions: Reals,
    flipped: int,
    *,
    spins: Reals = 0.5,
    state: Counts | None = None,
    roots: bool = False,
    throw: bool = True,
) -> GaudinMagnet:
    """Solve the commuting Hamiltonians of the rational Gaudin magnet, for one common eigenstate.

        H_i = Σ_{j≠i} S_i·S_j/(ε_i − ε_j)

    Works under `jit`, `vmap` and derivatives in `positions`.

    Args:
        positions: [K] the distinct ε_i, in any order.
        flipped: Flips up from the all-down state, so that the total S^z is flipped − Σ s.
        spins: The size s of every spin, or [K] of each.
        state: [K] flips on each spin: the pairing state of that name, followed to g = +∞. Each flip
            that can be matched with a spin down at a lower position keeps a finite root and lowers
            the total spin by one. The default, with the lowest positions flipped, has the highest
            total spin.
        roots: Whether to find the Bethe roots too.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `eigenvalues` and the `magnetisation`, each [K], and the `total_spin`.

    Examples:
        >>> import rgjax
        >>> singlet = rgjax.gaudin_magnet([0.0, 1.0], flipped=1, state=[0, 1])
        >>> singlet.eigenvalues.round(6).tolist(), float(singlet.total_spin)
        ([0.75, -0.75], 0.0)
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
        NEARLY_INFINITE * spread,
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
