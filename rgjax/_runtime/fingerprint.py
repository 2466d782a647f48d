"""The key of a stored program: all that decides its machine code."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import types
from pathlib import Path

import jax
import numpy as np

from rgjax._numerics import internals
from rgjax._numerics.placement import usable_cores

_PACKAGE = Path(__file__).resolve().parents[1]
# Settings of JAX that only store, report or place a program, and those that we set ourselves.
_OF_NO_CONSEQUENCE = re.compile(
    "cache|log|dump|traceback|debug_(nans|infs)|transfer|platform|default_device|visible_devices"
    "|enable_x64|disable_jit|matmul_precision|_promotion"
)


class _Foreign(Exception):
    """Something whose meaning the package's source does not fix, such as a user's function."""


def _spelled(value: object) -> str:
    if value is None or isinstance(value, (int, float, str, enum.Enum)):
        return repr(value)
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(map(_spelled, value))})"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return str(value)
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("rgjax."):
        fields = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        return type(value).__name__ + _spelled(fields)
    if isinstance(value, jax.Device):
        return f"{value.client.platform_version} {value.device_kind} {value.id}"
    if isinstance(value, types.FunctionType) and "<locals>" not in value.__qualname__:
        code = value.__code__
        if Path(code.co_filename).resolve().is_relative_to(_PACKAGE):
            return f"{value.__module__}.{value.__qualname__}:{code.co_firstlineno}"
    raise _Foreign


def _processor() -> str:
    """Home folders are shared between the unlike nodes of a cluster."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.processor()} {platform.node()}"


@functools.cache
def _installation() -> bytes:
    optax = importlib.metadata.version("optax")
    versions = *internals.versions(), np.__version__, optax, platform.python_version()
    machine = platform.system(), platform.machine(), _processor()
    digest = hashlib.sha256(repr((versions, machine)).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


# Now, while the files are still the ones that were imported.
_installation()


def settings() -> str:
    """JAX's settings. One that we do not know of might change a program, and so counts."""
    values = sorted(jax.config.values.items())
    return repr([entry for entry in values if not _OF_NO_CONSEQUENCE.search(entry[0])])


def key(*parts: object) -> str | None:
    """None if a part could mean something else in another process."""
    try:
        text = _spelled((parts, settings(), os.environ.get("XLA_FLAGS"), usable_cores()))
    except _Foreign:
        return None
    return hashlib.sha256(_installation() + text.encode()).hexdigest()
