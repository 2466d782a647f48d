"""Results for a spectrum with very tight clusters, from spectra in which those are opened up.

A state depends analytically on the width of a cluster of fixed shape, down to zero, for as long as
that is small against |g| and the other gaps. Formulas that divide by the gaps do not.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TIGHT = 1e-5  # a gap, against the power of ten below |g|
_OPENED = 1e-4  # a cluster's width, against the distance at which the dependence ends
# From 1 … 4 steps to none, by a cubic; and how far a parabola would differ.
STEPS = np.arange(1.0, 5)
EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])
DISAGREEMENT = np.array([1.0, -3.0, 3.0, -1.0])


@jax.jit
def opening(z: Array, active: Array, g: Array) -> tuple[Array, Array]:
    """A step in z that widens each tight cluster of `active` levels, and whether there is one.

    The step keeps a cluster's shape, and follows it in a derivative: the state depends on the shape
    however narrow the cluster is.
    """
    fixed = lax.stop_gradient(z)
    rises = jnp.where(active & active[:, None], fixed[:, None] - fixed, 0)
    gaps = jnp.min(jnp.where(rises > 0, rises, jnp.inf), axis=1)
    leads = active & (gaps >= _TIGHT * g)
    # The lowest level of each level's cluster, and the highest.
    first = jnp.argmax(jnp.where(leads & (rises >= 0), fixed, -jnp.inf), axis=1)
    last = jnp.argmax(jnp.where(active & (first == first[:, None]), fixed, -jnp.inf), axis=1)
    width, reach = z[last] - z[first], jnp.minimum(g, jnp.min(jnp.where(leads, gaps, jnp.inf)))
    opens = active & (width > 0)
    share = (z - z[first]) / jnp.where(opens, width, 1)
    # The highest level's share is 1 whatever z is. As a quotient, its derivative would be the
    # difference of two terms of size 1/width, and rounding would leave some of that.
    share = jnp.where(jnp.arange(len(z)) == last, 1, share)
    return jnp.where(opens, _OPENED * reach * share, 0), jnp.any(opens)
