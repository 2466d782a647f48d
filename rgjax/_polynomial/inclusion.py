"""Where a polynomial's roots lie: guesses before a finder runs, and error bounds after it.

Coefficients are [degree + 1, lanes], highest power first, and roots are [degree, lanes].
"""

import jax.numpy as jnp
from jax import Array, lax

from rgjax._numerics.planar import off_diagonal
from rgjax._numerics.scalars import EPS
from rgjax._polynomial.horner import evaluate

_GOLDEN_ANGLE = 2.399963229728653
# Guesses for the roots at zero start this far inside the smallest other one.
_LOG_BELOW_SMALLEST = 7.0
_COINCIDENT = 1e-9


def _zero_roots(coefficients: Array) -> Array:
    """How many trailing coefficients vanish."""
    return jnp.argmax(coefficients[::-1] != 0, axis=0)


def balanced(coefficients: Array) -> tuple[Array, Array]:
    """The polynomial in x/unit, and that unit: the power of two nearest the roots' mean modulus."""
    exponents = jnp.frexp(jnp.abs(coefficients))[1]
    last = len(coefficients) - 1 - _zero_roots(coefficients)
    span = jnp.take_along_axis(exponents, last[None], axis=0)[0] - exponents[0]
    power = jnp.round(span / jnp.maximum(last, 1)).astype(exponents.dtype)
    shift = -exponents[0] - power * jnp.arange(len(coefficients), dtype=power.dtype)[:, None]
    scaled = coefficients * _power_of_two(shift // 2) * _power_of_two(shift - shift // 2)
    return scaled, _power_of_two(power)


def _power_of_two(exponent: Array) -> Array:
    """Built from its bits, since scaling must be exact and `exp2` is not."""
    biased = jnp.clip(exponent, -1022, 1023).astype(jnp.int64) + 1023
    return lax.bitcast_convert_type(biased << 52, jnp.float64)


def first_guesses(coefficients: Array) -> Array:
    """Distinct points with the moduli that the Newton polygon of log|coefficient| predicts."""
    logs = jnp.log(jnp.abs(coefficients))
    index = jnp.arange(len(logs))
    lag = (index - index[:, None])[..., None]
    chords = (logs - logs[:, None]) / jnp.maximum(lag, 1)
    # The upper hull's slope just before k is min over i < k of max over j ≥ k of chord(i, j).
    steepest = lax.cummax(chords, axis=1, reverse=True)
    counts = (lag > 0) & jnp.isfinite(logs)[:, None]
    slopes = jnp.min(jnp.where(counts, steepest, jnp.inf), axis=0)[1:]
    smallest = jnp.min(jnp.where(jnp.isfinite(slopes), slopes, 0), axis=0)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, smallest - _LOG_BELOW_SMALLEST)
    return jnp.exp(slopes + 1j * (0.7 + _GOLDEN_ANGLE * index[1:, None]))


def bounded(coefficients: Array, roots: Array) -> tuple[Array, Array]:
    """The roots, with those at zero made exact, and a bound on the error of each.

    Around any distinct nodes, the discs of radius degree × |Weierstrass correction| hold all the
    roots, and a connected group of k discs holds exactly k. So a missed root cannot hide.
    """
    degree, others = len(roots), off_diagonal(len(roots), 1)
    is_zero = jnp.argsort(jnp.argsort(jnp.abs(roots), axis=0), axis=0) < _zero_roots(coefficients)
    roots = jnp.where(is_zero, 0, roots)

    # A root found m times is opened into a ring as wide as rounding makes it.
    twins = jnp.abs(roots - roots[:, None]) <= _COINCIDENT * jnp.abs(roots)
    multiplicity = jnp.sum(twins, axis=0)
    turn = jnp.sum(twins & jnp.tri(degree, dtype=bool)[..., None], axis=0) / multiplicity
    ring = jnp.where(multiplicity > 1, EPS ** (1 / multiplicity), 0) * jnp.exp(2j * jnp.pi * turn)
    nodes = roots * (1 + ring)

    (value,), rounding = evaluate(coefficients, nodes, 1)
    apart = jnp.where(others, jnp.abs(nodes - nodes[:, None]), 1)
    divisor = jnp.sum(jnp.log(apart), axis=0) + jnp.log(jnp.abs(coefficients[0]))
    radius = degree * jnp.exp(jnp.log(jnp.abs(value) + rounding) - divisor)
    radius = jnp.where(is_zero, 0, jnp.where(jnp.isnan(radius), jnp.inf, radius))
    touches = jnp.any(others & (apart <= radius + radius[:, None]), axis=0)
    reach = jnp.where(touches, 2 * jnp.sum(jnp.where(touches, radius, 0), axis=0), radius)
    return roots, jnp.where(is_zero, 0, reach + jnp.abs(nodes - roots))
