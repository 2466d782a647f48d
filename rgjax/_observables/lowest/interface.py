"""`lowest`: its arguments, its result and its derivatives."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rgjax import _checks
from rgjax._batch.sweep import energies_of_sectors
from rgjax._checks import accepts_shells, raise_on_failure
from rgjax._errors import InputError
from rgjax._models.problem import same_shell
from rgjax._numerics import placement
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced, known_value
from rgjax._observables import counting, many_states
from rgjax._observables.lowest import proof, search
from rgjax._observables.lowest.survey import Survey, System
from rgjax._runtime import reports
from rgjax._runtime.machine import one_blas_thread, require_room
from rgjax._status import Status
from rgjax._summary import Summarised

_MOST_ASKED = _MOST_UNDER_JIT = 10**5
_COUPLINGS_AT_A_TIME = 128
_WORK_OF_A_PROOF, _BUDGETS = 5 * 10**8, (64, 30_000)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Lowest(Summarised):
    """K states by rising energy; a pytree. An array of couplings adds a leading axis to each field.

    Attributes:
        energy: [K]; NaN where not `ok`.
        multiplicity: [K], the ways to place the unpaired fermions. Floats if one is above 2⁶³.
        states: [K, L], the pairs on each level at g = 0; each row is a `state` for `solve`.
        blocked: [K, L], the unpaired fermions; each row is a `blocked` for `solve`.
        exhaustive: Whether it is proven that no lower state is missing.
        ok: [K], whether the energy, and those of the states that the search met, are accurate.
        error: [K], a bound on the error of `energy`.
        status: [K], a `Status` code.
        g: The couplings, as given.
    """

    energy: Array
    multiplicity: Array
    states: Array
    blocked: Array
    exhaustive: Array
    ok: Array
    error: Array
    status: Array
    g: Array


class _Found(NamedTuple):
    """`labels` [S, 2, L] of shells, which of them stand at [G, K], and their results."""

    labels: np.ndarray
    rows: Any
    energy: Any
    error: Any
    status: Any
    exhaustive: Any


@standard_rules
@accepts_shells
def lowest(
    levels: ArrayLike | Any,
    g: ArrayLike | Any,
    particles: int,
    count: int = 1,
    *,
    degeneracy: ArrayLike | Any = None,
    model: str = "rational",
    budget: int | None = None,
    throw: bool = True,
) -> Lowest:
    """The lowest states of a fixed number of fermions, of every seniority, for either sign of g.

    Each pattern of unpaired fermions and state of the pairs counts once, with its multiplicity.
    Differentiable in `levels` and `g`; equal levels form a shell, and move as one. A search needs
    values, so under `jit` or `vmap` all states are solved instead, if there are at most 100,000.

    Args:
        levels: As in `solve`.
        g: A coupling or a 1-D array of them.
        particles: Number of fermions N, even or odd.
        count: How many states; all of them if there are fewer.
        degeneracy: Pair slots on each level; static under `jit`.
        model: As in `solve`.
        budget: The most states to solve for the proof that none is missing, after the search.
            The default takes some seconds at most for up to 200 levels.
        throw: Whether an eager call raises if a state fails. It never does for lack of a proof.

    Example:
        >>> import rgjax
        >>> found = rgjax.lowest([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, count=2)
        >>> found.multiplicity.tolist(), bool(found.exhaustive)
        ([1, 4], True)
    """
    levels, g = _checks.level_energies(levels), _checks.couplings(g)
    known_levels, known_g = known_value(levels), known_value(g)
    can_search = known_levels is not None and known_g is not None
    shells = many_states.shells(levels if known_levels is None else known_levels, degeneracy)
    shells = many_states.without_empty(shells)
    particles = many_states.checked_particles(particles, int(shells.slots.sum()))
    if (count := _checks.count("count", count, _MOST_ASKED)) == 0:
        raise InputError("count must be at least 1")
    budget = None if budget is None else _checks.count("budget", budget)
    system = System(shells.levels, shells.slots, particles, _checks.pairing_model(model, levels))
    ways = [counting.seniorities(slots) for slots in shells.slots]
    total = counting.count_up_to(ways, particles, _MOST_UNDER_JIT + 1)
    count = min(count, total)
    require_room(
        g.size * count * (32 * len(levels) + 80),
        f"{count:,} states at {g.size:,} coupling(s)",
        "use fewer of either",
    )

    if known_levels is not None and is_traced(levels):
        system = system._replace(levels=many_states.following(shells, levels))
    if can_search:
        # A caller's transformation has no part in the search. Half of its time goes to the host's
        # choice of states, so a GPU could at best double its speed.
        with jax.core.eval_context(), placement.on_host(), one_blas_thread:
            fixed = system._replace(levels=shells.levels)
            found = _searched(fixed, _checks.couplings(known_g).reshape(-1), count, budget)
        if is_traced(levels, g):
            energy = _solved(system, found.labels, g.reshape(-1))[0]
            energy = jnp.take_along_axis(energy.T, found.rows, axis=1)
            found = found._replace(energy=jnp.where(found.status == 0, energy, jnp.nan))
    elif total > _MOST_UNDER_JIT:
        raise InputError(
            f"under jit or vmap, lowest solves every state, and there are over {_MOST_UNDER_JIT:,};"
            " call it outside, and pass its states and blocked to solve"
        )
    else:
        found = _among_all(system, ways, g.reshape(-1), count)
    if throw:
        raise_on_failure(found.status[:, 0], g)
    return _result(shells, found, g)


def _solved(system: System, labels: np.ndarray, g: Any) -> tuple[Array, Array, Array]:
    blocked, state = labels.swapaxes(0, 1)
    given = system.model, system.levels, system.slots - blocked, state, blocked
    return energies_of_sectors(*given, g, system.most_pairs, system.is_degenerate)


def _searched(system: System, g: np.ndarray, count: int, budget: int | None) -> _Found:
    if budget is None:
        budget = int(np.clip(_WORK_OF_A_PROOF // system.cost, *_BUDGETS))
    labels = np.zeros((len(g), count, 2, len(system.levels)), np.int32)
    energy, error = np.zeros((2, len(g), count))
    status, exhaustive = np.zeros((len(g), count), np.int8), np.zeros(len(g), bool)
    rising = np.argsort(g)
    for of_one_sign in (rising[g[rising] <= 0], rising[g[rising] > 0]):
        for start in range(0, len(of_one_sign), _COUPLINGS_AT_A_TIME):
            places = of_one_sign[start : start + _COUPLINGS_AT_A_TIME]
            survey = Survey(system, g[places], count)
            search.explore(survey)
            # The search turns back at a state that fails, so it may have missed what lies beyond.
            status[places] = survey.status.max(axis=0)[:, None]
            exhaustive[places] = proof.prove(survey, budget)
            rows, columns = survey.lowest(count).T, np.arange(len(places))[:, None]
            labels[places] = survey.labels[rows]
            energy[places], error[places] = (
                survey.energy[rows, columns],
                survey.error[rows, columns],
            )
    reports.tell(None)
    distinct, rows = np.unique(labels.reshape(-1, *labels.shape[2:]), axis=0, return_inverse=True)
    energy, error = (np.where(status == 0, x, np.nan) for x in (energy, error))
    exhaustive &= status[:, 0] == 0
    return _Found(distinct, rows.reshape(len(g), count), energy, error, status, exhaustive)


def _among_all(system: System, ways: list[np.ndarray], g: Any, count: int) -> _Found:
    ((held, variant),) = counting.in_chunks(ways, system.particles, _MOST_UNDER_JIT)
    labels = np.stack(counting.unpaired_and_pairs(held, variant), axis=1)
    energy, error, status = (x.T for x in _solved(system, labels, g))
    # Traced levels that are equal would need other labels.
    distinct = jnp.sum(same_shell(system.levels)) == len(system.levels)
    worst = jnp.where(distinct, status.max(axis=1), Status.INVALID_INPUT).astype(jnp.int8)
    rows, ok = jnp.argsort(lax.stop_gradient(energy), axis=1)[:, :count], worst == Status.OK
    energy, error = (
        jnp.where(ok[:, None], jnp.take_along_axis(x, rows, axis=1), jnp.nan)
        for x in (energy, error)
    )
    return _Found(labels, rows, energy, error, jnp.broadcast_to(worst[:, None], rows.shape), ok)


def _result(shells: many_states.Shells, found: _Found, g: Any) -> Lowest:
    ways = [
        math.prod(
            counting.multiplicity(int(shells.slots[j]), int(row[j])) for j in row.nonzero()[0]
        )
        for row in found.labels[:, 0]
    ]
    if max(ways) < 2**63:
        multiplicity = np.array(ways, np.int64)
    else:
        multiplicity = np.array([x if x < 2**1023 else math.inf for x in ways], float)
    blocked = many_states.spread(shells, found.labels[:, 0], shells.given_slots)
    states = many_states.spread(shells, found.labels[:, 1], shells.given_slots - blocked)
    xp = jnp if is_traced(found.rows) else np
    fields = (
        found.energy,
        *(xp.asarray(x)[found.rows] for x in (multiplicity, states, blocked)),
        found.exhaustive,
        found.status == 0,
        found.error,
        found.status,
    )
    return jax.device_put(Lowest(*(x.reshape(g.shape + x.shape[1:]) for x in fields), g))  # type: ignore[call-arg]
