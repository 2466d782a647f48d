"""A sweep on disk: a description, and one result file for each chunk of spectra.

A chunk's file appears whole or not at all, so the files present are the record of progress.
"""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rgjax._errors import InputError
from rgjax._results import saved as results
from rgjax._results.axes import AxesOfFields
from rgjax._results.saved import FORMAT_VERSION, Saved
from rgjax._runtime.atomic import write_text

SWEEP_NAME = "sweep.json"
CHUNKS_NAME = "chunks"
# A sweep that is to replace another result grows in this subfolder.
PENDING_NAME = ".rgjax-sweep"
SUMMARY_NAME, FAILED_NAME = "summary.csv", "failed.csv"
_IN_EVERY_CHUNK = ("spectrum", "levels", "g", "ok", "status")


def chunk_names(path: Path) -> list[str]:
    """The paths within a folder that have the names of chunks."""
    files = (path / CHUNKS_NAME).glob("??????*.npz")
    return sorted(f"{CHUNKS_NAME}/{file.name}" for file in files if file.stem.isdecimal())


@dataclasses.dataclass(frozen=True)
class SweepFolder:
    """`inputs` is all that decides the results; it holds the spectra's `count` and the `chunk`."""

    path: Path
    inputs: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "SweepFolder":
        description = path / SWEEP_NAME
        try:
            stored = json.loads(description.read_bytes())
            version, inputs = int(stored["format_version"]), dict(stored["inputs"])
            results.check_format_version(version, description)
            if min(inputs["count"], inputs["chunk"]) < 1:
                raise ValueError
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{description} is damaged, or is not from rgjax") from None
        return cls(path, results.migrated(inputs))

    @property
    def chunks(self) -> range:
        return range(-(-self.inputs["count"] // self.inputs["chunk"]))

    def spectra_in(self, chunk: int) -> range:
        size = self.inputs["chunk"]
        return range(chunk * size, min((chunk + 1) * size, self.inputs["count"]))

    def has(self, chunk: int) -> bool:
        return zipfile.is_zipfile(self._file(chunk))

    def write(self, chunk: int, arrays: dict[str, np.ndarray], axes: AxesOfFields) -> None:
        # Written with the first result, so that a config which cannot run claims no folder.
        if not (self.path / SWEEP_NAME).exists():
            description = {"format_version": FORMAT_VERSION, "inputs": self.inputs}
            write_text(self.path / SWEEP_NAME, json.dumps(description) + "\n")
        results.save(self._file(chunk), Saved("sweep", self.inputs, arrays, named_axes=axes))

    def read(self, chunk: int) -> Saved:
        file = self._file(chunk)
        try:
            saved = results.read(file)
        except InputError as error:
            raise InputError(f"{error}; delete that file and run the sweep again") from None
        complete = saved.arrays.keys() >= {*_IN_EVERY_CHUNK, *self.inputs["keep"]}
        belongs = complete and saved.spectrum[0] == self.spectra_in(chunk).start
        if not belongs or results.migrated(saved.inputs) != results.migrated(self.inputs):
            raise InputError(f"{file} does not belong here; delete it and run the sweep again")
        return saved

    def load(self) -> Saved:
        self.require_complete()
        first = self.read(0)
        arrays = {
            name: np.empty((self.inputs["count"], *values.shape[1:]), values.dtype)
            for name, values in first.arrays.items()
            if name != "g"
        }
        for chunk in self.chunks:
            saved = self.read(chunk) if chunk else first
            for name, whole in arrays.items():
                whole[saved.spectrum] = saved.arrays[name]
        return dataclasses.replace(first, arrays=arrays | {"g": first.g})

    def require_complete(self) -> None:
        missing = sum(not self.has(chunk) for chunk in self.chunks)
        if missing:
            raise InputError(
                f"{self.path} lacks {missing} of its {len(self.chunks)} chunks; "
                "run the sweep again to finish it"
            )

    def _file(self, chunk: int) -> Path:
        return self.path / CHUNKS_NAME / f"{chunk:06d}.npz"
