"""Result files: .npz archives of plain arrays, with a format version and their inputs."""

import dataclasses
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rgjax import __version__
from rgjax._errors import InputError
from rgjax._files.atomic import atomic_write

FORMAT_VERSION = 1
RESULT_NAME = "result.npz"
SWEEP_NAME = "sweep.json"
_DESCRIPTION = ("format_version", "rgjax_version", "kind", "inputs")


@dataclasses.dataclass(frozen=True)
class Saved:
    """A stored result. Each of its `arrays` is also an attribute, as in `saved.energy`.

    Attributes:
        kind: The command that wrote it: "run", "thermal" or "sweep".
        inputs: What was solved, with presets and files resolved to numbers.
        arrays: The results, as NumPy arrays.
        rgjax_version: The release that wrote it.
    """

    kind: str
    inputs: dict[str, Any]
    arrays: dict[str, np.ndarray]
    rgjax_version: str = __version__

    def __getattr__(self, name: str) -> np.ndarray:
        arrays = vars(self).get("arrays", {})
        if name not in arrays:
            raise AttributeError(f"this result has no {name!r}; it holds {', '.join(arrays)}")
        return arrays[name]

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` with named axes. Needs the `xarray` extra."""
        from rgjax._files.labelled import saved_to_dataset

        return saved_to_dataset(self)


def load(path: str | os.PathLike[str]) -> Saved:
    """Read what the command line wrote: an output folder, or one .npz file in it.

    A sweep's folder is read whole. If that is too large, load the files in its `chunks` folder
    one at a time.
    """
    path = Path(path)
    if (path / SWEEP_NAME).is_file():
        from rgjax._files.sweep_folder import SweepFolder

        return SweepFolder.open(path).load()
    if path.is_dir():
        path /= RESULT_NAME
    arrays = _read_archive(path)
    try:
        check_format_version(arrays["format_version"].item(), path)
        _, release, kind, inputs = (arrays.pop(name).item() for name in _DESCRIPTION)
        return Saved(kind, json.loads(inputs), arrays, release)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or is not a result of rgjax") from None


def save(path: Path, saved: Saved) -> None:
    description = (FORMAT_VERSION, saved.rgjax_version, saved.kind, json.dumps(saved.inputs))
    content: dict[str, Any] = dict(zip(_DESCRIPTION, description, strict=True)) | saved.arrays
    with atomic_write(path) as stream:
        np.savez(stream, **content)


def arrays_of(result: Any) -> dict[str, np.ndarray]:
    """Return the fields of a solver's result that were asked for, as NumPy arrays."""
    fields: Mapping[str, Any] = result._asdict() if hasattr(result, "_asdict") else vars(result)
    arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
    for name, values in arrays.items():
        # Files hold the two parts apart, and there NaN + 0i would leave a plausible zero.
        if values.dtype.kind == "c" and (failed := np.isnan(values)).any():
            arrays[name] = np.where(failed, complex(np.nan, np.nan), values)
    return arrays


def check_format_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and rgjax {__version__} reads up to "
            f"{FORMAT_VERSION}; upgrade rgjax"
        )


def _read_archive(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as stream:
            if not zipfile.is_zipfile(stream):
                raise InputError(f"{path} is damaged, or is not a result of rgjax")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as archive:
                return dict(archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy's header parser raise many kinds
        raise InputError(f"{path} is damaged, or is not a result of rgjax: {error}") from None
