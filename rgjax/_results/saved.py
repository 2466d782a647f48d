"""Result files: .npz archives of plain arrays, with a format version and their inputs."""

import dataclasses
import json
import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rgjax._errors import InputError
from rgjax._results import tables
from rgjax._results.axes import AxesOfFields, inferred_axes, to_dataset
from rgjax._results.summary import summary
from rgjax._runtime.atomic import atomic_write, new_file
from rgjax._version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
RESULT_NAME = "result.npz"
_DESCRIPTION = ("format_version", "rgjax_version", "kind", "inputs")


@dataclasses.dataclass(frozen=True)
class Saved:
    """A stored result, as `load` returns it. It plots, prints and converts as a live one does.

    Each of its `arrays` is also an attribute, as in `saved.energy`.

    Attributes:
        kind: What it holds, such as "run", "sweep" or "quench"; the command's name, if it has one.
        inputs: What was solved, with presets and files resolved to numbers.
        arrays: The results as NumPy arrays, with the grids and any batch of levels.
        rgjax_version: The release that wrote it.
        named_axes: Those of the `axes` that the file itself names.
    """

    kind: str
    inputs: dict[str, Any]
    arrays: dict[str, np.ndarray]
    rgjax_version: str = __version__
    named_axes: AxesOfFields = dataclasses.field(default_factory=dict)

    @property
    def model(self) -> str:
        """The name of the pairing model."""
        return migrated(self.inputs)["model"]

    @property
    def labels(self) -> list[str] | None:
        """The orbit of each level, such as "0g7/2", if the levels came with them."""
        return self.inputs.get("labels")

    @property
    def axes(self) -> AxesOfFields:
        """The names of each array's axes, such as ("g", "level")."""
        return {
            name: self.named_axes.get(name, x) for name, x in inferred_axes(self.arrays).items()
        }

    def __getattr__(self, name: str) -> np.ndarray:
        arrays = vars(self).get("arrays", {})
        if name not in arrays:
            hint = f". Look in inputs[{name!r}]" if name in vars(self).get("inputs", ()) else ""
            raise AttributeError(f"this result has no {name!r}; it holds {', '.join(arrays)}{hint}")
        return arrays[name]

    def __repr__(self) -> str:
        title = f"Saved {self.kind}, from rgjax {self.rgjax_version}"
        return summary(title, self.arrays, self.axes, self.inputs)

    def to_xarray(self) -> "xarray.Dataset":
        """Return the arrays as an `xarray.Dataset`, with named axes. Needs the `xarray` extra."""
        attributes = {
            "kind": self.kind,
            "rgjax_version": self.rgjax_version,
            "inputs": json.dumps(self.inputs),
        }
        levels = None if "levels" in self.arrays else self.inputs.get("levels")
        by_level = {name: x for name, x in (("levels", levels), ("orbit", self.labels)) if x}
        return to_dataset(self.arrays, self.axes, by_level, attributes)

    def table(self) -> str:
        """Return the result of `lowest`, `variational` or a chain as its command prints it."""
        return tables.of_result(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write this to one file that `rgjax.load` opens, and return its path.

        Args:
            path: The file. The suffix .npz is added if it is missing.
            overwrite: Whether a file of that name may be replaced.
        """
        file = new_file(path, overwrite=True)
        if file.suffix.lower() in (".csv", ".png", ".pdf", ".nc"):
            raise InputError(
                f"save writes an .npz archive, not {file.suffix}; for other formats use "
                "to_xarray(), or rgjax.plots.figure(result).savefig"
            )
        if self.kind == "certificate" and file.suffix.lower() == ".json":
            raise InputError(
                "save writes an .npz archive; for the proof as JSON, use write(path) on the "
                "result of rgjax.certify or rgjax.verify"
            )
        save(file := new_file(with_archive_suffix(file), overwrite), self)
        return file


def with_archive_suffix(path: Path) -> Path:
    return path if path.suffix.lower() == ".npz" else path.with_name(f"{path.name}.npz")


def migrated(inputs: dict[str, Any]) -> dict[str, Any]:
    """Stored inputs that name no model are from before there was a choice."""
    return {"model": "rational", **inputs}


def read(path: Path) -> Saved:
    arrays = _read_archive(path)
    try:
        check_format_version(arrays["format_version"].item(), path)
        _, release, kind, inputs = (arrays.pop(name).item() for name in _DESCRIPTION)
        named = json.loads(arrays.pop("axes").item()) if "axes" in arrays else {}
        axes = {name: tuple(own) for name, own in dict(named).items()}
        return Saved(kind, json.loads(inputs), arrays, release, axes)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or is not a result of rgjax") from None


def save(path: Path, saved: Saved) -> None:
    description = (FORMAT_VERSION, saved.rgjax_version, saved.kind, json.dumps(saved.inputs))
    content: dict[str, Any] = dict(zip(_DESCRIPTION, description, strict=True)) | saved.arrays
    if saved.named_axes:
        content["axes"] = json.dumps(saved.named_axes)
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
