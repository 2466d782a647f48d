"""Roots of polynomials, batched and differentiable, each with a bound on its error."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rgjax import _checks
from rgjax._checks import complex_array, raise_on_failure, require
from rgjax._equations import implicit
from rgjax._errors import InputError
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax._polynomial import horner, inclusion
from rgjax._polynomial.finders import checked_finder
from rgjax._polynomial.polynomial import Polynomial, RootFinder
from rgjax._runtime.programs import program
from rgjax._status import Status
from rgjax._summary import Summarised

__all__ = ["Polynomial", "PolynomialRoots", "find"]

# Aberth's compile time grows with the degree, and few longer polynomials have accurate roots.
_MAX_DEGREE = 128


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class PolynomialRoots(Summarised):
    """The result of `find`; a pytree with the leading axes of the coefficients.

    Attributes:
        roots: The complex roots along the last axis, in no particular order; NaN unless `ok`.
        ok: Whether every root is within the tolerance.
        error: For each root, a bound on its distance from an exact one, paired one to one. It is
            kept when the tolerance is missed, to show by how much.
        status: A `Status` code.
        iterations: Sweeps over all roots for "aberth"; otherwise steps, summed over the roots.
    """

    roots: Array
    ok: Array
    error: Array
    status: Array
    iterations: Array


@standard_rules
def find(
    coefficients: Any,
    *,
    method: str | Callable[..., Any] = "aberth",
    tolerance: float = 1e-6,
    throw: bool = True,
) -> PolynomialRoots:
    """Find all roots of a polynomial, or of a batch. Works under `jit`, `vmap` and derivatives.

    Args:
        coefficients: Real or complex, highest power first along the last axis, as in
            `numpy.roots`. The first must not be zero. The degree is at most 128.
        method: "aberth", "laguerre", "secular", or your own function of a `Polynomial` and guesses.
        tolerance: The largest error bound that counts as `ok`, relative to each root's modulus.
            A root of multiplicity m has only 16/m digits, so it needs a looser one.
        throw: Whether an eager call raises at a failed polynomial, rather than return NaN there.

    Raises:
        InputError: An argument is unusable.
        SolveError: Some root could not be vouched for.

    Example:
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
def _find(coefficients: Array, tolerance: Array, finder: RootFinder) -> PolynomialRoots:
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
    slopes = horner.evaluate(fixed, roots)[0][1]
    roots = implicit.solution(_newton_step, roots, (lanes, slopes)) * jnp.where(ok, 1.0, jnp.nan)
    found = PolynomialRoots(roots.T, ok, error.T, status, iterations)
    return jax.tree.map(lambda field: field.reshape(batch + field.shape[1:]), found)


def _newton_step(roots: Array, given: tuple[Array, Array]) -> Array:
    coefficients, slopes = given
    return horner.evaluate(coefficients, roots, 1)[0][0] / lax.stop_gradient(slopes)
