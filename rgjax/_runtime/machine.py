"""The memory that this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rgjax._errors import InputError

_ALIGNMENT = 64  # JAX adopts a host array without a copy only if it is aligned so
_ALWAYS_FITS = 10**8
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def _group_limits() -> Iterator[int]:
    """What containers and batch systems grant, through either version of Linux's cgroups."""
    for line in _OWN_GROUPS.read_text(encoding="utf-8").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((_GROUPS / controllers / folder / name).read_bytes())


def usable_memory() -> float:
    """In bytes; infinite if the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        limits.extend(_group_limits())
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def share_of_mappings() -> float:
    """How much of Linux's limit on memory mappings this process has used; 0 on other systems."""
    with contextlib.suppress(OSError, ValueError):
        return _MAPPINGS.read_bytes().count(b"\n") / int(_MOST_MAPPINGS.read_bytes())
    return 0.0


def require_room(size: float, what: str, remedy: str) -> None:
    """Refuse a job that needs `size` bytes for its results, if they cannot fit."""
    if size > _ALWAYS_FITS and size > (memory := usable_memory()):
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, "
            f"but there are {memory / 1e9:,.1f} GB; {remedy}"
        )


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)
