"""Roots of polynomials, batched and differentiable, each with a bound on its error."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import complex_array, raise_on_failure, require
from rgjax._equations import implicit, undefined
from rgjax._errors import InputError
from rgjax._numerics.planar import off_diagonal
from rgjax._numerics.trees import is_traced
from rgjax._polynomial import horner, inclusion
from rgjax._polynomial.finders import checked_finder
from rgjax._polynomial.polynomial import Finder, Polynomial
from rgjax._results.base import Result, along
from rgjax._results.pytree import result_type
from rgjax._runtime.programs import program
from rgjax._stating import entry_point
from rgjax._status import Status
from rgjax.typing import Complexes, RootFinder

__all__ = ["Polynomial", "PolynomialRoots", "find"]

# Aberth's compile time grows with the degree, and few longer polynomials have accurate roots.
_MAX_DEGREE = 128
_SIMPLE = 1e-6  # a root's error, against its distance to the next


@result_type
class PolynomialRoots(Result):
    """The result of `find`, with the leading axes of the coefficients.

    Attributes:
        roots: [n] the complex roots, in no particular order; NaN unless `ok`.
        ok: Whether every root is within the tolerance.
        error: [n] for each root, a bound on its distance from an exact one, paired one to one. It
            is kept when the tolerance is missed, to show by how much.
        status: A `Status` code.
        iterations: Sweeps over all roots for "aberth"; otherwise steps, summed over the roots.
    """

    _kind = "roots"
    _grids = ()

    roots: Array = along("root")
    ok: Array = along()
    error: Array = along("root")
    status: Array = along()
    iterations: Array = along()


@entry_point
def find(
    coefficients: Complexes,
    *,
    method: RootFinder = "aberth",
    tolerance: float = 1e-6,
    throw: bool = True,
) -> PolynomialRoots:
    """Find all roots of a polynomial, or of a batch of them.

        c_0 xⁿ + c_1 xⁿ⁻¹ + … + c_n = 0

    Works under `jit`, `vmap` and derivatives, which are NaN for a multiple root.

    Args:
        coefficients: [..., n + 1] real or complex, highest power first, as in `numpy.roots`. The
            first must not be zero. The degree n is at most 128.
        method: "aberth", "laguerre", "secular", or your own function of a `Polynomial` and guesses.
        tolerance: The largest error bound that counts as `ok`, relative to each root's modulus. A
            root of multiplicity m has only 16/m digits, so it needs a looser one.
        throw: Whether an eager call raises `SolveError` at a failed point, or returns NaN there.

    Returns:
        The `roots` and a bound on the `error` of each, both [..., n].

    Examples:
        >>> import rgjax
        >>> sorted(rgjax.roots.find([1, -3, 2]).roots.real.round(12).tolist())
        [1.0, 2.0]
    """
    coefficients = complex_array("coefficients", coefficients, range(32))
    if coefficients.ndim == 0 or not 2 <= coefficients.shape[-1] <= _MAX_DEGREE + 1:
        raise InputError(
            f"coefficients must hold 2 to {_MAX_DEGREE + 1} numbers along its last axis; "
            f"its shape is {coefficients.shape}"
        )
    if not is_traced(coefficients) and np.any(coefficients[..., 0] == 0):
        raise InputError("coefficients must not start with zero; the highest power comes first")
    limit = _checks.real_array("tolerance", tolerance, (0,))
    require("tolerance", limit, lambda value: value > 0, "be positive")
    found = _find(coefficients, limit, checked_finder("method", method))
    if throw:
        raise_on_failure(found.status)
    return found


@program("finder")
def _find(coefficients: Array, tolerance: Array, finder: Finder) -> PolynomialRoots:
    batch = coefficients.shape[:-1]
    lanes = coefficients.reshape(-1, coefficients.shape[-1]).T
    valid = jnp.all(jnp.isfinite(lanes), axis=0) & (lanes[0] != 0)
    fixed = lax.stop_gradient(jnp.where(valid, lanes, 1))

    scaled, unit = inclusion.balanced(fixed)
    roots, iterations = finder(horner.Monomial(scaled / scaled[0]), inclusion.first_guesses(scaled))
    roots, error = inclusion.bounded(scaled, roots)
    roots, error = unit * roots, jnp.where(valid, unit * error, jnp.nan)

    accurate = jnp.all((error <= tolerance * jnp.abs(roots)) & jnp.isfinite(roots), axis=0)
    status = jnp.select(
        [~valid, accurate, jnp.all(jnp.isfinite(error), axis=0)],
        [Status.INVALID_INPUT, Status.OK, Status.PRECISION_LOST],
        Status.NOT_CONVERGED,
    ).astype(jnp.int8)
    ok = status == Status.OK
    roots = _differentiable(roots, error, lanes) * jnp.where(ok, 1.0, jnp.nan)
    found = PolynomialRoots(roots.T, ok, error.T, status, iterations)
    return jax.tree.map(lambda field: field.reshape(batch + field.shape[1:]), found)


def _differentiable(roots: Array, error: Array, coefficients: Array) -> Array:
    """The roots [n, lanes], with derivatives that are NaN where one is multiple or nearly so."""
    others = off_diagonal(len(roots), 1)
    gaps = jnp.where(others, roots - roots[:, None], 1)
    is_simple = jnp.all(~others | (error < _SIMPLE * jnp.abs(gaps)), axis=0)
    # As a product, the slope makes the large derivatives of close roots cancel in their sum.
    fixed = lax.stop_gradient(coefficients)
    product = fixed[0] * jnp.prod(gaps, axis=0)
    slopes = jnp.where(is_simple.all(axis=0), product, horner.evaluate(fixed, roots)[0][1])
    found = implicit.solution(_newton_step, roots, (coefficients, jnp.where(is_simple, slopes, 1)))
    x = jax.vmap(undefined.mixture, 1)((coefficients.real, coefficients.imag))
    return undefined.flagged(~is_simple, found, x)


def _newton_step(roots: Array, given: tuple[Array, Array]) -> Array:
    coefficients, slopes = given
    return horner.evaluate(coefficients, roots, 1)[0][0] / lax.stop_gradient(slopes)
