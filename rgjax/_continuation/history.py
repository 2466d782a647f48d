"""A record of the descent in arrays of fixed size, however long it runs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgjax._numerics.trees import select

_ROUNDS = 512


class History(NamedTuple):
    """One entry for each round of descent, then NaN up to 512 entries.

    A longer descent keeps every second, fourth, … round, and always its last.

    Attributes:
        iteration: Optimiser steps taken by the end of the round.
        first_loss: ½‖∇W‖², scaled to be dimensionless, before the round.
        loss: The same after the round.
        coupling: The complex g at which the round ran.
        core: The radius of its soft core.
    """

    iteration: Array
    first_loss: Array
    loss: Array
    coupling: Array
    core: Array


class Recorder(NamedTuple):
    """A `History` being written; each entry holds the last of `stride` rounds.

    `stalls` weighs the recent descents that missed their goal.
    """

    history: History
    iterations: Array
    rounds: Array
    stride: Array
    stalls: Array


def new_recorder() -> Recorder:
    blank = jnp.full(_ROUNDS, jnp.nan, float)
    history = History(blank, blank, blank, blank.astype(complex), blank)
    zero = jnp.zeros((), int)
    return Recorder(history, zero, zero, zero + 1, zero)


def record(
    log: Recorder, iterations: Array, losses: tuple[Array, Array], coupling: Array, core: Array
) -> Recorder:
    full = log.rounds == _ROUNDS * log.stride
    thinned = jax.tree.map(
        lambda rows: jnp.concatenate([rows[1::2], jnp.full_like(rows[1::2], jnp.nan)]), log.history
    )
    history, stride = select(full, (thinned, 2 * log.stride), (log.history, log.stride))
    total = log.iterations + iterations
    entry = History(total.astype(float), *losses, coupling, core)
    history = jax.tree.map(lambda a, b: a.at[log.rounds // stride].set(b), history, entry)
    return Recorder(history, total, log.rounds + 1, stride, log.stalls)
