"""Argument checks that `rgjax._checks` lacks. Values are checked only when they are concrete."""

from collections.abc import Callable, Collection
from typing import Any

import jax.numpy as jnp
import numpy as np

from rgjax._checks import real_array
from rgjax._core.dispatch import is_traced
from rgjax._errors import InputError, SolveError
from rgjax._status import Status


def complex_array(name: str, value: Any, dimensions: Collection[int]) -> Any:
    """Like `real_array`, but complex values are welcome; real ones stay real."""
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind != "c":
        return real_array(name, value, dimensions)
    for part in (array.real, array.imag):
        real_array(name, part, dimensions)
    return array.astype(complex)


def require(name: str, array: Any, holds: Callable[[Any], Any], demand: str) -> None:
    """Refuse a concrete `array` unless `holds` is true of every entry."""
    if is_traced(array):
        return
    offenders = np.asarray(array)[~np.asarray(holds(np.asarray(array)))]
    if offenders.size:
        raise InputError(f"{name} must {demand}, but holds {offenders.flat[0]}")


def require_length(name: str, array: Any, length: int, reason: str) -> None:
    if array.shape != (length,):
        raise InputError(f"{name} must hold {length} numbers, {reason}; its shape is {array.shape}")


def raise_on_failure(status: Any, name: str | None = None, values: Any = None) -> None:
    """Raise for the first failed point, which is where the argument `name` has its `values`."""
    if is_traced(status) or not (failed := np.asarray(status) != Status.OK).any():
        return
    cause = Status(int(np.asarray(status)[failed][0]))
    where = ""
    if name is not None and not is_traced(values):
        where = f" at {name} = {np.broadcast_to(values, failed.shape)[failed][0]:.12g}"
    raise SolveError(
        f"no result{where}: {cause.message} [{cause.name}]. "
        "Pass throw=False to get NaN at failed points instead."
    )
