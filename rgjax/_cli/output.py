"""Choosing a folder without overwriting, and writing tables, figures and JSON."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rgjax._errors import InputError, SolveError
from rgjax._files.sweep_folder import SWEEP_NAME, remove_sweep
from rgjax._results.saved import RESULT_NAME
from rgjax._runtime import interrupts, reports
from rgjax._runtime.atomic import atomic_write, write_csv
from rgjax._status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FOLDERS = 10**5
DEFAULT_PARENT = Path("results")
TABLE_NAME, FIGURE_NAME = "result.csv", "figure.png"
RESULT_FILES = (RESULT_NAME, TABLE_NAME, FIGURE_NAME)
_CELLS_AT_A_TIME = 2**16


@contextlib.contextmanager
def output_folder(
    out: Path | None, name: str, files: Sequence[str], overwrite: bool
) -> Iterator[Path]:
    """Make the folder before the work starts, and take it away again if nothing was written."""
    with contextlib.ExitStack() as stack:
        with interrupts.shield:
            folder, created = _claim(out, name, files, overwrite)
            if created:
                stack.enter_context(interrupts.tidied_by(lambda: _remove_if_empty(folder)))
        yield folder
    # Only now, so that a command which fails leaves the sweep as it was.
    if RESULT_NAME in files and (folder / SWEEP_NAME).exists():
        remove_sweep(folder)


def _claim(out: Path | None, name: str, files: Sequence[str], overwrite: bool) -> tuple[Path, bool]:
    """The folder, and whether it is new."""
    if out is None and not overwrite:
        return _new_folder(name), True
    folder = out or DEFAULT_PARENT / name
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file, not a folder")
    replaced = [*files, *[SWEEP_NAME] * (RESULT_NAME in files)]
    taken = [file for file in replaced if (folder / file).exists()]
    if taken and not overwrite:
        raise InputError(f"{folder / taken[0]} exists; pass --overwrite, or another --out")
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    return folder, created


def _remove_if_empty(folder: Path) -> None:
    if not any(folder.iterdir()):
        folder.rmdir()


def _new_folder(name: str) -> Path:
    DEFAULT_PARENT.mkdir(exist_ok=True)
    for attempt in range(1, _MOST_FOLDERS + 1):
        folder = DEFAULT_PARENT / (name if attempt == 1 else f"{name}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise InputError(f"{DEFAULT_PARENT} holds {_MOST_FOLDERS:,} runs of {name}; use --out")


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


def print_json(fields: Mapping[str, Any]) -> None:
    """Print strict JSON: NaN becomes null, and a complex number [real, imaginary]."""

    def plain(value: Any) -> Any:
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
