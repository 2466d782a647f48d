"""A label that changes along a grid of couplings, or from one spectrum to the next.

The solver is called once for each label that a spectrum has, and each point is taken from its own
call.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._ground.call import Arguments, Labels, SolverCall, state_keyword
from rgjax._numerics.placement import as_jax_arrays
from rgjax._numerics.trees import (
    AnyArray,
    PyTree,
    any_in_batch,
    array_module,
    in_numpy,
    is_staging,
    is_traced,
    where_rows,
)
from rgjax._pairing.solution import Solution
from rgjax._results.base import Result


def _in_one_state(call: SolverCall, labels: Labels, **changed: object) -> Any:
    state, pairs = labels.get(state_keyword(call.arguments)), call.particles // 2
    if not is_traced(labels) and "blocked" in labels:
        counts = np.unique(call.particles - labels["blocked"].sum(axis=-1)) // 2
        pairs = int(counts[0]) if len(counts) == 1 else _checks.AtMost(pairs)
    elif state is not None:
        pairs = _checks.AtMost(pairs)
    if call.batch and call.levels.ndim == 1:
        labels = {name: x[0] for name, x in labels.items()}
    result = call.solver(**call.arguments | labels | changed | {"pairs": pairs})
    if getattr(result, "rapidities", None) is None or state is None:
        return result
    # A ground state that breaks pairs has fewer rapidities, and NaN stands for the others.
    xp, most = array_module(result.rapidities, state), call.particles // 2
    roots = in_numpy(result.rapidities)
    roots = xp.pad(roots, [(0, 0)] * (roots.ndim - 1) + [(0, most - pairs)])
    held = state.sum(axis=-1).reshape(call.batch + (1,) * (len(call.grid) + 1))
    roots = xp.where(np.arange(most) < held, roots, complex(np.nan, np.nan))
    return dataclasses.replace(result, rapidities=as_jax_arrays(roots))


def by_label(call: SolverCall, labels: Labels) -> Any:
    """Call the solver with each label that occurs, and join the results."""
    if not labels:
        return _in_one_state(call, labels)
    xp, axis = array_module(labels), len(call.batch)
    first = {name: x[..., 0, :] for name, x in labels.items()}
    if call.grid in ((), (1,)) or (
        xp is np and all((x == x[..., :1, :]).all() for x in labels.values())
    ):
        return _in_one_state(call, first)

    def next_label(left: AnyArray) -> tuple[Labels, AnyArray]:
        column = xp.argmax(left, axis=axis)[..., None, None]
        own = {name: xp.take_along_axis(x, column, axis) for name, x in labels.items()}
        has_it = left
        for name, x in labels.items():
            has_it = has_it & (x == own[name]).all(axis=-1)
        return {name: x[..., 0, :] for name, x in own.items()}, has_it

    others: list[PyTree] = []

    def solve(own: Labels, has_it: AnyArray) -> PyTree:
        """One spectrum is solved only at the couplings that have this label."""
        changed: Arguments = {"throw": False}
        if not call.batch:
            columns = xp.where(has_it, np.arange(len(has_it)), xp.argmax(has_it))
            if xp is np:
                changed = {name: x[columns] for name, x in call.grids.items() if x.ndim}
        result = _in_one_state(call, own, **changed)
        others.append(result)
        if not isinstance(result, Result):
            return in_numpy(result)
        fields = {name: getattr(result, name) for name in call.of_each_point(result)}
        return jax.tree.map(in_numpy, fields)

    left = np.ones(call.batch + call.grid, bool)
    if xp is jnp and is_staging():
        fields = _scanned(next_label, solve, left)
    else:
        fields = None
        for _ in range(call.grid[0]):
            own, has_it = next_label(left)
            new, left = solve(own, has_it), left & ~has_it
            _require_one_basis(call, others[0], others[-1])
            fields = new if fields is None else where_rows(has_it, new, fields)
            if not (left.any() if xp is np else any_in_batch(left)):
                break
    if not isinstance(others[0], Result):
        return as_jax_arrays(fields)
    if isinstance(others[0], Solution):
        fields["g"] = call.grids["g"]
    return dataclasses.replace(others[0], **as_jax_arrays(fields))  # type: ignore[type-var]


def _scanned(
    next_label: Callable[[AnyArray], tuple[Labels, AnyArray]],
    solve: Callable[[Labels, AnyArray], PyTree],
    left: AnyArray,
) -> PyTree:
    """The same loop within a program, which holds the solver once. A gradient keeps only labels."""
    solve = jax.checkpoint(solve)
    types = jax.eval_shape(solve, *next_label(left))
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), types)

    def with_next(fields: PyTree, left: AnyArray) -> tuple[PyTree, AnyArray]:
        own, has_it = next_label(left)
        return where_rows(has_it, solve(own, has_it), fields), left & ~has_it

    def step(now: tuple[PyTree, AnyArray], _: None) -> tuple[tuple[PyTree, AnyArray], None]:
        return lax.cond(any_in_batch(now[1]), with_next, lambda *x: x, *now), None

    return lax.scan(step, (nothing, left), length=left.shape[-1])[0][0]


def _require_one_basis(call: SolverCall, first: object, other: object) -> None:
    if not isinstance(first, Result) or isinstance(first, Solution):
        return
    for name in vars(first).keys() - set(call.of_each_point(first)):
        if not np.array_equal(getattr(first, name), getattr(other, name)):
            raise InputError(
                "the ground state blocks other levels at some of these couplings, and one result "
                f"of {call.solver.__name__} cannot hold both; take one coupling at a time, or give "
                "pairs and blocked"
            )
