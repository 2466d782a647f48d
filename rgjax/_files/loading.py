"""`load`: from a path to the stored result that it names."""

import os
import warnings
import zipfile
from pathlib import Path

from rgjax._errors import InputError
from rgjax._files.sweep_folder import SWEEP_NAME, SweepFolder
from rgjax._results import saved as results
from rgjax._results.saved import RESULT_NAME, Saved

_EXPORTS = {".csv": "a table for other programs", ".png": "a figure"}


def load(
    path: str | os.PathLike[str],
) -> Saved:
    """Open a stored result, of this release or any earlier one.

    A sweep's folder is read whole. If that is too large, load the files in its `chunks` folder one
    at a time.

    Args:
        path: A command's output folder, an .npz file in it, or a file from a result's `save`.

    Returns:
        The arrays, their axes, and the inputs that gave them.

    Examples:
        >>> import rgjax
        >>> path = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.25, 0.5], pairs=2).save("fence.npz")
        >>> saved = rgjax.load(path)
        >>> saved.inputs["pairs"], round(float(saved.energy[-1]), 6)
        (2, 2.635548)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file or a folder, not {path!r:.60}")
    path = Path(path).expanduser()
    if path.name and not path.exists() and results.with_archive_suffix(path).is_file():
        path = results.with_archive_suffix(path)
    if path.name == SWEEP_NAME and path.is_file():
        return SweepFolder.open(path.parent).load()
    if (path / SWEEP_NAME).is_file():
        if not (path / RESULT_NAME).is_file():
            return SweepFolder.open(path).load()
        # No sweep starts beside other results, but release 0.1.0 could write those over a sweep.
        warnings.warn(f"{path} also holds an older sweep; load its {SWEEP_NAME}", stacklevel=2)
    if path.suffix.lower() in _EXPORTS and not path.is_dir() and not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is {_EXPORTS[path.suffix.lower()]}, and load needs all of the results; "
            f"give it their folder, or the {RESULT_NAME} in it"
        )
    return results.read(path / RESULT_NAME if path.is_dir() else path)
