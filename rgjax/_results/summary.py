"""How results print: a line for each field with its axes, and then what was solved."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rgjax._results.axes import AxesOfFields
from rgjax._runtime.terminal import escaped
from rgjax._status import Status

_MOST_SHOWN, _MOST_WORDS, _WIDTH = 4, 8, 79
_NAMES = {status.value: status.name for status in Status}


def _entries(name: str, values: np.ndarray) -> str:
    if name == "status" and values.dtype.kind == "i":
        counts = dict(zip(*np.unique(values, return_counts=True), strict=True))
        named = ((count, _NAMES.get(int(code), str(code))) for code, count in counts.items())
        return ", ".join(f"{count} {word}" if values.ndim else word for count, word in named)
    if values.dtype == bool:
        return f"{np.count_nonzero(values)} of {values.size}" if values.ndim else str(values)
    digits = 2 if name == "error" else 11 if values.size == 1 else 6
    form, most = ("", _MOST_WORDS) if values.dtype.kind in "iU" else (f".{digits}g", _MOST_SHOWN)
    if values.size > most:
        return f"{values.flat[0]:{form}}, ..., {values.flat[-1]:{form}}"
    return ", ".join(f"{value:{form}}" for value in values.flat)


def _line(name: str, value: Any, axes: Sequence[str] = ()) -> str:
    try:
        values = np.asarray(value)
        named = len(axes) == values.ndim
        lengths = [f"{axes[i]}: {n}" if named else str(n) for i, n in enumerate(values.shape)]
        return (f"[{', '.join(lengths)}] " if lengths else "") + _entries(name, values)
    except (TypeError, ValueError, RuntimeError):
        # This is a tracer, or whatever else was mapped over the pytree.
        return f"{value!r:.80}"


def summary(
    title: str, fields: Mapping[str, Any], axes: AxesOfFields, inputs: Mapping[str, Any]
) -> str:
    given = {name: x for name, x in inputs.items() if x is not None and not _is_blank(x)}
    words = {name: x for name, x in given.items() if isinstance(x, str | int | float)}
    arrays = {name: x for name, x in given.items() if name not in words and name not in fields}
    width = max(map(len, [*fields, *arrays]), default=0)

    def lines(values: Mapping[str, Any]) -> list[str]:
        return [f"  {n:{width}}  {_line(n, x, axes.get(n, ()))}" for n, x in values.items()]

    options = ", ".join(f"{name}={value!r}" for name, value in words.items())
    wrapped = textwrap.wrap(options, _WIDTH, initial_indent="  ", subsequent_indent="  ")
    heading = ["inputs"] if given else []
    return escaped("\n".join([title, *lines(fields), *heading, *lines(arrays), *wrapped]))


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value


def table(columns: Mapping[str, Any] | Sequence[tuple[str, Any]]) -> str:
    """Each column under its name, aligned on the right."""
    named = columns.items() if isinstance(columns, Mapping) else columns
    texts = [[escaped(str(x)) for x in (name, *values)] for name, values in named]
    widths = [max(map(len, column)) for column in texts]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*texts, strict=True))
