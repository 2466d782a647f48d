"""Choosing between the protons and the neutrons of a file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rgjax._errors import InputError
from rgjax._files.arguments import require_one_of
from rgjax._models.shells import Shells

SPECIES = ("proton", "neutron")


def as_species(species: str | None) -> str | None:
    species = species.removesuffix("s") if isinstance(species, str) else species
    require_one_of("species", species, SPECIES)
    return species


def of_species(readings: dict[str, Shells], species: str | None, path: Path) -> Shells:
    """The reading of that species. None need be named if there is one, or both are alike."""
    first, last = readings[min(readings)], readings[max(readings)]
    fields = ("levels", "degeneracy", "state", "blocked")
    are_alike = all(np.array_equal(getattr(first, x), getattr(last, x)) for x in fields)
    name, note = choose_species(list(readings), are_alike, species, path)
    return readings[name]._noting(note)


def choose_species(
    held: Sequence[str], are_alike: bool, species: str | None, path: Path
) -> tuple[str, str]:
    """Which of the species that a file holds to read, and a note that says so."""
    if species is None:
        if not are_alike:
            raise InputError(
                f"{path} holds protons and neutrons; choose with `species`: proton or neutron"
            )
        return held[0], "protons and neutrons alike" if len(held) > 1 else f"{held[0]}s"
    if species not in held:
        raise InputError(f"{path} holds no {species} orbits")
    return species, f"{species}s"
