"""`load`: any output of the command line."""

import os
from pathlib import Path

from rgjax._files import results
from rgjax._files.results import RESULT_NAME, Saved
from rgjax._files.sweep_folder import SWEEP_NAME, SweepFolder


def load(path: str | os.PathLike[str]) -> Saved:
    """Read what the command line wrote: an output folder, or one .npz file in it.

    A sweep's folder is read whole. If that is too large, load the files in its `chunks` folder
    one at a time.
    """
    path = Path(path)
    if (path / SWEEP_NAME).is_file():
        return SweepFolder.open(path).load()
    return results.read(path / RESULT_NAME if path.is_dir() else path)
