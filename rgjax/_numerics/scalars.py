"""Complex functions without the special cases that make XLA's own slow."""

import jax.numpy as jnp
from jax import Array

EPS = 2.0**-52


def squared_modulus(x: Array) -> Array:
    return x.real**2 + x.imag**2


def magnitude(x: Array) -> Array:
    """A bound on |x|. Where x cancels to about zero, XLA's complex `abs` has returned 1e153."""
    return jnp.abs(x.real) + jnp.abs(x.imag)


def reciprocal(x: Array) -> Array:
    """1/x, for a modulus within 1e±150."""
    return jnp.conj(x) * (1 / squared_modulus(x))
