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
    first, *others = readings.values()
    are_alike = all(_alike(first, other) for other in others)
    name, note = choose_species(list(readings), are_alike, species, path)
    return readings[name].noting(note)


def choose_species(
    held: Sequence[str], are_alike: bool, species: str | None, path: Path
) -> tuple[str, str]:
    """Which of the species that a file holds to read, and a note that says so."""
    if species is None:
        if not are_alike:
            raise InputError(
                f"{path} holds protons and neutrons; choose with `species`: proton or neutron"
            )
        return held[0], " and ".join(f"{name}s" for name in held) + " alike" * (len(held) - 1)
    if species not in held:
        raise InputError(f"{path} holds no {species} orbits")
    return species, f"{species}s"


def _alike(one: Reading, other: Reading) -> bool:
    fields = ("levels", "degeneracy", "state", "blocked")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in fields)
