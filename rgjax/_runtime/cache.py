"""The cache on disk: sealed entries in a private folder, of which the least used go first.

Entries hold machine code, so none is read from a place that another user could have written to.
"""

import contextlib
import hashlib
import math
import os
import stat
import warnings
from pathlib import Path

import platformdirs

from rgjax._errors import InputError
from rgjax._runtime.atomic import PARTIAL_SUFFIX, atomic_write

_DEFAULT_MEGABYTES = 500
_SUFFIX = ".program"
_SEAL_SIZE = hashlib.sha256().digest_size


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return True  # Windows has no such modes
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def folder() -> Path | None:
    """The folder to use; None if the cache is switched off, out of reach or open to others."""
    chosen = os.environ.get("RGJAX_CACHE_DIR")
    if chosen == "":
        return None
    try:
        path = Path(chosen) if chosen else platformdirs.user_cache_path("rgjax")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
    except (OSError, RuntimeError):
        return None
    warnings.warn(
        f"rgjax is not using its cache, since others can write to {path}; "
        "run chmod go-w on it, or set RGJAX_CACHE_DIR to a folder of your own",
        stacklevel=1,
    )
    return None


def _size_limit() -> float:
    setting = os.environ.get("RGJAX_CACHE_MEGABYTES") or _DEFAULT_MEGABYTES
    with contextlib.suppress(ValueError):
        if 0 <= float(setting) < math.inf:
            return 1e6 * float(setting)
    raise InputError(f"RGJAX_CACHE_MEGABYTES must be a number ≥ 0, not {setting!r}")


def _seal(key: str, content: bytes) -> bytes:
    """Covers the key too, so that another entry under this name does not pass."""
    return hashlib.sha256(key.encode() + content).digest()


def read(folder: Path, key: str) -> bytes | None:
    """None if the entry is missing, damaged or not ours."""
    path = folder / f"{key}{_SUFFIX}"
    try:
        with path.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            seal, content = stream.read(_SEAL_SIZE), stream.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return content if seal == _seal(key, content) else None


def write(folder: Path, key: str, content: bytes) -> None:
    """A full or read-only disk only costs the entry."""
    room = _size_limit() - _SEAL_SIZE - len(content)
    if room < 0:
        return
    with contextlib.suppress(OSError):
        _shrink(folder, room)
        with atomic_write(folder / f"{key}{_SUFFIX}", private=True) as stream:
            stream.write(_seal(key, content) + content)


def _shrink(folder: Path, size: float) -> None:
    """The folder may hold the user's files too, so only names of our own making count."""
    name, entries = f"{'[0-9a-f]' * 64}{_SUFFIX}", []
    for path in (*folder.glob(name), *folder.glob(f".{name}.*{PARTIAL_SUFFIX}")):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    for _, taken, path in sorted(entries, reverse=True):
        size -= taken
        if size < 0:
            path.unlink(missing_ok=True)
