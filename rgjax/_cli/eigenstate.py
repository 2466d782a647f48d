"""One eigenstate along g, by the method that a config names."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import rgjax
from rgjax._checks import rational_only
from rgjax._cli.config import RunConfig, grid_points
from rgjax._cli.levels import Filling, build_levels, describe, holding
from rgjax._errors import InputError
from rgjax._models.shells import Shells
from rgjax._results.base import Result, stored
from rgjax._results.names import level_names
from rgjax._results.saved import Saved


@dataclasses.dataclass(frozen=True)
class Job:
    config: RunConfig
    shells: Shells
    filling: Filling
    g: np.ndarray

    @classmethod
    def of(cls, config: RunConfig, folder: Path) -> "Job":
        shells, filling = holding(build_levels(config, folder), config)
        return cls(config, shells, filling, grid_points("g", config.g))

    @property
    def pairs(self) -> int:
        return self.filling.pairs

    def intro(self) -> str:
        """What was read. A doubt about the state goes to standard error."""
        shells = self.shells
        free = shells.degeneracy.sum() - (0 if shells.blocked is None else shells.blocked.sum())
        is_fermi_sea = shells.state is None and self.filling.particles is None
        if is_fermi_sea and (self.g < 0).any() and 0 < self.pairs < free:
            print(
                "note: under repulsion the Fermi sea may not be the lowest state; "
                "a number of particles alone gives the ground state",
                file=sys.stderr,
            )
        text = describe(shells, self.config.model, str(self.filling))
        if self.config.imaginary_splitting is not None:
            text += "\nimaginary splitting: degenerate levels are replaced by complex ones"
        return text

    @property
    def is_long(self) -> bool:
        from rgjax._pairing import driver

        return driver.is_long(
            len(self.shells.levels), self.pairs, len(self.g), self.config.rapidities
        )

    def solve(self) -> Saved:
        """Failed points come back as NaN, with their status."""
        minimising = self.config.method == "yang-yang"
        foreign = ("root_finder", "imaginary_splitting") if minimising else ("optimizer",)
        for key in foreign:
            if getattr(self.config, key) is not None:
                raise InputError(f'{key} does not apply to method = "{self.config.method}"')
        options: dict[str, Any] = {
            key: getattr(self.config, key)
            for key in ("method", "rapidities", "root_finder", "optimizer", "imaginary_splitting")
            if getattr(self.config, key) is not None
        }
        model = self.config.model
        given = {"levels": self.shells, "g": self.g, "throw": False, **self.filling.keyword}
        result: Result
        if minimising:
            rational_only(model, 'method = "yang-yang"')
            result = rgjax.yang_yang.minimise(**given, optimizer=self.config.optimizer)
        else:
            result = rgjax.solve(**given, model=model, **options)
        return stored(result, title=self.config.title, **options)


def describe_ground_state(saved: Saved, point: int = -1) -> str:
    """What a search found at that coupling, as an end to a line; nothing for a named state."""
    found = saved.arrays if "exhaustive" in saved.arrays else saved.inputs
    if "exhaustive" not in found:
        return ""
    # A label or a flag that all couplings share is stored once.
    rows = np.atleast_2d(found["blocked"] if "blocked" in found else saved.arrays["blocked"])
    blocked, proofs = rows[point % len(rows)], np.ravel(found["exhaustive"])
    names = zip(level_names(saved, len(blocked)), blocked, strict=True)
    places = [name if count == 1 else f"{name}^{count}" for name, count in names if count]
    text = f"; unpaired at {' '.join(places)}" if places else ""
    return text if proofs[point % len(proofs)] else f"{text}; not proven lowest"
