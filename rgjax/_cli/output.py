"""Writing tables, figures and JSON."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rgjax._errors import SolveError
from rgjax._results.saved import RESULT_NAME
from rgjax._runtime import reports
from rgjax._runtime.atomic import atomic_write, write_csv
from rgjax._status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_NAME, FIGURE_NAME = "result.csv", "figure.png"
RESULT_FILES = (RESULT_NAME, TABLE_NAME, FIGURE_NAME)
_CELLS_AT_A_TIME = 2**16


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write a CSV. An array with a second axis becomes the columns name_0, name_1, …"""
    flat: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        values = values.astype(np.int8) if values.dtype == bool else values
        if values.ndim == 1:
            flat[name] = values
        else:
            flat |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
    count, stride = max(map(len, flat.values())), max(_CELLS_AT_A_TIME // len(flat), 1)

    def rows() -> Iterator[tuple]:
        for start in range(0, count, stride):
            reports.tell(f"writing {path.name}", start / count)
            yield from zip(
                *(x[start : start + stride].tolist() for x in flat.values()), strict=True
            )

    write_csv(path, list(flat), rows())


def save_figure(path: Path, draw: "Callable[[Figure], object]") -> None:
    """`draw` gets an empty figure, which pyplot does not know of."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # A user's matplotlibrc may ask for LaTeX, which may be absent and cannot set our labels.
    with rc_context({"text.usetex": False}), warnings.catch_warnings():
        # A title in a script that the font lacks is no fault of the result.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(figure := Figure(dpi=100))
        with atomic_write(path) as stream:
            FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 1})


def print_json(fields: Mapping[str, object]) -> None:
    """Print strict JSON: NaN becomes null, and a complex number [real, imaginary]."""

    def plain(value: object) -> object:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            array = np.stack([array.real, array.imag], axis=-1)
        if array.dtype.kind == "f":
            array = np.where(np.isfinite(array), array.astype(object), np.array(None))
        return array.tolist()

    print(json.dumps({name: plain(value) for name, value in fields.items()}, allow_nan=False))


def require_solved(axis: str, points: np.ndarray, status: np.ndarray) -> None:
    """Raise if any point failed. Callers first write what they have."""
    failed = np.flatnonzero(status)
    if failed.size:
        raise SolveError(
            f"{failed.size} of {status.size} points failed; the first, at {axis} = "
            f"{points[failed[0]]:g}: {Status(int(status[failed[0]])).message}"
        )


def require_ok(status: np.ndarray, curable: Status, remedy: str) -> None:
    """The same for a result with one status. The `remedy` is for the `curable` one alone."""
    if (cause := Status(int(status))) != Status.OK:
        raise SolveError(f"{cause.message}; {remedy}" if cause == curable else cause.message)
