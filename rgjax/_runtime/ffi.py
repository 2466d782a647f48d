"""A Python function as a target of XLA's foreign function interface, on a CPU.

`jax.pure_callback` does the same job, but JAX does not cache a program that uses it. Here the
program holds only the function's name. The structures below are those of XLA's stable C header,
xla/ffi/api/c_api.h, as far as they are read.
"""

import atexit
import ctypes
import functools
import math
import traceback
from collections.abc import Callable, Sequence
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_void_p
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_TARGET = "rgjax_host_call"
_API_VERSION = 0, 1  # the oldest of the stable interface, which later versions of XLA all accept
_METADATA, _INTERNAL_ERROR = 1, 13

HostFunction = Callable[..., Sequence[ArrayLike]]


def _structure(**fields: Any) -> Any:
    """Each of XLA's structures starts with its size and a pointer to an extension."""
    members = [("size", c_size_t), ("extension", c_void_p), *fields.items()]
    return type("Structure", (ctypes.Structure,), {"_fields_": members})


class _Text(ctypes.Structure):
    _fields_ = (("start", c_void_p), ("length", c_size_t))


_Version = _structure(major=c_int, minor=c_int)


class _Metadata(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("version", _Version))


class _Extension(ctypes.Structure):
    _fields_ = (
        ("size", c_size_t),
        ("kind", c_int),
        ("next", c_void_p),
        ("metadata", POINTER(_Metadata)),
    )


_Error = _structure(message=c_char_p, code=c_int)
_Api = _structure(
    version=_Version, internal=c_void_p, new_error=ctypes.CFUNCTYPE(c_void_p, POINTER(_Error))
)
_Buffer = _structure(dtype=c_int, data=c_void_p)
_Buffers = _structure(count=c_int64, kinds=c_void_p, items=POINTER(POINTER(_Buffer)))
_Attributes = _structure(
    count=c_int64, kinds=c_void_p, names=c_void_p, items=POINTER(POINTER(_Text))
)
_Frame = _structure(
    api=POINTER(_Api),
    context=c_void_p,
    stage=c_int,
    arguments=_Buffers,
    results=_Buffers,
    attributes=_Attributes,
)


class _Registered(NamedTuple):
    function: HostFunction
    arguments: Sequence[jax.ShapeDtypeStruct]
    results: Sequence[jax.ShapeDtypeStruct]


_registered: dict[bytes, _Registered] = {}


def _views(buffers: Any, types: Sequence[jax.ShapeDtypeStruct]) -> list[np.ndarray]:
    """Arrays on XLA's own memory, which last only as long as the call."""
    items, views = buffers.items, []
    for place, kind in enumerate(types):
        size = math.prod(kind.shape) * kind.dtype.itemsize
        memory = (ctypes.c_char * size).from_address(items[place][0].data) if size else bytearray()
        views.append(np.ndarray(kind.shape, kind.dtype, memory))
    return views


def _execute(frame: Any) -> None:
    text = frame.attributes.items[0][0]
    found = _registered.get(ctypes.string_at(text.start, text.length))
    if found is None:
        raise LookupError(
            "this program calls a part of rgjax that was not traced in this process; "
            "to carry a compiled program to another process, compile it with RGJAX_INLINE=1"
        )
    values = found.function(*(x.copy() for x in _views(frame.arguments, found.arguments)))
    for view, value in zip(_views(frame.results, found.results), values, strict=True):
        view[...] = value


@ctypes.CFUNCTYPE(c_void_p, POINTER(_Frame))
def _handler(pointer: Any) -> int | None:
    frame = pointer[0]
    if (
        frame.extension
        and (extension := _Extension.from_address(frame.extension)).kind == _METADATA
    ):
        version = extension.metadata[0].version
        version.size = ctypes.sizeof(_Version)
        version.major, version.minor = _API_VERSION
        return None
    try:
        _execute(frame)
    except BaseException:
        # An exception that left this function would be dropped, and the results left unwritten.
        message = traceback.format_exc().encode(errors="replace")
        return frame.api[0].new_error(_Error(ctypes.sizeof(_Error), None, message, _INTERNAL_ERROR))
    return None


def _await_programs() -> None:
    """A program whose result nobody reads may still be running, and must not call a dead Python.

    A device runs its programs in order, so the end of one more shows that the others have ended.
    """
    for device in jax.local_devices(backend="cpu"):
        (-jax.device_put(np.zeros(1), device)).block_until_ready()


@functools.cache
def is_available() -> bool:
    """Registers the target with XLA, which refuses it if its interface has changed."""
    try:
        jax.local_devices(backend="cpu")
        jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(_handler), platform="cpu")
    except RuntimeError:
        return False
    atexit.register(_await_programs)
    # XLA's threads flush subnormal numbers to zero. Older NumPy works out the limits of a type on
    # first use, and on such a thread it would warn, and remember wrong ones.
    for kind in (np.float32, np.float64):
        jnp.finfo(kind)
    return True


def call(
    name: str,
    function: HostFunction,
    arguments: Sequence[Array],
    results: Sequence[jax.ShapeDtypeStruct],
) -> Sequence[Array]:
    """Within a traced program: `function` of the arguments as NumPy arrays, when the program runs.

    The name must stand for the function and the shapes, in every process.
    """
    types = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arguments]
    _registered[name.encode()] = _Registered(function, types, results)
    return jax.ffi.ffi_call(_TARGET, tuple(results))(*arguments, name=name)
