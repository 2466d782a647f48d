"""The one loop whose length depends on the data. It cannot be written without a bound.

A compiled loop that never ends cannot be interrupted from Python. docs/architecture.md lists each
use with its bound, and with what a user sees when that is reached.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")


def bounded(
    unfinished: Callable[[Carry], Array],
    step: Callable[[Array, Carry], Carry],
    start: Carry,
    most: Array | int,
) -> tuple[Array, Carry]:
    """Repeat `step(iteration, carry)` while the carry is `unfinished`, `most` times at most.

    Returns the number of iterations and the last carry, which the caller must flag if unfinished.
    """
    return lax.while_loop(
        lambda now: (now[0] < most) & unfinished(now[1]),
        lambda now: (now[0] + 1, step(*now)),
        (jnp.zeros((), jnp.int32), start),
    )
