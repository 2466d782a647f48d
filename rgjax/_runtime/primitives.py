"""Two JAX operations that keep a transformation from tracing our functions.

A derivative or a `vmap` only changes the description that such an operation holds. Under `jit`, the
function is traced once, when the caller's program is lowered, and not at all if nothing reads its
results. Outside `jit` the operation gets plain arrays, and runs a stored program. Neither loses its
rules inside `lax.scan`, as `custom_jvp` does.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jax.sharding import PartitionSpec
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from rgjax._numerics import internals, placement
from rgjax._numerics.internals import Zero, zero_tangent
from rgjax._numerics.layout import shared_count, shared_size
from rgjax._numerics.placement import Devices
from rgjax._numerics.promotion import standard_rules
from rgjax._numerics.trees import PyTree, array_module, padded
from rgjax._runtime.programs import Effort, Program

Flags = tuple[bool, ...]
Types = tuple[ShapeDtypeStruct, ...]
Item = TypeVar("Item")

# Up to this many entries of matrices, arrays are padded so that nearby sizes share a program.
_MOST_PADDED = 2**18
_EFFORTS = (_MOST_PADDED, Effort.THREADED), (2**15, Effort.MEDIUM), (0, Effort.QUICK)


def _interleaved(flags: Flags, if_true: Sequence[Item], if_false: Sequence[Item]) -> list[Item]:
    sources = iter(if_false), iter(if_true)
    return [next(sources[flag]) for flag in flags]


def _others(items: Sequence[Item], flags: Flags) -> list[Item]:
    return [item for item, flag in zip(items, flags, strict=True) if not flag]


def _types(arrays: Sequence[Any], *batch: int) -> Types:
    return tuple(ShapeDtypeStruct((*batch, *x.shape), x.dtype) for x in arrays)


def _is_inexact(x: Array | ShapeDtypeStruct) -> bool:
    return x.dtype.kind in "fc"


def _batch_rule(bind: Callable[..., list[Array]]) -> Callable[..., tuple]:
    """From `bind(mapped, length, *operands)`, whose mapped operands have the batch first."""

    def rule(operands: Sequence[Array], axes: Sequence[int | None], **parameters: Any) -> tuple:
        mapped = tuple(axis is not None for axis in axes)
        arrays = [jnp.moveaxis(x, at, 0) if at else x for x, at in zip(operands, axes, strict=True)]

        def on_device(*own: Array) -> list[Array]:
            return bind(mapped, len(next(compress(own, mapped))), *own, **parameters)

        # If the caller has spread the batch over devices, each takes its own rows.
        shardings = (jax.typeof(x).sharding for x in compress(arrays, mapped))
        spread = next((x for x in shardings if x.spec[0]), None)
        if spread is not None:
            rows = PartitionSpec(spread.spec[0])
            specs = tuple(rows if is_mapped else PartitionSpec() for is_mapped in mapped)
            on_device = jax.shard_map(on_device, mesh=spread.mesh, in_specs=specs, out_specs=rows)
        found = on_device(*arrays)
        return found, [0] * len(found)

    return rule


class Rowwise(NamedTuple):
    """A function that takes a whole batch of problems better than `vmap` would.

    Each of these takes a static argument first. The rows are the first axis of every array, which
    has length 1 where all rows share the array.

    Attributes:
        eager: From pytrees of NumPy arrays to another.
        traced: The same within a program.
        differentiate: (static, arguments, their tangents) of one row -> (results, their tangents).
            A tangent of None is zero.
    """

    eager: Callable[..., PyTree]
    traced: Callable[..., PyTree]
    differentiate: Callable[[Any, tuple, tuple], tuple] | None = None

    def __call__(self, static: object, results: PyTree, *arguments: object) -> PyTree:
        """For one row, whose `results` are described by their shapes and dtypes."""
        (arrays, given), (types, found) = map(jax.tree.flatten, (arguments, results))
        rows = _Rows(self, static, given, found, (), ())
        return jax.tree.unflatten(found, _rowwise(*arrays, rows=rows, types=tuple(types)))


class _Rows(NamedTuple):
    """A call within as many `vmap`s as the `batch` has axes, and the operands that each maps."""

    function: Rowwise
    static: object
    arguments: PyTreeDef
    results: PyTreeDef
    batch: tuple[int, ...]
    mapped: tuple[Flags, ...]

    def run(
        self, function: Callable[..., PyTree], arrays: Sequence[Any], types: Types
    ) -> list[Any]:
        xp, count = array_module(arrays), math.prod(self.batch)
        if not count:
            return [xp.zeros(x.shape, x.dtype) for x in types]

        def as_rows(place: int, x: Array) -> Array:
            own = [flags[place] for flags in self.mapped]
            if not any(own):
                return x[None]
            shape = x.shape[sum(own) :]
            x = xp.expand_dims(x, tuple(_others(range(len(own)), tuple(own))))
            return xp.broadcast_to(x, self.batch + shape).reshape(count, *shape)

        given = jax.tree.unflatten(self.arguments, [as_rows(*x) for x in enumerate(arrays)])
        found = zip(jax.tree.leaves(function(self.static, *given)), types, strict=True)
        return [xp.asarray(x, kind.dtype).reshape(kind.shape) for x, kind in found]


@standard_rules
def _rows_eagerly(*arrays: ArrayLike, rows: _Rows, types: Types) -> list[Array]:
    return placement.as_jax_arrays(rows.run(rows.function.eager, [*map(np.asarray, arrays)], types))


@standard_rules
def _rows_traced(*arrays: Array, rows: _Rows, types: Types) -> list[Array]:
    return rows.run(rows.function.traced, arrays, types)


def _more_rows(
    mapped: Flags, length: int, *arrays: Array, rows: _Rows, types: Types
) -> list[Array]:
    rows = rows._replace(batch=(length, *rows.batch), mapped=(mapped, *rows.mapped))
    return _rowwise(*arrays, rows=rows, types=_types(types, length))


@standard_rules
def _rows_jvp(primals: Sequence[Array], tangents: Sequence, *, rows: _Rows, types: Types) -> tuple:
    assert rows.function.differentiate is not None, "stop the gradient of these arguments"
    rule: Callable[..., tuple] = functools.partial(rows.function.differentiate, rows.static)
    for mapped in reversed(rows.mapped):
        axes = jax.tree.unflatten(rows.arguments, [0 if flag else None for flag in mapped])
        rule = jax.vmap(rule, (axes, axes))

    def instantiated(x: Array, tangent: Array | Zero) -> ArrayLike:
        return np.zeros(x.shape, x.dtype) if isinstance(tangent, Zero) else tangent

    given = primals, map(instantiated, primals, tangents)
    found, changes = rule(*(jax.tree.unflatten(rows.arguments, x) for x in given))
    found, changes = jax.tree.leaves(found), rows.results.flatten_up_to(changes)
    return found, [zero_tangent(x) if t is None else t for x, t in zip(found, changes, strict=True)]


_rowwise = internals.primitive(
    "rgjax_rowwise", _rows_eagerly, _rows_traced, _batch_rule(_more_rows), _rows_jvp
)


# An operation maps a flat list of arrays to another, and is a value that can name a stored program.


@dataclasses.dataclass(frozen=True)
class _Call:
    function: Callable[..., PyTree]
    static: tuple[tuple[str, object], ...]
    keywords: PyTreeDef

    def __call__(self, *arrays: Array) -> list[Array]:
        given = jax.tree.unflatten(self.keywords, arrays)
        return jax.tree.leaves(self.function(**dict(self.static), **given))


@dataclasses.dataclass(frozen=True)
class _Batched:
    inner: "_Operation"
    mapped: Flags

    def __call__(self, *arrays: Array) -> list[Array]:
        axes = tuple(0 if flag else None for flag in self.mapped)
        return jax.vmap(lambda *one: self.inner(*one), axes)(*arrays)


@dataclasses.dataclass(frozen=True)
class _Tangent:
    """From the inputs and then the tangents of the `moving` ones, those of the inexact outputs."""

    inner: "_Operation"
    moving: Flags

    def __call__(self, *arrays: Array) -> list[Array]:
        primals, tangents = arrays[: len(self.moving)], arrays[len(self.moving) :]

        def function(*moving: Array) -> list[Array]:
            found = self.inner(*_interleaved(self.moving, moving, _others(primals, self.moving)))
            return list(filter(_is_inexact, found))

        return jax.jvp(function, tuple(compress(primals, self.moving)), tangents)[1]


@dataclasses.dataclass(frozen=True)
class _Transposed:
    """The cotangents of the `linear` inputs, from the other inputs and those of the `used` outputs.

    It works the primal values out again, so nothing is kept between the two passes of a gradient.
    The last arrays only give the shapes of the linear inputs.
    """

    inner: "_Operation"
    linear: Flags
    used: Flags

    def __call__(self, *arrays: Array) -> list[Array]:
        count, end = self.linear.count(False), -self.linear.count(True)

        def function(*linear: Array) -> tuple[Array, ...]:
            found = self.inner(*_interleaved(self.linear, linear, arrays[:count]))
            return tuple(compress(found, self.used))

        return list(jax.linear_transpose(function, *arrays[end:])(arrays[count:end]))


_Operation = _Call | _Batched | _Tangent | _Transposed


class Work(NamedTuple):
    """The size of a `call`, which decides its device and its program outside `jit`.

    Attributes:
        points: The lengths of the axes along which it repeats its work, such as the couplings.
        entries: Of the matrices at each point.
        padded: Whether every axis may be lengthened with zeros, which the function must then mask
            on its way in and out, or NaN reaches a gradient.
        devices: Those that the caller has chosen.
    """

    points: tuple[int, ...]
    entries: int
    padded: bool = True
    devices: Devices | None = None

    def padded_length(self, length: int) -> int:
        """Axes of one length are padded alike, so none needs a name."""
        return shared_count(length) if length in self.points else shared_size(length)


def _applied(operation: _Operation, arrays: Sequence[Array]) -> list[Array]:
    return standard_rules(operation)(*arrays)


def _call_eagerly(
    needed: ArrayLike,
    *arrays: ArrayLike,
    operation: _Operation,
    work: Work,
    types: Types,
    **_: bool,
) -> list[Array]:
    if not needed:
        return placement.as_jax_arrays([np.zeros(x.shape, x.dtype) for x in types])
    given, matrices = [np.asarray(x) for x in arrays], math.prod(work.points)
    entries = matrices * work.entries
    if work.padded and entries <= _MOST_PADDED:
        given = [padded(x, tuple(map(work.padded_length, x.shape))) for x in given]
    devices = work.devices or placement.devices_for(matrices, math.isqrt(work.entries))
    effort = next(effort for least, effort in _EFFORTS if entries >= least)
    program = Program(_applied, {"operation": operation}, {"arrays": given}, effort, devices[:1])
    found = zip(program(arrays=given), types, strict=True)
    return placement.as_jax_arrays([np.asarray(x)[tuple(map(slice, y.shape))] for x, y in found])


def _call_traced(
    needed: Array, *arrays: Array, operation: _Operation, types: Types, gated: bool, **_: Work
) -> list[Array]:
    def nothing(_: Sequence[Array]) -> list[Array]:
        return [jnp.zeros(x.shape, x.dtype) for x in types]

    applied = functools.partial(_applied, operation)
    return lax.cond(needed, applied, nothing, arrays) if gated else applied(arrays)


def _call_batched(
    mapped: Flags,
    length: int,
    needed: Array,
    *arrays: Array,
    operation: _Operation,
    work: Work,
    types: Types,
    gated: bool,
) -> list[Array]:
    needed = needed.any() if mapped[0] else needed
    if not any(mapped[1:]):
        found = _call(needed, *arrays, operation=operation, work=work, types=types, gated=gated)
        return [jnp.broadcast_to(x, (length, *x.shape)) for x in found]
    operation, work = (
        _Batched(operation, mapped[1:]),
        work._replace(points=(length, *work.points)),
    )
    types = _types(types, length)
    return _call(needed, *arrays, operation=operation, work=work, types=types, gated=gated)


def _call_jvp(
    primals: Sequence[Array],
    tangents: Sequence,
    *,
    operation: _Operation,
    types: Types,
    **rest: Any,
) -> tuple:
    found = _call(*primals, operation=operation, types=types, **rest)
    moving = tuple(not isinstance(x, Zero) for x in tangents[1:])
    given, inexact = (*primals, *compress(tangents[1:], moving)), tuple(filter(_is_inexact, types))
    changes = iter(_call(*given, operation=_Tangent(operation, moving), types=inexact, **rest))
    return found, [next(changes) if _is_inexact(x) else zero_tangent(x) for x in found]


def _call_transposed(
    cotangents: Sequence, *operands: Any, operation: _Operation, types: Types, **rest: Any
) -> list[Array | None]:
    linear = tuple(map(internals.is_linear, operands))
    used = tuple(not isinstance(x, Zero) for x in cotangents)
    nothing: list[Array | None] = [None] * len(operands)
    if not any(used):
        return nothing
    types = _types([x.aval for x in compress(operands, linear)])
    shapes = [np.broadcast_to(np.zeros((), x.dtype), x.shape) for x in types]
    given = *_others(operands, linear), *compress(cotangents, used), *shapes
    found = _call(*given, operation=_Transposed(operation, linear[1:], used), types=types, **rest)
    return _interleaved(linear, found, nothing)


# Its first operand says whether it is needed. Unless it is `gated`, that is always so.
_call = internals.primitive(
    "rgjax_call",
    _call_eagerly,
    _call_traced,
    _batch_rule(_call_batched),
    _call_jvp,
    _call_transposed,
)


def call(
    function: Callable[..., PyTree],
    static: Mapping[str, object],
    arguments: Mapping[str, object],
    results: PyTree,
    work: Work,
    *,
    needed: ArrayLike | None = None,
    tangents: Mapping[str, ArrayLike] | None = None,
) -> PyTree:
    """`function(**static, **arguments)`, or its tangent alone if those of some arrays are given.

    A derivative runs the function again, so it should be cheap or not be differentiated.

    Args:
        results: A pytree with their shapes and dtypes.
        needed: Where this flag is false the results are zero, or else the function's own, which
            is what a `vmap` gives if any flag in its batch is true.
    """
    (arrays, keywords), (types, structure) = map(jax.tree.flatten, (dict(arguments), results))
    operation: _Operation = _Call(function, tuple(static.items()), keywords)
    if tangents is not None:
        moving = jax.tree.broadcast({name: name in tangents for name in arguments}, dict(arguments))
        operation = _Tangent(operation, tuple(jax.tree.leaves(moving)))
        arrays += jax.tree.leaves(dict(tangents))
    flag, gated = np.True_ if needed is None else needed, needed is not None
    found = _call(flag, *arrays, operation=operation, work=work, types=_types(types), gated=gated)
    return jax.tree.unflatten(structure, found)
