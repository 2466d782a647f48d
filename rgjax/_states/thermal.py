"""`thermal`: the canonical ensemble, summed over every state."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._models.model import Model
from rgjax._models.problem import moving_as_one
from rgjax._numerics import placement
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import is_eager, is_traced
from rgjax._pairing.rows import solve_sectors
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.machine import require_room
from rgjax._runtime.programs import program
from rgjax._runtime.progress import reporting
from rgjax._states import counting, merging
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Levels, Progress, Reals

_COLDEST = 1e-100  # stands in for T = 0; its square is still a number
_FROZEN_OUT = 1e6  # an excitation over T that no multiplicity can make up for
_IMPOSSIBLE = -1e5  # the log of a weight of zero, kept finite for derivatives
_BYTES_PER_POINT = 120  # measured, with the command's table
_TERMS_PER_CALL = 2**26  # about a second, so that progress shows


@result_type
class Thermal(Result):
    """Canonical averages with k = 1, from `thermal`.

    The axes are [G, T], without either that was given as a number. If any state fails at a
    coupling, every average there is NaN.

    Attributes:
        energy: ⟨H⟩.
        heat_capacity: d⟨H⟩/dT.
        entropy: (⟨H⟩ − F)/T.
        free_energy: F = −T log Z.
        pairing_energy: ⟨H⟩ at g, less ⟨H⟩ at g = 0 and the same temperature.
        ok: Whether every state was solved.
        status: The `Status` code of a failed state, or OK.
        state_count: The states solved; each stands for a multiplet.
    """

    _kind = "thermal"
    _grids = ("g", "temperature")

    energy: Array = along("g", "temperature")
    heat_capacity: Array = along("g", "temperature")
    entropy: Array = along("g", "temperature")
    free_energy: Array = along("g", "temperature")
    pairing_energy: Array = along("g", "temperature")
    ok: Array = along("g", "temperature")
    status: Array = along("g", "temperature")
    state_count: int = dataclasses.field(default=0, metadata={"static": True})


class _Moments(NamedTuple):
    """A set of states: its lowest energy [G], and the moments [T, G] of x = (E − lowest)/T."""

    lowest: Any
    error: Any
    log_sum: Any
    mean: Any
    variance: Any


@entry_point
def thermal(
    levels: Levels,
    g: Reals,
    particles: int | None = None,
    temperature: Reals | None = None,
    *,
    pairs: int | None = None,
    degeneracy: Counts | None = None,
    seniority_zero: bool = False,
    model: str = "rational",
    progress: Progress = None,
    throw: bool = True,
) -> Thermal:
    """Sum the canonical ensemble at a fixed number of fermions, broken pairs included.

        Z = Σ_s m_s exp(−E_s/T)

    A level with d slots and v unpaired fermions gives the multiplicity m a factor C(2d, v) − C(2d,
    v − 2). Refuses more than `MAX_STATES` states. Differentiable in `levels`, `g` and
    `temperature`; equal levels move as one, to their mean.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        particles: The number of fermions N, even or odd; static under `jit`.
        temperature: T ≥ 0 in the units of the levels, or [T] of them; required.
        pairs: Half of that number, in place of `particles`. Pairs may still break.
        degeneracy: [L] pair slots d_j on each level; 1 by default, and static under `jit`.
        seniority_zero: Whether to leave out the states with unpaired fermions; N must be even.
        model: "rational", or "hyperbolic" for p + ip pairing.
        progress: A function of (done, total), or whether to show a bar; by default a long job shows
            one on a terminal.
        throw: Whether an eager call raises if any state fails.

    Returns:
        The averages, each [G, T].

    Examples:
        >>> import rgjax
        >>> import math
        >>> hot = rgjax.thermal([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, temperature=1e9)
        >>> round(math.exp(hot.entropy)) == math.comb(8, 4)
        True
    """
    shells = merging.merged(levels, degeneracy)
    g, chosen = _checks.couplings(g), _checks.pairing_model(model, _checks.level_energies(levels))
    number = _checks.particles(particles, int(shells.slots.sum()))
    ways = counting.ways_of_fermions(shells.slots, number, seniority_zero)
    temperature = _checked_temperature(temperature)
    couplings, temperatures = g.reshape(-1), temperature.reshape(-1)

    require_room(
        _BYTES_PER_POINT * g.size * temperature.size,
        f"{g.size:,} coupling(s) at {temperature.size:,} temperature(s)",
        "use fewer of either",
    )

    total = counting.checked_count(ways, number)
    size = counting.chunk_size(len(ways), len(couplings))
    eager = is_eager(shells.levels, g, temperature)
    stride = max(_TERMS_PER_CALL // (min(size, total) * g.size), 1) if eager else temperature.size
    runs = [temperatures[start : start + stride] for start in range(0, temperature.size, stride)]
    pools: list[Any] = [None] * len(runs)
    status, done = np.zeros(len(couplings), np.int8), 0
    xp = np if eager else jnp
    with reporting(progress, total, size) as report, placement.part_of(total):
        for held, variant in counting.in_chunks(ways, number, size):
            unpaired, paired = counting.unpaired_and_pairs(held, variant)
            states, codes = _solve_states(
                chosen, shells, couplings, unpaired, paired, number // 2, seniority_zero
            )
            status = xp.maximum(status, xp.asarray(codes).max(axis=0))
            for index, run in enumerate(runs):
                more = _pooled_states(*states, run)
                pools[index] = jax.block_until_ready(
                    _add(pools[index], more, run) if done else more
                )
                report(done + len(held) * (index + 1) // len(runs), total)
            done += len(held)
    if throw:
        raise_on_failure(status, g)
    parts = [_averages(pools.pop(0), status, run) for run in runs]
    fields = (
        jax.device_put(xp.concatenate(x, axis=1).reshape(g.shape + temperature.shape))
        for x in zip(*parts, strict=True)
    )
    return Thermal(*fields, state_count=total)  # type: ignore[misc]


def _checked_temperature(temperature: Any) -> Any:
    temperature = _checks.real_array("temperature", temperature, (0, 1))
    if temperature.size == 0:
        raise InputError("temperature is empty: give at least one")
    if not is_traced(temperature) and (temperature < 0).any():
        raise InputError(f"temperature must not be negative, but one is {temperature.min():g}")
    return temperature


@functools.cache
def _log_multiplicity(slots: int, unpaired: int) -> float:
    return math.log(counting.multiplicity(slots, unpaired))


def _log_weights(slots: np.ndarray, unpaired: np.ndarray) -> np.ndarray:
    total = np.zeros(len(unpaired))
    for capacity, column in zip(slots, unpaired.T, strict=True):
        table = [_log_multiplicity(int(capacity), v) for v in range(column.max() + 1)]
        total += np.array(table)[column]
    return total


def _solve_states(
    model: Model,
    shells: merging.Merged,
    g: Any,
    unpaired: np.ndarray,
    state: Any,
    most_pairs: int,
    seniority_zero: bool,
) -> tuple[tuple, Any]:
    """Energies and errors [S, G + 1], the last at g = 0, and log weights; then the statuses."""
    levels, slots = shells.levels, shells.slots - unpaired
    log_weight: Any = _log_weights(shells.slots, unpaired)
    degenerate = bool((shells.slots > 1).any())
    if is_traced(levels):
        levels = moving_as_one(levels, shells.slots)
        slots, state, broken = merging.couple_equal_levels(levels, slots, state)
        unpaired = unpaired + 2 * broken  # type: ignore[assignment]
        if seniority_zero:
            log_weight = jnp.where(jnp.any(broken > 0, axis=1), _IMPOSSIBLE, log_weight)
    found = solve_sectors(model, (levels, slots, state, unpaired), g, most_pairs, degenerate)
    energy, error, status = found.energy, found.error, found.status
    held = 2 * state + unpaired
    xp = jnp if is_traced(energy) else np
    free, free_error = held @ levels, 4 * EPS * (held @ abs(levels))
    return (
        xp.column_stack([energy, free]),
        xp.column_stack([error, free_error]),
        log_weight,
    ), status


def _pooled(parts: _Moments, temperature: Array) -> _Moments:
    """Join the sets along the first axis of `parts`, at one temperature."""
    usable = parts.log_sum > _IMPOSSIBLE / 2
    first = jnp.argmin(jnp.where(usable, parts.lowest, jnp.inf), axis=0, keepdims=True)
    lowest, error = (jnp.take_along_axis(x, first, axis=0) for x in (parts.lowest, parts.error))
    gap = parts.lowest - lowest
    # Energies equal within their errors are equal, or rounding would set the entropy at T → 0.
    gap -= lax.stop_gradient(jnp.where(gap <= parts.error + error, gap, 0))
    frozen = gap > _FROZEN_OUT * temperature
    x = jnp.where(frozen, _FROZEN_OUT, jnp.where(frozen, 0, gap) / temperature)
    log_sum = jax.nn.logsumexp(parts.log_sum - x, axis=0)
    share = jnp.exp(parts.log_sum - x - log_sum)
    mean = jnp.sum(share * (x + parts.mean), axis=0)
    variance = jnp.sum(share * (parts.variance + (x + parts.mean - mean) ** 2), axis=0)
    return _Moments(lowest[0], error[0], log_sum, mean, variance)


@program()
def _pooled_states(energy: Array, error: Array, log_weight: Array, temperatures: Array) -> _Moments:
    # Failed states count as 0 here, so that no NaN reaches a derivative; `_averages` fails them.
    energy, error = (jnp.where(jnp.isnan(x), 0, x) for x in (energy, error))
    states = _Moments(energy, lax.stop_gradient(error), log_weight[:, None], 0.0, 0.0)
    at_one = jax.checkpoint(functools.partial(_pooled, states))
    return lax.map(at_one, jnp.maximum(temperatures, _COLDEST))


@program()
def _add(pool: _Moments, more: _Moments, temperatures: Array) -> _Moments:
    both = jax.tree.map(lambda a, b: jnp.stack([a, b], axis=1), pool, more)
    return jax.vmap(_pooled)(both, jnp.maximum(temperatures, _COLDEST))


@program()
def _averages(pool: _Moments, status: Array, temperatures: Array) -> tuple[Array, ...]:
    """The fields of `Thermal` as [G, T]."""
    pool = jax.tree.map(jnp.transpose, pool)
    usable = jnp.isfinite(temperatures) & (temperatures >= 0)
    status = jnp.where(usable, status[:, None], Status.INVALID_INPUT).astype(jnp.int8)
    ok = status == Status.OK
    # The moments saw the stand-in for T = 0; dF/dT must still be −S there.
    warmth = temperatures + lax.stop_gradient(jnp.maximum(_COLDEST - temperatures, 0))
    energy = pool.lowest + warmth * pool.mean
    values = (
        energy[:-1],
        pool.variance[:-1],
        (pool.log_sum + pool.mean)[:-1],
        (pool.lowest - warmth * pool.log_sum)[:-1],
        energy[:-1] - energy[-1],
    )
    return *(x * jnp.where(ok, 1, jnp.nan) for x in values), ok, status
