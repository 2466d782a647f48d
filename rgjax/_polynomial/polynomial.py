"""What a root finder may ask of a polynomial, in whichever basis, and what it returns.

Trailing axes of the data are lanes of independent polynomials.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jax import Array

from rgjax._numerics.planar import Planar


class Polynomial(Protocol):
    """A monic polynomial P, as a root finder gets it. x may be a number or an array."""

    @property
    def degree(self) -> int: ...

    def __call__(self, x: Array) -> Array:
        """P(x). At several hundred roots it can underflow, which `derivatives` cannot."""

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """P, P′ and P″, up to a common factor at each x."""

    def matrix(self) -> Array:
        """A companion or secular matrix, whose eigenvalues are the roots."""


class Basis(Polynomial, Protocol):
    """What our own finders use besides."""

    @property
    def deflates_in_any_order(self) -> bool:
        """If not, the small roots must go first."""

    def terms(self, x: Array) -> tuple[tuple[Array, Array, Array], Array]:
        """P, P′ and P″/2 up to a common factor, and a bound on the rounding of the first."""

    def value_and_slope(self, x: Planar) -> tuple[Planar, Planar]: ...

    def complexified(self) -> "Basis": ...

    def deflated(self, root: Array) -> "Basis":
        """Divided by (x − root), with arrays of the same shapes."""


class Found(NamedTuple):
    """Roots [M, ...] in no particular order, and the iterations that each lane took."""

    roots: Array
    iterations: Array


Finder = Callable[[Basis, Array], Found]
