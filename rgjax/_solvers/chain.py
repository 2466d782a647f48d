"""`chain`: ground states over a range of particle numbers, and their differences."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._checks import raise_on_failure
from rgjax._errors import InputError
from rgjax._models.model import Model
from rgjax._models.problem import gap_of
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import array_module, in_numpy, is_traced, known_value
from rgjax._pairing.rows import solve_sectors
from rgjax._results.base import Result, along, stored
from rgjax._results.pytree import result_type
from rgjax._runtime import estimates
from rgjax._runtime.machine import require_room
from rgjax._runtime.reports import reporting
from rgjax._solvers.lowest import lowest
from rgjax._stating import entry_point
from rgjax.typing import Counts, Levels, Progress, Reals

_STATES_A_SEARCH = 4  # on average over even and odd numbers, at weak coupling
_SEARCHES_A_CHUNK = 8  # four such chunks make a job that gets a progress bar
_OF_LOWEST = ("energy", "multiplicity", "status", "error", "blocked", "states")


@result_type
class Chain(Result):
    """Ground states at several numbers of fermions, from `chain`.

    The fields lead with [B, G, N], for the spectra, couplings and numbers. An axis is absent where
    only one was given. A difference is NaN at an end of the chain that has no neighbour.

    Attributes:
        particles: [N] the numbers of fermions.
        energy: The ground energy E(N).
        separation_energy: E(N − 1) − E(N).
        odd_even_difference: Δ³ = (−1)^N (E(N + 1) − 2 E(N) + E(N − 1))/2. At odd N this is the
            parity gap of Matveev and Larkin.
        gap: The ground state's `canonical_gap`.
        multiplicity: The ways to place its unpaired fermions.
        exhaustive: Whether it is proven that the states at N and N ± 1 are the lowest.
        ok: Whether those three meet the stated accuracy.
        status: A `Status` code.
        error: A bound on the error of `energy`.
        fermions: [L] the mean number of fermions on each level, unpaired ones included.
        blocked: [L] the unpaired fermions, as in `solve`.
        states: [L] the pairs on each level at g = 0, as `state` in `solve`.
    """

    _kind = "chain"
    _grids = ("g", "particles")
    _of_spectra = True

    particles: Array = along("particles")
    energy: Array = along("g", "particles")
    separation_energy: Array = along("g", "particles")
    odd_even_difference: Array = along("g", "particles")
    gap: Array = along("g", "particles")
    multiplicity: Array = along("g", "particles")
    exhaustive: Array = along("g", "particles")
    ok: Array = along("g", "particles")
    status: Array = along("g", "particles")
    error: Array = along("g", "particles")
    fermions: Array = along("g", "particles", "level")
    blocked: Array = along("g", "particles", "level")
    states: Array = along("g", "particles", "level")

    def table(self) -> str:
        """Return the chain as `rgjax chain` prints it, with the orbit of each unpaired fermion."""
        return stored(self).table()


@entry_point
def chain(
    levels: Levels,
    g: Reals,
    particles: int | Sequence[int] | Counts | None = None,
    *,
    pairs: int | Sequence[int] | Counts | None = None,
    degeneracy: Counts | None = None,
    model: str = "rational",
    budget: int | None = None,
    progress: Progress = None,
    throw: bool = True,
) -> Chain:
    """Find the ground state at each number of fermions, as along a chain of isotopes.

        S(N) = E(N − 1) − E(N),    Δ³(N) = (−1)^N (E(N + 1) − 2 E(N) + E(N − 1))/2

    Each ground state is that of `lowest`, so it is the lowest over all places for the unpaired
    fermions. Derivatives and `jit` work as they do there.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`; or a batch [B,
            L].
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        particles: A number of fermions, or [N] of them such as `range(2, 31)`; by default all that
            fit. The neighbours that the differences need are solved too.
        pairs: Half of each number, in place of `particles`.
        degeneracy: [L] or [B, L] pair slots on each level; 1 by default, and static under `jit`.
        model: "rational", or "hyperbolic" for p + ip pairing.
        budget: The most states to solve for the proof that none is missing, after a search. The
            default takes some seconds at most for up to 200 levels.
        progress: A function of (done, total), or whether to show a bar; by default a long job shows
            one on a terminal.
        throw: Whether an eager call raises if a state fails.

    Returns:
        The energies, separation energies S, odd–even differences Δ³ and gaps, each [B, G, N].

    Examples:
        >>> import rgjax
        >>> shell = rgjax.chain([0.0], 0.5, range(2, 6), degeneracy=[4])
        >>> print(shell.odd_even_difference)  # g Ω/2, and g/2 more at even N
        [1.25 1.   1.25 1.  ]
    """
    energies, g = _checks.one_or_many_spectra(levels), _checks.couplings(g)
    chosen, size = _checks.pairing_model(model, energies), energies.shape[-1]
    if is_traced(degeneracy):
        raise InputError("degeneracy sets the number of states, so it must be static under jit")
    slots = _checks.occupancy(energies.shape, 0, degeneracy, None, None)[0]
    most = 2 * int(slots.sum(axis=-1).min())
    numbers = checked_numbers(particles, most)
    if numbers.max() == most and np.ptp(slots.sum(axis=-1)):
        raise InputError(
            f"these spectra differ in their slots, and {most} fermions fill one of them; "
            "stop the chain below that, or take them one at a time"
        )
    needed = with_neighbours(numbers, most)
    points = energies.size // size * g.size
    what = f"{len(needed):,} particle numbers on {size:,} levels"
    require_room(96 * points * len(needed) * size, what, "use fewer numbers or spectra at a time")
    known = known_value(energies)
    is_degenerate = bool(
        (slots > 1).any() or (known is not None and (np.diff(np.sort(known)) == 0).any())
    )
    _warn_if_long(needed, size, energies.size // size, is_degenerate, what)

    grounds = []
    with reporting(progress, len(needed), _SEARCHES_A_CHUNK, "particle numbers") as report:
        for number in needed.tolist():
            options: dict[str, Any] = {"degeneracy": slots, "model": model, "budget": budget}
            grounds.append(
                jax.tree.map(in_numpy, lowest(energies, g, number, throw=False, **options))
            )
            report(len(grounds), len(needed))
    # From here on the axes are [B, G, N], and then the levels.
    xp = array_module(grounds)
    shape = points // g.size, g.size, len(needed)

    def along_numbers(name: str) -> Any:
        rows = [getattr(ground, name) for ground in grounds]
        own = (size,) if name in ("blocked", "states") else ()
        return xp.stack([x.reshape(*shape[:2], *own) for x in rows], axis=2)

    found = {name: along_numbers(name) for name in (*_OF_LOWEST, "exhaustive")}
    rows, room = (x.reshape(-1, 1, 1, size) for x in (energies, slots))
    found |= _filling(chosen, rows, room, g.reshape(-1), found, int(needed[-1]), is_degenerate)
    fields = with_differences(found, needed, numbers.reshape(-1), most, "exhaustive")
    leading = energies.shape[:-1] + g.shape + numbers.shape
    shaped = {name: x.reshape(leading + x.shape[3:]) for name, x in fields.items()}
    if throw and not is_traced(fields["status"]):
        worst = fields["status"].max(axis=1).reshape(energies.shape[:-1] + numbers.shape)
        raise_on_failure(worst, numbers, parameter="particles")
    return Chain(**as_jax_arrays({"particles": numbers, **shaped}))


def checked_numbers(particles: Any, most: int) -> np.ndarray:
    if particles is None:
        return np.arange(most + 1)
    is_list = isinstance(particles, list | tuple | range) or getattr(particles, "ndim", 0) > 0
    numbers = [_checks.particles(x, most // 2) for x in (particles if is_list else [particles])]
    if not numbers:
        raise InputError("particles is empty: give at least one number")
    return np.array(numbers if is_list else numbers[0])


def with_neighbours(numbers: np.ndarray, most: int) -> np.ndarray:
    return np.unique(np.clip(numbers[..., None] + np.arange(-1, 2), 0, most))


def _warn_if_long(needed: np.ndarray, size: int, spectra: int, degenerate: bool, what: str) -> None:
    each = (
        estimates.rapidity_seconds(size, n // 2) if degenerate else estimates.energy_seconds(size)
        for n in needed.tolist()
    )
    remedy = "choose fewer `particles`, or keep only the levels near the Fermi energy"
    estimates.warn_if_long(_STATES_A_SEARCH * spectra * sum(each), f"searching {what}", remedy)


def _filling(
    model: Model,
    levels: Any,
    slots: np.ndarray,
    g: Any,
    found: dict[str, Any],
    most_particles: int,
    is_degenerate: bool,
) -> dict[str, Any]:
    """The fields that need the occupations. Each coupling has ground states of its own."""
    xp = array_module(found, levels, g)
    blocked, free = found["blocked"], slots - found["blocked"]
    arrays = xp.broadcast_arrays(levels, free, found["states"], blocked)
    shape, most_pairs = blocked[:, 0].shape, max(-(-most_particles // 2), 1)
    occupations, status = [], []
    for k in range(len(g)):
        rows: Any = tuple(x[:, k].reshape(-1, shape[-1]) for x in arrays)
        solved = solve_sectors(
            model,
            rows,
            g[k],
            most_pairs,
            is_degenerate,
            occupations=True,
            in_all=found["status"].size,
        )
        occupations.append(in_numpy(solved.occupations).reshape(shape))
        status.append(in_numpy(solved.status).reshape(shape[:-1]))
    worst = xp.maximum(found["status"], xp.stack(status, axis=1))
    pairs = xp.where(worst[..., None] == 0, xp.stack(occupations, axis=1), np.nan)
    return {
        "energy": xp.where(worst == 0, found["energy"], np.nan),
        "gap": gap_of(model.residue(2 * levels), g[:, None], pairs, free),
        "fermions": 2 * pairs + blocked,
        "status": worst,
    }


def with_differences(
    found: dict[str, Any], needed: np.ndarray, numbers: np.ndarray, most: int, flag: str
) -> dict[str, Any]:
    """The fields at the `numbers` that were asked for, from those at all that were `needed`.

    The field that `flag` names stays true only where it is true at both neighbours too.
    """
    xp = array_module(found)
    # At an end of the chain the number itself stands in for the missing neighbour.
    places = np.searchsorted(needed, np.clip(numbers + np.arange(-1, 2)[:, None], 0, most))
    below, energy, above = (found["energy"][..., own] for own in places)
    below, above = xp.where(numbers > 0, below, np.nan), xp.where(numbers < most, above, np.nan)
    # A difference rests on three searches, and fails with any of them.
    status = found["status"][..., places].max(axis=-2)
    return {name: x[:, :, places[1]] for name, x in found.items()} | {
        "separation_energy": below - energy,
        "odd_even_difference": (-1) ** numbers * (above - 2 * energy + below) / 2,
        flag: found[flag][..., places].all(axis=-2),
        "ok": status == 0,
        "status": status,
    }
