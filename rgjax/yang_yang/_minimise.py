"""`minimise`: the pairing model by gradient descent alone."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from rgjax import _checks
from rgjax._checks import accepts_shells, complex_array, raise_on_failure, require, require_length
from rgjax._errors import InputError
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import is_traced
from rgjax.yang_yang._minimum import OPTIMIZERS, Minimum, minima


@standard_rules
@accepts_shells
def minimise(
    levels: Any,
    g: Any,
    pairs: int,
    *,
    degeneracy: Any = None,
    state: Any = None,
    optimizer: optax.GradientTransformation | str | None = None,
    start: Any = None,
    core: float = 0.3,
    max_iterations: int = 1_000_000,
    throw: bool = True,
) -> Minimum:
    """Solve the pairing model by minimising ½‖∇W‖² of the soft-core Yang–Yang function.

    The coupling is raised from zero along two complex detours, which must end on the same roots.
    Nothing comes from `rgjax.solve`, and no Newton step is taken. Works under `jit`, `vmap` and
    derivatives in `levels` and `g`.

    Args:
        levels: Single-particle energies ε_j, in any order. Equal ones form a degenerate level.
        g: The coupling, or a 1-D array of them, each solved on its own.
        pairs: Number of pairs M; static under `jit`.
        degeneracy: Pair slots on each level; 1 by default.
        state: Pairs on each level at g = 0, followed along real g; the lowest by default.
        optimizer: "lbfgs" (the default), "adam", or any optax optimiser. It is restarted at each
            round of at most 600 steps, on a problem whose solution is about one unit away.
        start: M rapidities to descend from, at g itself. What they reach is `ok` only if it is
            the requested state, so the detours are still run.
        core: First radius of the soft core, as a share of the smallest distance between a
            rapidity and another or a level. It shrinks to zero as the descent converges.
        max_iterations: No new round starts after this many optimiser steps at one coupling.
        throw: Whether an eager call raises at a failed point, rather than return NaN there.

    Raises:
        InputError: An argument is unusable.
        SolveError: The descent did not reach the requested state.

    Example:
        >>> import rgjax
        >>> round(float(rgjax.yang_yang.minimise([0.5, 1.5, 2.5, 3.5], 0.5, 2).energy), 8)
        2.63554847
    """
    checked = _checks.problem(levels, pairs, degeneracy, state, None)
    problem, pairs = checked.problem, checked.pairs
    couplings = _checks.couplings(g)
    first_core = _checks.real_array("core", core, (0,))
    require("core", first_core, lambda value: value >= 0, "not be negative")
    result = minima(
        problem,
        jnp.atleast_1d(couplings),
        None if start is None else _checked_start(start, problem.z, pairs),
        first_core,
        _checks.count("max_iterations", max_iterations, 2**62),
        pairs=pairs,
        optimizer=_checked_optimizer(optimizer),
    )
    if couplings.ndim == 0:
        result = jax.tree.map(lambda field: field[0], result)
    if throw:
        raise_on_failure(result.status, couplings)
    return result


def _checked_optimizer(optimizer: Any) -> str | optax.GradientTransformation:
    if isinstance(optimizer, optax.GradientTransformation):
        return optimizer
    if optimizer is None or isinstance(optimizer, str):
        name = "lbfgs" if optimizer is None else optimizer
        return _checks.choice("optimizer", name, OPTIMIZERS)
    raise InputError(
        f"optimizer must be a name or an optax optimiser such as optax.adam(0.1), "
        f"not {optimizer!r:.60}"
    )


def _checked_start(start: Any, z: Any, pairs: int) -> Any:
    start = complex_array("start", start, (1,)).astype(complex)
    require_length("start", start, pairs, "one for each pair")
    if not is_traced(start, z) and (len(np.unique(start)) < pairs or np.isin(start, z).any()):
        raise InputError(
            "start must hold distinct rapidities, none exactly on a pair energy 2ε: "
            "there the equations are singular"
        )
    return start
