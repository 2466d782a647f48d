"""The persistent compilation cache."""

import os
from pathlib import Path

import platformdirs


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
    if folder := cache_folder():
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "xla"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
