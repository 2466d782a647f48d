"""Compiled programs for eager calls: from memory, else from the cache on disk, else from XLA.

JAX's own cache is the user's to set, and it would save compiling but not tracing.
"""

import contextlib
import enum
import functools
import inspect
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from typing import TypeVar

import jax
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from rgjax._errors import InputError
from rgjax._numerics import internals
from rgjax._numerics.internals import CompilerOptions
from rgjax._numerics.placement import Devices, default_device
from rgjax._numerics.trees import PyTree, is_eager
from rgjax._runtime import cache, fingerprint, reports
from rgjax._runtime.machine import share_of_mappings
from rgjax._runtime.threads import in_background

Result = TypeVar("Result")

# Linux limits how many separate regions of memory (mappings) a process may have, and XLA aborts at
# that limit. One program can take hundreds, so past this share of the limit all ours are dropped.
# That waits until a few are held, or a loop over two would load them again in every iteration.
_MOST_MAPPED, _FEW_PROGRAMS = 0.6, 32


class Effort(enum.Enum):
    """How a program is compiled for a CPU."""

    QUICK = enum.auto()  # For small matrices, which gain nothing from more.
    MEDIUM = enum.auto()
    FULL = enum.auto()  # Vectorised, for a program that has one core to itself.
    THREADED = enum.auto()  # The same, with each kernel split between the cores.


_CPU_OPTIONS = {
    Effort.QUICK: internals.QUICK_EMITTERS | internals.FEW_PASSES,
    Effort.MEDIUM: internals.QUICK_EMITTERS | internals.ALL_PASSES,
    Effort.FULL: internals.VECTORISING | internals.ALL_PASSES | internals.ONE_CORE,
    Effort.THREADED: internals.VECTORISING | internals.ALL_PASSES,
}


def _compile(lowered: Lowered, options: CompilerOptions) -> Compiled:
    """An option that a later XLA has dropped only costs time, so that is a warning."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if f"'{name}'" not in str(error)}
        if known == options:
            raise
        warnings.warn(f"rgjax may be slower with this JAX: {error}", stacklevel=1)
    return _compile(lowered, known)


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    """A program serves every later caller, so it must owe nothing to this one's settings.

    Nor are the caller's debugging aids for us: padding is NaN, and so is a failed point.
    """
    with (
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.enable_x64(True),
        internals.outside_any_mesh(),
    ):
        yield


@contextlib.contextmanager
def _tracing(device: jax.Device) -> Iterator[None]:
    with (
        _own_settings(),
        internals.eval_context(),
        internals.without_garbage_collection(),
        jax.default_device(device),
        jax.default_matmul_precision(None),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


@contextlib.contextmanager
def _warning_if_refused(action: str) -> Iterator[None]:
    """Not every backend can store every program. Without the cache, a call only takes longer."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, NotImplementedError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        warnings.warn(f"JAX could not {action} a program of rgjax's cache: {error}", stacklevel=1)


class _Executable:
    """XLA compiles it in a thread, so that the caller can trace its next program meanwhile."""

    def __init__(self, results: object, compiled: Future[Compiled]) -> None:
        self.results, self.compiled = results, compiled
        # A failure, such as a lack of memory, must not be remembered.
        compiled.add_done_callback(lambda x: _executable.cache_clear() if x.exception() else None)

    @functools.cached_property
    def memory(self) -> int:
        """To ask takes longer than a small sweep, since XLA writes the whole program out."""
        told = self.compiled.result().memory_analysis()
        parts = ("argument", "output", "temp") if told else ()
        return sum(getattr(told, f"{x}_size_in_bytes") for x in parts)


@functools.lru_cache(maxsize=256)
def _executable(
    function: Callable[..., PyTree],
    static: tuple,
    structure: PyTreeDef,
    types: tuple,
    devices: Devices,
    effort: Effort,
) -> _Executable:
    if _executable.cache_info().currsize >= _FEW_PROGRAMS and share_of_mappings() > _MOST_MAPPED:
        _executable.cache_clear()
    folder, shapes = cache.folder(), f"{structure}{types}"
    key = folder and fingerprint.key(function, static, shapes, devices, effort)
    if folder and key and (content := cache.read(folder, key)):
        with _warning_if_refused("load"):
            stored = internals.restored(content, devices)
            return _Executable(stored.out_info, in_background(lambda: stored))

    def flat(*leaves: jax.Array) -> object:
        return function(**dict(static), **jax.tree.unflatten(structure, leaves))

    # A program that came from JAX's own cache is written without its code, so it must not be there.
    flat.__name__ = function.__name__ + (f"_{uuid.uuid4().hex}" if key else "")
    reports.tell("compiling")
    with _tracing(devices[0]):
        lowered = jax.jit(flat).lower(
            *(jax.ShapeDtypeStruct(*x[:2], weak_type=x[2]) for x in types)
        )
    on_cpu = devices[0].platform == "cpu"
    options = _CPU_OPTIONS[effort] | internals.EXACT_ARITHMETIC if on_cpu else internals.FOR_GPU

    def make() -> Compiled:
        made = _compile(lowered, options)
        # A Python function that it calls lives only as long as this process.
        if folder and key and not internals.calls_host(lowered):
            with _warning_if_refused("store"):
                cache.write(folder, key, internals.serialised(made))
        return made

    return _Executable(lowered.out_info, in_background(make))


def _type_of(x: jax.typing.ArrayLike | jax.ShapeDtypeStruct) -> tuple:
    known = x if isinstance(x, jax.ShapeDtypeStruct) else jax.typeof(x)
    return known.shape, known.dtype, known.weak_type


class Program:
    """`function(**static, **keywords)`, for keywords shaped like the `example`.

    It begins to compile at once, and its first call waits for that.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        static: Mapping[str, object],
        example: Mapping[str, object],
        effort: Effort,
        devices: Devices | None = None,
    ) -> None:
        leaves, structure = jax.tree.flatten(example)
        shapes, devices = tuple(map(_type_of, leaves)), devices or (default_device(),)
        self.executable = _executable(
            function, tuple(static.items()), structure, shapes, devices, effort
        )

    def __call__(self, **keywords: PyTree) -> PyTree:
        if not (compiled := self.executable.compiled).done():
            compiled.result()
            reports.tell(None)
        with _own_settings():
            return compiled.result()(*jax.tree.leaves(keywords))


def program(*static_names: str) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Like `jax.jit` with those static arguments, but an eager call uses the cache on disk."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        jitted = jax.jit(function, static_argnames=static_names)

        @functools.wraps(function)
        def call(*positional: object, **named: object) -> Result:
            arguments = dict(signature.bind(*positional, **named).arguments)
            static = {name: arguments.pop(name) for name in static_names}
            leaves = jax.tree.leaves(arguments)
            if not is_eager(leaves) or any(getattr(x, "committed", False) for x in leaves):
                return jitted(*positional, **named)
            found = Program(function, static, arguments, Effort.MEDIUM)(**arguments)
            # Made anew: JAX 0.12 cannot differentiate past the arrays of a program from disk.
            return jax.device_put(jax.device_get(found), may_alias=True)

        return call

    return decorate
