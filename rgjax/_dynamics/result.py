"""The results of `quench` and `spectral_function`."""

from jax import Array

from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type


@result_type
class Quench(Result):
    """The evolution at T times, as a sum over S eigenstates, from `quench`.

    With the status WEIGHT_MISSING the values stand, within their bounds. Other failures are NaN.

    Attributes:
        times: As given.
        echo: [T] |⟨ψ(0)|ψ(t)⟩|², within twice the `missing_weight`.
        occupations: [T, L] mean pairs on each level, within `error` times its slots; or None.
        pairing: [T] ⟨P†P⟩, within `error` times M (Ω − M + 1); or None.
        work: [S] each eigenstate's energy less the initial one.
        weights: [S] the probability of each.
        states: [S, L] their labels.
        missing_weight: The probability of all other eigenstates.
        error: At most 2 √`missing_weight`, plus 1e-7; None without the occupations.
        ok: Whether the tolerance was met.
        status: A `Status` code.
    """

    _kind = "quench"
    _grids = ("times",)

    times: Array = along("times")
    echo: Array = along("times")
    occupations: Array = along("times", "level")
    pairing: Array = along("times")
    work: Array = along("eigenstate")
    weights: Array = along("eigenstate")
    states: Array = along("eigenstate", "level")
    missing_weight: Array = along()
    error: Array = along()
    ok: Array = along()
    status: Array = along()


@result_type
class SpectralFunction(Result):
    """The spectral function at W frequencies, as a sum over P poles, from `spectral_function`.

    The poles rise. With the status WEIGHT_MISSING the values stand, within their bound. Other
    failures are NaN.

    Attributes:
        frequencies: As given.
        values: [W, L] A_j(ω) with both spins, too low by at most `missing_by_level`/(π `width`).
        poles: [P] E(N + 1) − E(N) where a fermion is added, and E(N) − E(N − 1) where removed.
        weights: [P] the area under each. All those of level j add up to 2 d_j.
        spectroscopic_factors: [P] the C²S of a transfer reaction: the weight with which the heavier
            of the two states gives up the fermion. For a removal that is `weights`. For an addition
            to a state without unpaired fermions it is `weights`/(2 d_j).
        level_index: [P] the level that the fermion enters or leaves, counted from 0.
        added: [P] whether it enters.
        states: [P, L] the label of each final state, as `state` in `solve`.
        blocked: [P, L] its unpaired fermions.
        missing_by_level: [L] the weight of each level that the poles lack.
        missing_weight: Their sum, as a share of the whole weight 2 Ω.
        ok: Whether the tolerance was met.
        status: A `Status` code.
    """

    _kind = "tunnelling"
    _grids = ("frequencies",)

    frequencies: Array = along("frequencies")
    values: Array = along("frequencies", "level")
    poles: Array = along("pole")
    weights: Array = along("pole")
    spectroscopic_factors: Array = along("pole")
    level_index: Array = along("pole")
    added: Array = along("pole")
    states: Array = along("pole", "level")
    blocked: Array = along("pole", "level")
    missing_by_level: Array = along("level")
    missing_weight: Array = along()
    ok: Array = along()
    status: Array = along()
