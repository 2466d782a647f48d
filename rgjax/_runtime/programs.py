"""Compiled programs for eager calls: from memory, else from the cache on disk, else from XLA.

JAX's own cache is the user's to set, and it would save compiling but not tracing.
"""

import contextlib
import contextvars
import enum
import functools
import gc
import inspect
import pickle
import uuid
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax

from rgjax._numerics.placement import Devices, default_device
from rgjax._numerics.trees import is_eager
from rgjax._runtime import cache, fingerprint, reports
from rgjax._runtime.machine import Pool, share_of_mappings

Step = tuple[Callable[..., Any], dict[str, Any]]

# Linux limits how many separate regions of memory (mappings) a process may have, and XLA aborts at
# that limit. One program can take hundreds, so past this share of the limit all ours are dropped.
# That waits until a few are held, or a loop over two would load them again at every turn.
_MOST_MAPPED, _FEW_PROGRAMS = 0.6, 32

# To ask an executable takes longer than a small sweep, since it writes its whole program out.
_memory_needs: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
_building = contextvars.ContextVar("whether one of our programs is being traced", default=False)


class Effort(enum.Enum):
    """How hard the compiler tries for a CPU. SOME takes half as long as FULL, and LEAST a quarter.

    Against FULL, SOME runs up to a tenth slower, and LEAST two to five times. LITTLE compiles
    nearly as fast as LEAST, and on small matrices runs nearly as fast as SOME. THREADED is FULL
    with each kernel split between threads, which only the largest single problems repay.
    """

    LEAST = enum.auto()
    LITTLE = enum.auto()
    SOME = enum.auto()
    FULL = enum.auto()
    THREADED = enum.auto()


