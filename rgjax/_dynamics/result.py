"""The result of `quench`."""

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
