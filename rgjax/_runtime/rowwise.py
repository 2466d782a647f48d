"""A JAX primitive for a function that takes a whole batch of problems better than `vmap` would.

Every `vmap` only adds to its batch. Outside `jit` it then gets the batch's values, and so can
choose programs by what it finds. Its derivative is a rule of its own.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef

from rgjax._numerics.promotion import standard_rules
from rgjax._runtime.shared import no_change


class Rowwise(NamedTuple):
    """Each function takes a static argument first.

    Attributes:
        eager: From pytrees of NumPy arrays with a first axis of rows, to another.
        traced: The same within a program.
        differentiate: (static, arguments, their tangents) of one row -> (results, their tangents).
            A tangent of None is zero.
    """

    eager: Callable[..., Any]
    traced: Callable[..., Any]
    differentiate: Callable[[Any, tuple, tuple], tuple[Any, Any]] | None = None

    def __call__(self, static: Any, results: Any, *arguments: Any) -> Any:
        """For one row, whose `results` are described by their shapes and dtypes."""
        (arrays, given), (types, found) = map(jax.tree.flatten, (arguments, results))
        kinds = tuple((x.shape, np.dtype(x.dtype)) for x in types)
        call = _RowCall(self, static, given, found, kinds, ())
        return jax.tree.unflatten(found, _primitive.bind(*arrays, call=call))


class _RowCall(NamedTuple):
    function: Rowwise
    static: Any
    arguments: PyTreeDef
    results: PyTreeDef
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    batch: tuple[int, ...]

    def on_rows(self, function: Callable[..., Any], xp: Any, *arrays: Any) -> list[Any]:
        """With the batch's axes joined into one."""
        count, depth = math.prod(self.batch), len(self.batch)
        if not count:
            return [xp.zeros(self.batch + shape, dtype) for shape, dtype in self.types]
        rows = [xp.asarray(x).reshape(count, *x.shape[depth:]) for x in arrays]
        found = function(self.static, *jax.tree.unflatten(self.arguments, rows))
        pairs = zip(jax.tree.leaves(found), self.types, strict=True)
        return [xp.asarray(x, dtype).reshape(self.batch + shape) for x, (shape, dtype) in pairs]


_primitive = Primitive("rgjax_rowwise")
_primitive.multiple_results = True


@_primitive.def_abstract_eval
def _types(*_: Any, call: _RowCall) -> list[Any]:
    return [jax.core.ShapedArray(call.batch + shape, dtype) for shape, dtype in call.types]


@_primitive.def_impl
@standard_rules
def _eagerly(*arrays: Any, call: _RowCall) -> list[Array]:
    found = call.on_rows(call.function.eager, np, *map(np.asarray, arrays))
    return jax.device_put(found, may_alias=True)


@standard_rules
def _traced(*arrays: Array, call: _RowCall) -> list[Array]:
    return call.on_rows(call.function.traced, jnp, *arrays)


def _batched(arrays: Sequence[Array], places: Sequence[int | None], *, call: _RowCall) -> Any:
    pairs = list(zip(arrays, places, strict=True))
    length = next(x.shape[at] for x, at in pairs if at is not None)

    def with_rows(x: Any, at: int | None) -> Array:
        if at is not None:
            return jnp.moveaxis(x, at, 0) if at else x
        xp: Any = jnp if isinstance(x, jax.core.Tracer) else np
        return xp.broadcast_to(x, (length, *x.shape))

    wider = call._replace(batch=(length, *call.batch))
    found = _primitive.bind(*(with_rows(x, at) for x, at in pairs), call=wider)
    return found, [0] * len(found)


@standard_rules
def _differentiated(primals: Sequence[Array], tangents: Sequence[Any], *, call: _RowCall) -> Any:
    assert call.function.differentiate is not None, "stop the gradient of these arguments"
    rule: Any = functools.partial(call.function.differentiate, call.static)
    for _ in call.batch:
        rule = jax.vmap(rule)
    pairs = zip(primals, tangents, strict=True)
    tangents = [np.zeros(x.shape, x.dtype) if isinstance(t, ad.Zero) else t for x, t in pairs]
    found, changes = rule(*(jax.tree.unflatten(call.arguments, x) for x in (primals, tangents)))
    found, changes = jax.tree.leaves(found), call.results.flatten_up_to(changes)
    return found, [no_change(x) if t is None else t for x, t in zip(found, changes, strict=True)]


mlir.register_lowering(_primitive, mlir.lower_fun(_traced))
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _differentiated
