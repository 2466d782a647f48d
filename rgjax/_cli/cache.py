"""The persistent compilation cache."""

import contextlib
import os
import re
import sys
from pathlib import Path

import platformdirs

_CACHE_WARNING = re.compile(r"Error (?:reading|writing) persistent compilation cache .*?'([\w.-]*)")


def cache_folder() -> Path | None:
    """Return the folder to use, or None if the cache is switched off or cannot be written."""
    chosen = os.environ.get("RGJAX_CACHE_DIR")
    if chosen == "":
        return None
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("rgjax")
    try:
        # The cache holds machine code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def enable_compilation_cache() -> None:
    """Must come before JAX is imported. The user's own JAX settings win."""
    folder = cache_folder()
    if folder is None or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "xla")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # JAX prefers zstd, which it writes with no checksum. Its fallback, zlib, notices damage.
    for module in ("zstandard", "compression.zstd"):
        sys.modules.setdefault(module, None)  # type: ignore[arg-type]


def discard_damaged_entry(warning: str) -> bool:
    """If JAX warns of an entry in our cache, delete it: JAX would never write it again."""
    about, folder = _CACHE_WARNING.match(warning), cache_folder()
    if not about or not folder or os.getenv("JAX_COMPILATION_CACHE_DIR") != str(folder / "xla"):
        return False
    with contextlib.suppress(OSError):
        for entry in (folder / "xla").glob(f"{about[1]}*"):
            entry.unlink(missing_ok=True)
    return True
