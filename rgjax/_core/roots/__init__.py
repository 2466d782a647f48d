"""Polynomial root finders behind one interface, one a file.

Each has `find_roots(coefficients, start) -> Found`. The coefficients [M + 1, ...] are real or
complex, highest power first, with a leading 1. `start` [M, ...] holds distinct guesses, which a
finder may ignore. Trailing axes are lanes of independent polynomials.
"""

import importlib
from collections.abc import Callable
from typing import NamedTuple

from jax import Array

FINDERS = ("aberth", "laguerre", "secular")


class Found(NamedTuple):
    """Roots [M, ...] in no particular order, and the iterations that each lane took."""

    roots: Array
    iterations: Array


def finder(name: str) -> Callable[[Array, Array], Found]:
    return importlib.import_module(f"{__name__}.{name}").find_roots
