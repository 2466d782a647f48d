"""Compiled programs for eager calls: from memory, else from the cache on disk, else from XLA.

JAX's own cache is the user's to set, and it would save compiling but not tracing.
"""

import contextlib
import enum
import functools
import inspect
import pickle
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jaxlib.lapack
from jax.experimental import serialize_executable

from rgjax._numerics.trees import is_eager
from rgjax._runtime import cache, fingerprint, reports


class Effort(enum.Enum):
    """How hard the compiler tries for a CPU. Each step down about halves its time.

    Against FULL, SOME runs up to a tenth slower, and LEAST two to five times.
    """

    LEAST = enum.auto()
    SOME = enum.auto()
    FULL = enum.auto()


_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_CPU_OPTIONS: dict[Effort, dict[str, Any]] = {
    Effort.LEAST: {
        **_OLDER_EMITTERS,
        "xla_backend_optimization_level": 0,
        "xla_cpu_parallel_codegen_split_count": 2,
        "xla_disable_hlo_passes": (
            "post_scatter_expansion_simplification,while-loop-invariant-code-motion"
        ),
    },
    Effort.SOME: _OLDER_EMITTERS,
    Effort.FULL: {},
}


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Options come and go between versions of XLA, and none is needed."""
    try:
        return lowered.compile(options)
    except (RuntimeError, ValueError) as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
    return _compile(lowered, known)


def _restored(content: bytes | None, devices: tuple) -> Any:
    if content is None:
        return None
    # Whatever goes wrong here, compiling anew puts it right.
    with contextlib.suppress(Exception):
        if b"lapack_" in content:
            # JAX binds LAPACK only while it lowers a call to it.
            jaxlib.lapack.prepare_lapack_call("getrf_ffi", jax.numpy.dtype(float))
        code, in_tree, out_tree = pickle.loads(content)
        return serialize_executable.deserialize_and_load(
            code, in_tree, out_tree, backend=devices[0].client, execution_devices=devices
        )
    return None


def _serialised(compiled: Any) -> bytes | None:
    """Must come before the first run, after which XLA cannot write a sort."""
    with contextlib.suppress(Exception):
        return pickle.dumps(serialize_executable.serialize(compiled))
    return None


@functools.lru_cache(maxsize=256)
def _executable(
    function: Callable[..., Any],
    static: tuple,
    structure: Any,
    types: tuple,
    devices: tuple,
    effort: Effort,
) -> Any:
    folder = cache.folder()
    key = folder and fingerprint.key(function, static, f"{structure}{types}", devices, effort)
    if folder and key and (stored := _restored(cache.read(folder, key), devices)):
        return stored

    def flat(*leaves: Any) -> Any:
        return function(**dict(static), **jax.tree.unflatten(structure, leaves))

    # A program that came from JAX's own cache is written without its code, so it must not be there.
    flat.__name__ = function.__name__ + (f"_{uuid.uuid4().hex}" if key else "")
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types)
    with reports.doing("compiling"):
        traced = jax.jit(flat).trace(*shapes)
        options = _CPU_OPTIONS[effort] if devices[0].platform == "cpu" else {}
        compiled = _compile(traced.lower(), options)
    # A callback, which is an effect, lives only as long as this process.
    if folder and key and not traced.jaxpr.effects and (content := _serialised(compiled)):
        cache.write(folder, key, content)
    return compiled


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def compiled(
    function: Callable[..., Any],
    static: dict[str, Any],
    example: dict[str, Any],
    effort: Effort = Effort.FULL,
    devices: tuple | None = None,
) -> Callable[..., Any]:
    """`function` with those `static` keywords, for other keywords shaped like the `example`."""
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return functools.partial(function, **static)
    leaves, structure = jax.tree.flatten(example)
    types, devices = tuple(map(jax.typeof, leaves)), devices or (default_device(),)
    executable = _executable(function, tuple(static.items()), structure, types, devices, effort)

    def run(**arguments: Any) -> Any:
        # Padding is NaN, and so is a failed point.
        with jax.debug_nans(False):
            return executable(*jax.tree.leaves(arguments))

    return run


def program(*static_names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like `jax.jit` with those static arguments, but an eager call uses the cache on disk."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)
        jitted = jax.jit(function, static_argnames=static_names)

        @functools.wraps(function)
        def call(*positional: Any, **named: Any) -> Any:
            arguments = dict(signature.bind(*positional, **named).arguments)
            static = {name: arguments.pop(name) for name in static_names}
            placed = any(getattr(x, "_committed", False) for x in jax.tree.leaves(arguments))
            if placed or not is_eager(arguments):
                return jitted(*positional, **named)
            return compiled(function, static, arguments, Effort.SOME)(**arguments)

        return call

    return decorate
