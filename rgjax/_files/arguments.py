"""Checks of the readers' arguments, which need no JAX."""

import os
from collections.abc import Sequence
from pathlib import Path

from rgjax._errors import InputError


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must name a file, not {value!r:.60}")
    return Path(value).expanduser()


def require_one_of(name: str, word: object, allowed: Sequence[str]) -> None:
    if word is not None and word not in allowed:
        raise InputError(f"{name} must be {' or '.join(allowed)}, not {word!r:.60}")
