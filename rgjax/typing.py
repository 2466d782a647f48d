"""The kinds of argument that rgjax takes, for your own annotations."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from rgjax._models.shells import Shells

__all__ = ["Complexes", "Counts", "Levels", "Progress", "Reals", "RootFinder"]

Reals: TypeAlias = float | np.number[Any] | np.ndarray[Any, Any] | Array | Sequence["Reals"]
"""A real number, or an array or nested list of them."""

Complexes: TypeAlias = complex | Reals | Sequence["Complexes"]
"""The same, real or complex."""

Counts: TypeAlias = np.ndarray[Any, Any] | Array | Sequence[Reals]
"""A whole number for each level or spin; for a batch of spectra, perhaps a row for each."""

Levels: TypeAlias = Counts | Shells | Sequence[Shells]
"""Single-particle energies; or a preset's or a file's `Shells`, which bring their degeneracy."""

Progress: TypeAlias = Callable[[int, int], object] | bool | None
"""A function of (done, total), or whether to show a bar. None shows one for a long job."""

RootFinder: TypeAlias = str | Callable[..., Any]
"""The name of a root finder, or a JAX function of a `rgjax.roots.Polynomial` and its guesses."""
