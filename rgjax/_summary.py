"""How results print: a line for each field, with the statuses by name."""

import dataclasses
from typing import Any

import numpy as np

from rgjax._status import Status

_MOST_SHOWN = 4
_NAMES = {status.value: status.name for status in Status}


def _entries(name: str, values: np.ndarray) -> str:
    if name == "status" and values.dtype.kind == "i":
        counts = dict(zip(*np.unique(values, return_counts=True), strict=True))
        return ", ".join(
            f"{count} " * bool(values.ndim) + _NAMES.get(int(code), str(code))
            for code, count in counts.items()
        )
    if values.dtype == bool:
        return f"{np.count_nonzero(values)} of {values.size}" if values.ndim else str(values)
    digits = 2 if name == "error" else 11 if values.size == 1 else 6
    if values.size > _MOST_SHOWN:
        return f"{values.flat[0]:.{digits}g}, ..., {values.flat[-1]:.{digits}g}"
    return ", ".join(f"{value:.{digits}g}" for value in values.flat)


def _line(name: str, value: Any) -> str:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return f"{type(value).__name__}({', '.join(value._fields)})"
    try:
        values = np.asarray(value)
        return f"{list(values.shape)} " * bool(values.ndim) + _entries(name, values)
    except (TypeError, ValueError, RuntimeError):
        # A tracer, or whatever else was mapped over the pytree.
        return f"{value!r:.80}"


def summary(title: str, fields: dict[str, Any]) -> str:
    shown = {name: value for name, value in fields.items() if value is not None}
    width = max(map(len, shown), default=0)
    lines = (f"  {name:{width}}  {_line(name, value)}" for name, value in shown.items())
    return "\n".join([title, *lines])


class Summarised:
    """The base of a dataclass that is declared with `repr=False`."""

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return summary(type(self).__name__, {x.name: getattr(self, x.name) for x in fields})