# Whatever XLA_FLAGS says: the error bounds rely on rounding as written, and on NaN.
_EXACT_ARITHMETIC = {"xla_cpu_enable_fast_math": False}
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
    Effort.SOME: {**_OLDER_EMITTERS, "xla_backend_optimization_level": 3},
    Effort.THREADED: {
        "xla_cpu_use_fusion_emitters": True,
        "xla_backend_optimization_level": 3,
        # Products alone go to the library. It is slow at sums over the lanes of a wide layout.
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    },
}
_CPU_OPTIONS[Effort.LITTLE] = _CPU_OPTIONS[Effort.LEAST] | {"xla_backend_optimization_level": 1}
_CPU_OPTIONS[Effort.FULL] = _CPU_OPTIONS[Effort.THREADED] | {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner"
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


def _restored(content: bytes | None, devices: Devices) -> Any:
    if content is None:
        return None
    # Whatever goes wrong here, compiling anew puts it right. That includes a JAX in which these
    # modules, which it does not promise to keep, have gone.
    with contextlib.suppress(Exception):
        from jax.experimental import serialize_executable

        if b"lapack_" in content:
            import jaxlib.lapack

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
        from jax.experimental import serialize_executable

        return pickle.dumps(serialize_executable.serialize(compiled))
    return None


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """A program serves every later caller, so it must owe nothing to this one's settings."""
    # Tracing makes many objects that last, and to search them for garbage adds a tenth to it.
    collects, token = gc.isenabled(), _building.set(True)
    gc.disable()
    try:
        with (
            jax.disable_jit(False),
            jax.enable_x64(True),
            jax.default_matmul_precision(None),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            yield
    finally:
        _building.reset(token)
        if collects:
            gc.enable()


def is_building() -> bool:
    """Whether the program that this thread traces or lowers is ours, and not a caller's."""
    return _building.get()


class _Executable:
    """XLA compiles it in a thread, so that the caller can trace its next program meanwhile."""

    def __init__(self, results: Any, make: Callable[[], Any]) -> None:
        self.results = results
        pool = Pool(1)
        self._made = pool.submit(make)
        pool.shutdown(wait=False)

    def ready(self) -> Any:
        try:
            return self._made.result()
        except Exception:
            _executable.cache_clear()  # or the failure would be remembered
            raise


@functools.lru_cache(maxsize=256)
def _executable(
    function: Callable[..., Any],
    static: tuple,
    structure: Any,
    types: tuple,
    devices: Devices,
    effort: Effort,
) -> _Executable:
    if _executable.cache_info().currsize >= _FEW_PROGRAMS and share_of_mappings() > _MOST_MAPPED:
        _executable.cache_clear()
    folder = cache.folder()
    shapes, settings = f"{structure}{types}", fingerprint.settings()
    key = folder and fingerprint.key(function, static, shapes, devices, effort, settings)
    if folder and key and (stored := _restored(cache.read(folder, key), devices)):
        return _Executable(stored.out_info, lambda: stored)

    def flat(*leaves: Any) -> Any:
        return function(**dict(static), **jax.tree.unflatten(structure, leaves))

    # A program that came from JAX's own cache is written without its code, so it must not be there.
    flat.__name__ = function.__name__ + (f"_{uuid.uuid4().hex}" if key else "")
    reports.tell("compiling")
    with _tracing():
        traced = jax.jit(flat).trace(*(jax.ShapeDtypeStruct(*x[:2], weak_type=x[2]) for x in types))
        lowered = traced.lower()
    # A callback, which is an effect, lives only as long as this process.
    lasting = not traced.jaxpr.effects

    def make() -> Any:
        on_cpu = devices[0].platform == "cpu"
        made = _compile(lowered, _CPU_OPTIONS[effort] | _EXACT_ARITHMETIC if on_cpu else {})
        if folder and key and lasting and (content := _serialised(made)):
            cache.write(folder, key, content)
        return made

    return _Executable(lowered.out_info, make)


def _type_of(x: Any) -> tuple:
    known = x if isinstance(x, jax.ShapeDtypeStruct) else jax.typeof(x)
    return known.shape, known.dtype, known.weak_type


def _memory_of(executable: Any) -> int:
    if executable not in _memory_needs:
        told = executable.memory_analysis()
        parts = ("argument", "output", "temp") if told else ()
        _memory_needs[executable] = sum(getattr(told, f"{x}_size_in_bytes") for x in parts)
    return _memory_needs[executable]


class Compiled:
    """Programs that run in turn, on keywords."""

    def __init__(self, executables: list[Any]) -> None:
        self._executables = executables

    def __call__(self, **arguments: Any) -> Any:
        # The caller's debugging aids are not for us: padding is NaN, and so is a failed point.
        # A thread of ours or of XLA's also lacks the settings that the caller made for its own.
        with (
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.disable_jit(False),
            jax.transfer_guard("allow"),
            jax.enable_x64(True),
        ):
            for executable in self._executables:
                arguments["carried"] = executable(*jax.tree.leaves(arguments))
        return arguments["carried"]

    @property
    def memory(self) -> int:
        """The bytes that a call needs on each device, as the compiler tells; 0 if it does not."""
        return max(map(_memory_of, self._executables), default=0)


def started(
    steps: Sequence[Step], example: dict[str, Any], effort: Effort, devices: Devices | None = None
) -> list[_Executable]:
    """Begin to compile what `compiled` will return, and do not wait for it."""
    devices, executables = devices or (default_device(),), []
    for function, static in steps:
        leaves, structure = jax.tree.flatten(example)
        shapes = structure, tuple(map(_type_of, leaves))
        executables.append(_executable(function, tuple(static.items()), *shapes, devices, effort))
        example = example | {"carried": executables[-1].results}
    return executables


def compiled(
    steps: Sequence[Step], example: dict[str, Any], effort: Effort, devices: Devices | None = None
) -> Compiled:
    """The steps in turn, for keywords shaped like the `example`. They compile side by side.

    Each gets its static keywords and those; after the first, also the last result as `carried`.
    """
    ready = [executable.ready() for executable in started(steps, example, effort, devices)]
    reports.tell(None)
    return Compiled(ready)


@functools.lru_cache(maxsize=1024)
def _tally(kind: Hashable) -> list[int]:
    return [0]


def work_so_far(kind: Hashable, work: int) -> int:
    """Count so much more work of that kind. From its sum, a caller decides when tuning repays.

    Work is counted and not timed, so that a script repeats its digits.
    """
    tally = _tally(kind)
    tally[0] += work
    return tally[0]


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
            found = compiled([(function, static)], arguments, Effort.SOME)(**arguments)
            # Made anew: JAX 0.12 cannot differentiate past the arrays of a program from disk.
            return jax.device_put(jax.device_get(found), may_alias=True)

        return call

    return decorate
