"""`level_density`: the states in bins of excitation energy, counted or sampled."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from rgjax import _checks
from rgjax._ensemble import choice
from rgjax._ensemble.bins import counted_bins, sampled_bins
from rgjax._errors import InputError
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import is_eager
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Counts, Levels, Progress, Reals

_MOST_BINS = 10**6


@result_type
class LevelDensity(Result):
    """The many-body states in B bins of excitation energy, from `level_density`.

    An array of couplings adds a leading axis [G] to each field but `excitation`. If any state
    fails at a coupling, all its bins are NaN.

    Attributes:
        excitation: [B] the middle of each bin.
        counts: [B] the states in it, with every member of a multiplet counted. Beyond 1e308 it is
            infinite.
        counts_error: [B] the standard error of a sample, or 0.
        density: [B] the counts over the width of the bin.
        ground_energy: The energy from which the excitations count.
        ok: [B] whether every state was solved, and the error of a sample can be trusted.
        status: [B] a `Status` code. With UNRELIABLE_SAMPLE the estimates are kept.
        state_count: The states solved; each stands for a multiplet.
        sampled: Whether the states were sampled, and not all counted.
    """

    _kind = "level_density"

    excitation: Array = along("bin")
    counts: Array = along("g", "bin")
    counts_error: Array = along("g", "bin")
    density: Array = along("g", "bin")
    ground_energy: Array = along("g")
    ok: Array = along("g", "bin")
    status: Array = along("g", "bin")
    state_count: int = dataclasses.field(default=0, metadata={"static": True})
    sampled: bool = dataclasses.field(default=False, metadata={"static": True})


@entry_point
def level_density(
    levels: Levels,
    g: Reals,
    particles: int | None = None,
    edges: Reals | None = None,
    *,
    pairs: int | None = None,
    degeneracy: Counts | None = None,
    seniority_zero: bool = False,
    model: str = "rational",
    samples: int | None = None,
    seed: int = 0,
    progress: Progress = None,
    throw: bool = True,
) -> LevelDensity:
    """Count the states of a fixed number of fermions in bins of excitation energy.

        counts_b = Σ_s [edges_b ≤ E_s − E_0 < edges_{b+1}]

    The last bin includes its upper edge, as in `numpy.histogram`. A state that lies on an edge to
    within its error counts as on it. Up to `MAX_STATES` states are all solved, and more are sampled
    as in `thermal`. It cannot run under `jit`, `vmap` or `grad`.

    Args:
        levels: [L] single-particle energies ε_j, or a preset's or a file's `Shells`.
        g: The coupling, or [G] of them in any order; g > 0 attracts.
        particles: The number of fermions N, even or odd.
        edges: [B + 1] rising excitation energies; required.
        pairs: Half of that number, in place of `particles`. Pairs may still break.
        degeneracy: [L] pair slots d_j on each level; 1 by default.
        seniority_zero: Whether to leave out the states with unpaired fermions; N must be even.
        model: "rational", or "hyperbolic" for p + ip pairing.
        samples: How many sampled states to solve exactly, as in `thermal`. 0 insists on counting.
        seed: For the sample.
        progress: A function of (done, total), or whether to show a bar; by default a long job shows
            one on a terminal.
        throw: Whether to raise if any bin is not `ok`.

    Returns:
        The `counts`, their errors and the `density`, each [G, B].

    Examples:
        >>> import rgjax
        >>> found = rgjax.level_density([0.5, 1.5, 2.5, 3.5], 0.5, 4, edges=[0, 1, 4, 100])
        >>> found.counts.round().tolist()  # of C(8, 4) = 70 states
        [1.0, 25.0, 44.0]
    """
    if not is_eager(levels, g, edges):
        raise InputError(
            "level_density counts states, so it cannot run under jit, vmap or grad; "
            "for derivatives, use rgjax.thermal"
        )
    fermions = choice.checked_fermions(levels, degeneracy, particles, model, seniority_zero)
    g = _checks.couplings(g)
    edges, couplings, seed = _checked_edges(edges), g.reshape(-1), _checks.count("seed", seed)
    samples, count = choice.samples_or_states(fermions, samples)
    if samples:
        found = sampled_bins(fermions, couplings, edges, samples, seed, progress)
    else:
        found = counted_bins(fermions, couplings, edges, count, progress)
    counts, errors, ground, status, count = found
    if throw:
        choice.raise_unless_ok(status, g, "bins")
    by_bin = {"counts": counts, "counts_error": errors, "density": counts / np.diff(edges)}
    by_bin |= {"ok": status == Status.OK, "status": status}
    fields = {name: x.reshape(*g.shape, -1) for name, x in by_bin.items()}
    fields |= {"excitation": (edges[:-1] + edges[1:]) / 2, "ground_energy": ground.reshape(g.shape)}
    return LevelDensity(**as_jax_arrays(fields), state_count=count, sampled=bool(samples))


def _checked_edges(edges: Any) -> np.ndarray:
    if np.ndim(edges) == 0:
        raise InputError(
            f"edges must be a list of energies, such as numpy.linspace(0, 20, 41), not {edges!r}"
        )
    checked = _checks.real_array("edges", edges, (1,))
    if not 2 <= len(checked) <= _MOST_BINS:
        raise InputError(f"edges must hold 2 to {_MOST_BINS:,} energies, not {len(checked):,}")
    if (np.diff(checked) <= 0).any():
        raise InputError("edges must rise; sort them, and leave out any that repeat")
    return checked
