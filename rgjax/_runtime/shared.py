"""A JAX primitive that keeps a function in shared, stored programs under every transformation.

Its rules only wrap the `Operation` that it holds, so nothing is traced until a program is missing
from the cache. Outside `jit` the arrays are padded with zeros, and the function must mask those.
"""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from rgjax._numerics import placement
from rgjax._numerics.layout import shared_count
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import padded
from rgjax._runtime import apart, programs
from rgjax._runtime.operations import (
    Axes,
    Batched,
    Call,
    Operation,
    Tangent,
    Transposed,
    interleaved,
)
from rgjax._runtime.programs import Effort

# Entries of matrices. On the first so many, a hasty program loses about the time of a compilation.
_REPAYS_TUNING = 2**20
# For a tuned program, by its entries in each call.
_EFFORTS = (2**18, Effort.THREADED), (2**9, Effort.SOME), (0, Effort.LITTLE)


class UnderJit(enum.Enum):
    """Where the function goes in a caller's program on a CPU. Elsewhere it is always inline."""

    INLINE = enum.auto()
    APART = enum.auto()
    APART_IF_REACHED = enum.auto()


class Usage(NamedTuple):
    """How a function is to be run.

    Attributes:
        work: The axes of the stack of matrices that it works on, those of one matrix last.
        padding: The length that an axis may be padded to.
    """

    work: str
    padding: Mapping[str, int]
    under_jit: UnderJit


class _Binding(NamedTuple):
    """The primitive's parameters besides the operation. `gated` says that it may not be needed."""

    lengths: tuple[tuple[str, int], ...]
    padded_lengths: tuple[tuple[str, int], ...]
    work: str
    under_jit: UnderJit
    gated: bool

    def entries(self, lengths: tuple[tuple[str, int], ...]) -> int:
        return math.prod(map(dict(lengths).__getitem__, self.work))

    @property
    def tuned_effort(self) -> Effort:
        entries = self.entries(self.lengths)
        return next(effort for least, effort in _EFFORTS if entries >= least)


# Its first operand says whether it is needed. If not, the results are zero and nothing compiles.
_primitive = Primitive("rgjax_shared")
_primitive.multiple_results = True


def _applied(operation: Operation, lengths: tuple, arrays: Sequence[Array]) -> list[Array]:
    return standard_rules(operation)(dict(lengths), *arrays)


@_primitive.def_abstract_eval
def _types(*_: Any, operation: Operation, plan: _Binding) -> list[Any]:
    lengths = dict(plan.lengths)
    return [jax.core.ShapedArray(x.shape(lengths), np.dtype(x.dtype)) for x in operation.outputs]


