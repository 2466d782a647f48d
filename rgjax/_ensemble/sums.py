"""The canonical averages as a sum over every state, which can be differentiated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax._ensemble.averages import COLDEST, Averages, susceptibility
from rgjax._ensemble.multiplets import (
    IMPOSSIBLE,
    Multiplets,
    Spins,
    flips,
    flips_by_row,
    over_temperature,
)
from rgjax._models.problem import moving_as_one
from rgjax._numerics import placement
from rgjax._numerics.scalars import EPS
from rgjax._numerics.trees import array_module, is_eager, is_traced
from rgjax._pairing.rows import solve_sectors
from rgjax._runtime.programs import program
from rgjax._runtime.reports import reporting
from rgjax._states import counting, merging
from rgjax._states.lowest.survey import Fermions
from rgjax._status import Status
from rgjax.typing import Progress

_TERMS_PER_CALL = 2**26  # about a second, so that progress shows


class Chunk(NamedTuple):
    """S solved states.

    Attributes:
        energy: [S, G + 1], the last at g = 0.
        error: Likewise.
        log_weight: [S] 0, or IMPOSSIBLE for a state that does not count.
    """

    energy: Any
    error: Any
    log_weight: Any
    spins: Spins


class _Moments(NamedTuple):
    """A set of states: its lowest energy [G], and as [T, G] the mean and variance of
    x = (E − lowest)/T and of the spin along the field.
    """

    lowest: Any
    error: Any
    log_sum: Any
    mean: Any
    variance: Any
    spin: Any
    spin_variance: Any


def every_state(
    fermions: Fermions, multiplets: Multiplets, g: Any, size: int
) -> Iterator[tuple[Chunk, Any]]:
    """Solve all states in chunks of this size, and yield each with its statuses [S, G]."""
    for held, variant in counting.in_chunks(fermions.ways, fermions.particles, size):
        unpaired, state = counting.unpaired_and_pairs(held, variant)
        levels, slots = fermions.levels, fermions.slots - unpaired
        spins, log_weight = multiplets.spins(unpaired.T), np.zeros(len(held))
        if is_traced(levels):
            # Pairs that break as equal levels couple are singlets, and leave the spin as it is.
            levels = moving_as_one(levels, fermions.slots)
            slots, state, broken = merging.couple_equal_levels(levels, slots, state)  # type: ignore[assignment]
            unpaired = unpaired + 2 * broken  # type: ignore[assignment]
            if fermions.seniority_zero:
                log_weight = jnp.where(jnp.any(broken > 0, axis=1), IMPOSSIBLE, 0.0)  # type: ignore[assignment]
        spectra, pairs = (levels, slots, state, unpaired), fermions.particles // 2
        found = solve_sectors(fermions.model, spectra, g, pairs, fermions.is_degenerate)
        held, xp = 2 * state + unpaired, array_module(found.energy)
        energy = xp.column_stack([found.energy, held @ levels])
        error = xp.column_stack([found.error, 4 * EPS * (held @ abs(levels))])
        yield Chunk(energy, error, log_weight, spins), found.status


def summed_averages(
    fermions: Fermions, g: Any, temperatures: Any, field: Any, total: int, progress: Progress
) -> tuple[Averages, Any]:
    """The averages and the statuses, each [G, T], over the `total` states."""
    multiplets = Multiplets(fermions.slots, fermions.particles)
    size = counting.chunk_size(len(fermions.slots), len(g))
    eager = is_eager(fermions.levels, g, temperatures, field)
    count = temperatures.size
    stride = max(_TERMS_PER_CALL // (min(size, total) * g.size), 1) if eager else count
    runs = [temperatures[span] for span in counting.spans(count, stride)]
    pools: list[Any] = [None] * len(runs)
    status, done, xp = np.zeros(len(g), np.int8), 0, np if eager else jnp
    field = field if is_traced(field) or field else None
    with reporting(progress, total, size) as report, placement.part_of(total):
        for chunk, codes in every_state(fermions, multiplets, g, size):
            status = xp.maximum(status, xp.asarray(codes).max(axis=0))
            for index, run in enumerate(runs):
                more = _pooled_states(chunk, multiplets.log_counts, field, run)
                pools[index] = jax.block_until_ready(
                    _add(pools[index], more, run) if done else more
                )
                report(done + len(codes) * (index + 1) // len(runs), total)
            done += len(codes)
    parts = [_averages(pools.pop(0), status, field, run) for run in runs]
    return jax.tree.map(lambda *x: xp.concatenate(x, axis=1), *parts)


def _direction(field: Array) -> Array:
    """The sign of the field. Unlike that of `abs`, its product with h is right to every order."""
    return jnp.where(field < 0, -1.0, 1.0)


def _pooled(parts: _Moments, temperature: Array) -> _Moments:
    """Join the sets along the first axis of `parts`, at one temperature."""
    usable = parts.log_sum > IMPOSSIBLE / 2
    first = jnp.argmin(jnp.where(usable, parts.lowest, jnp.inf), axis=0, keepdims=True)
    lowest, error = (jnp.take_along_axis(x, first, axis=0) for x in (parts.lowest, parts.error))
    gap = parts.lowest - lowest
    # Energies equal within their errors are equal, or rounding would set the entropy at T → 0.
    gap -= lax.stop_gradient(jnp.where(gap <= parts.error + error, gap, 0))
    x = over_temperature(gap, temperature, jnp)
    log_sum = jax.nn.logsumexp(parts.log_sum - x, axis=0)
    share = jnp.exp(parts.log_sum - x - log_sum)

    def moments(means: Array, variances: Array) -> tuple[Array, Array]:
        mean = jnp.sum(share * means, axis=0)
        return mean, jnp.sum(share * (variances + (means - mean) ** 2), axis=0)

    of_energy = moments(x + parts.mean, parts.variance)
    return _Moments(lowest[0], error[0], log_sum, *of_energy, *moments(*parts[-2:]))


@program()
def _pooled_states(
    chunk: Chunk, log_counts: Array, field: Array | None, temperatures: Array
) -> _Moments:
    # Failed states count as 0 here, so that no NaN reaches a derivative; `_averages` fails them.
    energy, error = (jnp.where(jnp.isnan(x), 0, x) for x in (chunk.energy, chunk.error))
    strength, unpaired = 0.0 if field is None else field * _direction(field), chunk.spins.unpaired
    lowest = energy - strength * unpaired[:, None]
    error = lax.stop_gradient(error + 2 * EPS * strength * unpaired[:, None])

    def states(cost: Any) -> _Moments:
        log_sum, mean, variance = flips(flips_by_row(log_counts, cost, jnp), chunk.spins)
        spin = 0.0 * mean if field is None else unpaired - 2 * mean
        columns = log_sum + chunk.log_weight, cost * mean, cost**2 * variance, spin, 4 * variance
        return _Moments(lowest, error, *(x[:, None] for x in columns))

    # Without a field the multiplets are the same at every temperature.
    unsplit = states(0.0) if field is None else None

    def at_one(temperature: Array) -> _Moments:
        return _pooled(
            unsplit or states(over_temperature(2 * strength, temperature, jnp)), temperature
        )

    return lax.map(jax.checkpoint(at_one), jnp.maximum(temperatures, COLDEST))


@program()
def _add(pool: _Moments, more: _Moments, temperatures: Array) -> _Moments:
    both = jax.tree.map(lambda a, b: jnp.stack([a, b], axis=1), pool, more)
    return jax.vmap(_pooled)(both, jnp.maximum(temperatures, COLDEST))


@program()
def _averages(
    pool: _Moments, status: Array, field: Array | None, temperatures: Array
) -> tuple[Averages, Array]:
    pool, field = jax.tree.map(jnp.transpose, pool), jnp.zeros(()) if field is None else field
    usable = jnp.isfinite(temperatures) & (temperatures >= 0) & jnp.isfinite(field)
    status = jnp.where(usable, status[:, None], Status.INVALID_INPUT).astype(jnp.int8)
    # The moments saw the stand-in for T = 0; dF/dT must still be −S there.
    warmth = temperatures + lax.stop_gradient(jnp.maximum(COLDEST - temperatures, 0))
    energy = pool.lowest + warmth * pool.mean
    values = (
        energy[:-1],
        pool.variance[:-1],
        (pool.log_sum + pool.mean)[:-1],
        (pool.lowest - warmth * pool.log_sum)[:-1],
        energy[:-1] - energy[-1],
        _direction(field) * pool.spin[:-1],
        susceptibility(pool.spin_variance[:-1], temperatures, jnp),
    )
    return Averages(*(x * jnp.where(status == Status.OK, 1, jnp.nan) for x in values)), status
