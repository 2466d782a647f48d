"""The kinds of argument that rgjax takes, for your own annotations."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from rgjax._models.shells import Shells

__all__ = ["Complexes", "Counts", "Exact", "Levels", "Progress", "Reals", "RootFinder"]

_Array: TypeAlias = np.ndarray[Any, Any] | Array
_Real: TypeAlias = float | np.number[Any] | _Array

Counts: TypeAlias = _Array | Sequence[_Real] | Sequence[Sequence[_Real]]
"""A whole number for each level or spin; for a batch of spectra, perhaps a row for each."""

Reals: TypeAlias = _Real | Counts
"""A real number, or an array or a list of them, or a list of such lists."""

Complexes: TypeAlias = complex | Reals | Sequence[complex] | Sequence[Sequence[complex]]
"""The same, real or complex."""

Exact: TypeAlias = _Real | str | Fraction | Decimal
"""A number that is taken without rounding: a string such as "0.1" or "2/3", or any real number."""

Levels: TypeAlias = Counts | Shells | Sequence[Shells]
"""Single-particle energies; or a preset's or a file's `Shells`, which bring their degeneracy."""

Progress: TypeAlias = Callable[[int, int], object] | bool | None
"""A function of (done, total), or whether to show a bar. None shows one for a long job."""

RootFinder: TypeAlias = str | Callable[..., Any]
"""The name of a root finder, or a JAX function of a `rgjax.roots.Polynomial` and its guesses."""
