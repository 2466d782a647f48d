"""The polynomial root finders, by name.

Each is a function `(coefficients, start) -> Found` in a file of its own. The coefficients
[M + 1, ...] are those of `horner`, with a leading 1. `start` [M, ...] holds distinct guesses,
which a finder may ignore.
"""

from collections.abc import Callable

from jax import Array

from rgjax._polynomial import aberth, laguerre, secular
from rgjax._polynomial.horner import Found

RootFinder = Callable[[Array, Array], Found]

FINDERS: dict[str, RootFinder] = {
    "aberth": aberth.find_roots,
    "laguerre": laguerre.find_roots,
    "secular": secular.find_roots,
}
