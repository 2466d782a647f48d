"""Result files: .npz archives of plain arrays, with a format version and their inputs."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rgjax import __version__
from rgjax._errors import InputError
from rgjax._labelled import to_dataset
from rgjax._runtime.atomic import atomic_write
from rgjax._summary import summary

FORMAT_VERSION = 1
RESULT_NAME = "result.npz"
_DESCRIPTION = ("format_version", "rgjax_version", "kind", "inputs")


@dataclasses.dataclass(frozen=True)
class Saved:
    """A stored result. Each of its `arrays` is also an attribute, as in `saved.energy`.

    Attributes:
        kind: The command that wrote it, such as "run" or "sweep".
        inputs: What was solved, with presets and files resolved to numbers.
        arrays: The results, as NumPy arrays.
        rgjax_version: The release that wrote it.
    """

    kind: str
    inputs: dict[str, Any]
    arrays: dict[str, np.ndarray]
    rgjax_version: str = __version__

    @property
    def model(self) -> str:
        """The name of the pairing model."""
        return migrated(self.inputs)["model"]

    def __getattr__(self, name: str) -> np.ndarray:
        arrays = vars(self).get("arrays", {})
        if name not in arrays:
            raise AttributeError(f"this result has no {name!r}; it holds {', '.join(arrays)}")
        return arrays[name]

    def __repr__(self) -> str:
        return summary(f"Saved {self.kind}, from rgjax {self.rgjax_version}", self.arrays)

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` with named axes. Needs the `xarray` extra."""
        attributes = {
            "kind": self.kind,
            "rgjax_version": self.rgjax_version,
            "inputs": json.dumps(self.inputs),
        }
        return to_dataset(self.arrays, attributes)


def migrated(inputs: dict[str, Any]) -> dict[str, Any]:
    """Stored inputs that name no model are from before there was a choice."""
    return {"model": "rational", **inputs}


def read(path: Path) -> Saved:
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
