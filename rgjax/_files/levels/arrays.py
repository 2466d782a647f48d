"""Users' .npy files."""

import io
from pathlib import Path

import numpy as np

from rgjax._errors import InputError

NPY_SIGNATURE = b"\x93NUMPY"


def read_npy(path: Path, content: bytes | None = None) -> np.ndarray:
    """Parse `content`, or without it map the file, so that its size does not matter."""
    try:
        if content is None:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        return np.load(io.BytesIO(content), allow_pickle=False)
    except (OSError, ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not a readable .npy array of numbers: {error}") from None


def require_real(array: np.ndarray, path: Path) -> None:
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} must hold real numbers, not {array.dtype}")