@_primitive.def_impl
def _eagerly(needed: ArrayLike, *arrays: ArrayLike, operation: Operation, plan: _Binding) -> Any:
    exact = dict(plan.lengths)
    shapes = [axes.shape(exact) for axes in operation.outputs]
    problems = math.prod(exact[letter] for letter in plan.work[:-2])
    with placement.suited_to(problems, math.isqrt(plan.entries(plan.lengths) // max(problems, 1))):
        if not needed:
            outputs = zip(shapes, operation.outputs, strict=True)
            return jax.device_put([np.zeros(shape, axes.dtype) for shape, axes in outputs])
        lengths, effort = plan.padded_lengths, Effort.LEAST
        if programs.work_so_far((operation, plan), plan.entries(lengths)) > _REPAYS_TUNING:
            lengths, effort = plan.lengths, plan.tuned_effort
        given = tuple(
            padded(np.asarray(x, axes.dtype), axes.shape(dict(lengths)))
            for x, axes in zip(arrays, operation.inputs, strict=True)
        )
        step = _applied, {"operation": operation, "lengths": lengths}
        found = programs.compiled([step], {"arrays": given}, effort)(arrays=given)
        cuts = (tuple(map(slice, shape)) for shape in shapes)
        return jax.device_put([np.asarray(x)[cut] for x, cut in zip(found, cuts, strict=True)])


def _lowered(context: Any, *operands: Any, operation: Operation, plan: _Binding) -> Any:
    types = [axes.of(dict(plan.lengths)) for axes in operation.outputs]
    is_apart = plan.under_jit is not UnderJit.INLINE and apart.is_possible(context)

    def work(*arrays: Array) -> list[Array]:
        if not is_apart:
            return _applied(operation, plan.lengths, arrays)
        step = _applied, {"operation": operation, "lengths": plan.lengths}
        expected = plan.under_jit is UnderJit.APART
        return list(apart.call(step, arrays, types, plan.tuned_effort, expected))

    def nothing(*_: Array) -> list[Array]:
        return [jnp.zeros(x.shape, x.dtype) for x in types]

    def whole(needed: Array, *arrays: Array) -> list[Array]:
        return lax.cond(needed, work, nothing, *arrays) if plan.gated else work(*arrays)

    return mlir.lower_fun(whole)(context, *operands)


def _batched(
    operands: Sequence[Any], places: Sequence[Any], *, operation: Any, plan: _Binding
) -> Any:
    (needed, *arrays), mapped = operands, tuple(place is not None for place in places[1:])
    needed = needed if places[0] is None else jnp.any(needed)
    if not any(mapped):
        found = _primitive.bind(needed, *arrays, operation=operation, plan=plan)
        return found, [None] * len(found)
    arrays = [jnp.moveaxis(x, at, 0) if at else x for x, at in zip(arrays, places[1:], strict=True)]
    # Each batch axis is named by one of the characters from "₀" on, which no function uses.
    letter, length = chr(ord("₀") + len(plan.lengths)), len(next(compress(arrays, mapped)))
    plan = plan._replace(
        lengths=(*plan.lengths, (letter, length)),
        padded_lengths=(*plan.padded_lengths, (letter, shared_count(length))),
        work=letter + plan.work,
    )
    found = _primitive.bind(
        needed, *arrays, operation=Batched(operation, mapped, letter), plan=plan
    )
    return found, [0] * len(found)


def no_change(x: Any) -> Any:
    """JAX's symbol for a tangent that is zero."""
    return ad.Zero(jax.typeof(x).to_tangent_aval())


def _differentiated(primals: Any, tangents: Any, *, operation: Operation, plan: _Binding) -> Any:
    found = _primitive.bind(*primals, operation=operation, plan=plan)
    moving = tuple(not isinstance(x, ad.Zero) for x in tangents[1:])
    given = *primals, *compress(tangents[1:], moving)
    changes = iter(_primitive.bind(*given, operation=Tangent(operation, moving), plan=plan))
    outputs = zip(found, operation.outputs, strict=True)
    return found, [next(changes) if axes.is_inexact else no_change(x) for x, axes in outputs]


def _transposed(cotangents: Any, *operands: Any, operation: Operation, plan: _Binding) -> Any:
    linear = tuple(map(ad.is_undefined_primal, operands))
    used = tuple(not isinstance(x, ad.Zero) for x in cotangents)
    nothing = [None] * len(operands)
    if not any(used):
        return nothing
    given = *(x for x in operands if not ad.is_undefined_primal(x)), *compress(cotangents, used)
    found = _primitive.bind(*given, operation=Transposed(operation, linear[1:], used), plan=plan)
    return interleaved(linear, found, nothing)


mlir.register_lowering(_primitive, _lowered)
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _differentiated
ad.primitive_transposes[_primitive] = _transposed


def call(
    function: Callable[..., Any],
    static: Mapping[str, Any],
    arguments: Mapping[str, tuple[Any, Any]],
    results: Any,
    usage: Usage,
    *,
    needed: ArrayLike | None = None,
    tangents: Mapping[str, ArrayLike] | None = None,
    lengths: Mapping[str, int] | None = None,
) -> Any:
    """`function(**static, **arguments)`, or its tangent alone if those of some arrays are given.

    A derivative runs the function again, so it should be cheap or not be differentiated.

    Args:
        arguments: For each keyword a pytree, and the letters of its leaves' axes. One string
            serves all the leaves below it.
        results: A pytree of `Axes`.
        needed: Where this flag is false the results are zero, or else the function's own, which
            is what a `vmap` gives if any flag in its batch is true.
        lengths: Of axes that no argument has.
    """
    trees = {name: tree for name, (tree, _) in arguments.items()}
    arrays, keywords = jax.tree.flatten(trees)
    letters = jax.tree.broadcast({name: axes for name, (_, axes) in arguments.items()}, trees)
    inputs, exact = [], dict(lengths or {})
    for array, own in zip(arrays, jax.tree.leaves(letters), strict=True):
        inputs.append(Axes(own, array.dtype.name))
        exact.update(zip(own, array.shape, strict=True))
    outputs, structure = jax.tree.flatten(results)
    operation: Operation = Call(
        function, tuple(static.items()), keywords, tuple(inputs), tuple(outputs)
    )
    if tangents is not None:
        moving = jax.tree.broadcast({name: name in tangents for name in trees}, trees)
        operation = Tangent(operation, tuple(jax.tree.leaves(moving)))
        arrays += jax.tree.leaves(dict(tangents))
    plan = _Binding(
        tuple(sorted(exact.items())),
        tuple(sorted((letter, usage.padding.get(letter, n)) for letter, n in exact.items())),
        usage.work,
        usage.under_jit,
        needed is not None,
    )
    flag = np.True_ if needed is None else needed
    return jax.tree.unflatten(
        structure, _primitive.bind(flag, *arrays, operation=operation, plan=plan)
    )
