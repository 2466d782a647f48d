"""The problems of a comparison, each with its reference."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rgjax import _checks
from rgjax._compare.reference import Reference, followed
from rgjax._compare.refined import refined
from rgjax._errors import InputError
from rgjax._stating import entry_point

# The time of the references grows as the cube of these.
MAX_COMPARED_PAIRS = 256
_MOST_LEVELS_FOLLOWED = 48
_KEYS = ("levels", "g", "pairs", "particles", "degeneracy", "state", "blocked", "name")


class Case(NamedTuple):
    """Distinct levels in rising order, each with a free slot."""

    name: str
    levels: np.ndarray
    slots: Any
    state: Any
    g: float
    reference: Reference

    @property
    def pairs(self) -> int:
        return int(self.state.sum())


class Posed(NamedTuple):
    """A checked problem, at several couplings."""

    name: str
    levels: np.ndarray
    slots: np.ndarray
    state: np.ndarray
    g: np.ndarray

    def as_inputs(self) -> dict[str, Any]:
        """As a problem for `compare`, in plain lists."""
        arrays = {"levels": self.levels, "degeneracy": self.slots, "state": self.state, "g": self.g}
        return {"name": self.name} | {name: values.tolist() for name, values in arrays.items()}

    def cases(self) -> list[Case]:
        name, levels, slots, state, couplings = self
        if len(levels) <= _MOST_LEVELS_FOLLOWED and (slots == 1).all() and len(levels) > 1:
            references = followed(levels, state, couplings)
        else:
            references = {g: refined(levels, slots, state, g) for g in couplings.tolist()}
        return [Case(name, levels, slots, state, g, references[g]) for g in sorted(references)]


def posed(problem: Any, number: int) -> Posed:
    if not isinstance(problem, Mapping) or not {*_KEYS[:2]} <= set(problem) <= {*_KEYS}:
        raise InputError(
            f"problem {number} must be a dict with levels, g and pairs or particles, and perhaps "
            f"{', '.join(_KEYS[4:])}; not {problem!r:.80}"
        )
    try:
        return _posed(**{"name": f"problem {number}", **problem})
    except InputError as error:
        raise InputError(f"problem {number}: {error}") from None


@entry_point
def _posed(
    levels: Any,
    g: Any,
    pairs: Any = None,
    *,
    name: str,
    particles: Any = None,
    degeneracy: Any = None,
    state: Any = None,
    blocked: Any = None,
) -> Posed:
    couplings = np.unique(_checks.couplings(g))
    if _checks.count("pairs", pairs, MAX_COMPARED_PAIRS) == 0 or (couplings == 0).any():
        raise InputError("with no pairs, or at g = 0, there is nothing to solve")
    z, slots, state = map(
        np.asarray, _checks.problem(levels, pairs, degeneracy, state, blocked).problem
    )
    distinct, shell_of = np.unique(z[slots > 0], return_inverse=True)
    counts = (np.bincount(shell_of, x[slots > 0]) for x in (slots, state))
    return Posed(str(name), distinct / 2, *counts, couplings)  # type: ignore[call-arg, arg-type]
