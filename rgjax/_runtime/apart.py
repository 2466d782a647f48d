"""Parts of a caller's compiled program that rgjax compiles, stores and runs by itself, on a CPU.

The caller's program only calls out to such a part. So it stays small, the part is compiled only if
it is reached, and it comes from our cache in the next process.

JAX called from within a running program can deadlock: the program holds a thread of its client
while it waits for work that needs another, and all may be held so. Hence the parts run on a second
CPU client, whose threads no caller's program can occupy. A part never calls out in its turn, so
those threads never wait for the first client, and no cycle of waiting can close.
"""

import functools
import os
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array
from jax.interpreters import mlir

from rgjax._errors import InputError
from rgjax._numerics import placement
from rgjax._numerics.layout import layout_for
from rgjax._runtime import ffi, fingerprint, programs, reports
from rgjax._runtime.programs import Effort, Step


@functools.cache
def _device() -> Any:
    """None in a JAX that has no way to make a second client."""
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
    except (ImportError, AttributeError, TypeError):
        return None
    return client.local_devices()[0]


def is_possible(context: mlir.LoweringRuleContext) -> bool:
    """Whether the program that is being lowered is a caller's, for this process and its CPU."""
    if (setting := os.environ.get("RGJAX_INLINE", "")) not in ("", "0", "1"):
        raise InputError(f"RGJAX_INLINE must be 0 or 1, or else unset, not {setting!r}")
    module = context.module_context
    if setting == "1" or programs.is_building() or module.lowering_parameters.for_export:
        return False
    if tuple(module.platforms) != ("cpu",) or not ffi.is_available() or _device() is None:
        return False
    # Arranged as for a GPU, the program must be the one that a GPU would get.
    return not layout_for(placement.hosts()[0]).is_wide


def named(*parts: Any) -> str:
    """The same in every process if it can be, so that JAX's cache finds the caller's program."""
    return fingerprint.key(*parts) or uuid.uuid4().hex


def call(
    step: Step,
    arrays: Sequence[Array],
    results: Sequence[jax.ShapeDtypeStruct],
    effort: Effort,
    expected: bool,
) -> Sequence[Array]:
    """The step, of its keyword `arrays`. One that is `expected` to be reached compiles at once,
    beside the caller's program."""
    example = {"arrays": tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays)}
    ready: list[Any] = []

    def on_own_client(build: Callable[..., Any]) -> Any:
        with jax.core.eval_context(), jax.default_device(_device()), jax.enable_x64(True):
            return build([step], example, effort)

    def run(*given: Any) -> Any:
        if not ready:
            ready.append(on_own_client(programs.compiled))
        return ready[0](arrays=given)

    if expected:
        on_own_client(programs.started)
        reports.tell(None)
    return ffi.call(named(step[0], tuple(step[1].items())), run, arrays, results)
