"""The polynomial root finders: ours by name, each in a file of its own, or a user's function.

`start` [M, ...] holds distinct guesses, which a finder may ignore.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._errors import InputError
from rgjax._polynomial import aberth, laguerre, secular
from rgjax._polynomial.polynomial import Basis, Finder, Found

FINDERS: dict[str, Finder] = {
    "aberth": aberth.find_roots,
    "laguerre": laguerre.find_roots,
    "secular": secular.find_roots,
}


@dataclasses.dataclass(frozen=True)
class UsersFinder:
    """`function(polynomial, start)` for one polynomial: the roots, or those and its iterations."""

    function: Callable[..., Any]

    def __call__(self, polynomial: Basis, start: Array) -> Found:
        if start.ndim > 1:
            return jax.vmap(self, -1, -1)(polynomial, start)
        found = self.function(polynomial, start)
        roots, iterations = found if isinstance(found, tuple) and len(found) == 2 else (found, 0)
        shapes = [
            getattr(x, "shape", () if isinstance(x, int) else None) for x in (roots, iterations)
        ]
        if shapes != [start.shape, ()]:
            raise InputError(
                f"a root finder must return its {len(start)} roots as an array, or those and a "
                f"count of iterations, not {found!r:.80}"
            )
        return Found(jnp.asarray(roots).astype(complex), jnp.asarray(iterations).astype(jnp.int32))


def checked_finder(name: str, finder: Any) -> Finder:
    if isinstance(finder, str) and finder in FINDERS:
        return FINDERS[finder]
    if callable(finder) and type(finder).__hash__ is not None:
        return UsersFinder(finder)
    raise InputError(
        f"{name} must be one of {', '.join(map(repr, FINDERS))}, or a function of "
        f"(polynomial, start), not {finder!r:.60}"
    )
