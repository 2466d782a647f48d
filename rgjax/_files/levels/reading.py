"""What a level file was found to hold."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError

SPECIES = ("proton", "neutron")


@dataclasses.dataclass(frozen=True)
class Reading:
    """Single-particle energies, the pair counts that were given, and `notes` on how."""

    levels: np.ndarray
    degeneracy: np.ndarray | None = None
    state: np.ndarray | None = None
    blocked: np.ndarray | None = None
    notes: Sequence[str] = ()
    labels: Sequence[str] | None = None

    def noting(self, *notes: str) -> "Reading":
        return dataclasses.replace(self, notes=[*self.notes, *notes])


def of_species(readings: dict[str, Reading], species: str | None, path: Path) -> Reading:
    """The reading of that species. None need be named if there is one, or both are alike."""
    if species is None:
        first, *others = readings.values()
        if others and not _alike(first, others[0]):
            raise InputError(
                f"{path} holds protons and neutrons; choose with `species`: proton or neutron"
            )
        return first.noting(" and ".join(f"{name}s" for name in readings) + " alike" * len(others))
    if species not in readings:
        raise InputError(f"{path} holds no {species} orbits")
    return readings[species].noting(f"{species}s")


def _alike(one: Reading, other: Reading) -> bool:
    fields = ("levels", "degeneracy", "state", "blocked")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in fields)
