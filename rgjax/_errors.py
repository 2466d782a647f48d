"""The two exceptions of the public interface."""


class InputError(ValueError):
    """An argument, file or config is unusable; the message names it and the cause."""


class SolveError(RuntimeError):
    """The input was sound, but a result could not be vouched for."""


def is_out_of_memory(error: Exception) -> bool:
    """XLA raises a RuntimeError for that, as for much else."""
    return any(words in str(error) for words in ("RESOURCE_EXHAUSTED", "Out of memory"))


def require_no_mask(name: str, value: object) -> None:
    """NumPy drops the mask of a masked array without a word, and keeps the numbers under it."""
    for part in value if isinstance(value, (list, tuple)) else [value]:
        if type(part).__module__.startswith("numpy.ma") and part.mask.any():  # type: ignore[union-attr]
            raise InputError(
                f"{name} has masked entries; take them out with .compressed(), or give them values "
                "with .filled(). A level is also left out by a degeneracy of 0"
            )
