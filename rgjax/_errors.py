"""The two exceptions of the public interface."""

import sys


class InputError(ValueError):
    """An argument, file or config is unusable; the message names it and the cause."""


class SolveError(RuntimeError):
    """The input was sound, but a result could not be vouched for."""


def is_out_of_memory(error: Exception) -> bool:
    """JAX raises a RuntimeError or a ValueError for that, as for much else."""
    words = "RESOURCE_EXHAUSTED", "Out of memory"
    return isinstance(error, MemoryError) or any(x in str(error) for x in words)


def require_no_mask(name: str, value: object) -> None:
    """NumPy drops the mask of a masked array without a word, and keeps the numbers under it."""
    # Without that module there can be no such array, and this one must load without NumPy.
    masks = sys.modules.get("numpy.ma")
    for part in value if isinstance(value, (list, tuple)) else [value]:
        if masks and isinstance(part, masks.MaskedArray) and masks.is_masked(part):
            raise InputError(
                f"{name} has masked entries; take them out with .compressed(), or give them values "
                "with .filled(). A level is also left out by a degeneracy of 0"
            )
