"""One eigenstate along g, by the method that a config names."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import rgjax
from rgjax._checks import rational_only
from rgjax._cli.config import RunConfig, grid_points
from rgjax._cli.levels import build_levels, describe, holding
from rgjax._errors import InputError
from rgjax._models.shells import Shells
from rgjax._results.base import Result, stored
from rgjax._results.saved import Saved


@dataclasses.dataclass(frozen=True)
class Job:
    config: RunConfig
    shells: Shells
    pairs: int
    g: np.ndarray
    places_odd_fermion: bool

    @classmethod
    def of(cls, config: RunConfig, folder: Path) -> "Job":
        given = build_levels(config, folder)
        shells, pairs = holding(given, config)
        places_odd_fermion = given.blocked is None and shells.blocked is not None
        return cls(config, shells, pairs, grid_points("g", config.g), places_odd_fermion)

    def intro(self) -> str:
        """What was read. A doubt about the state goes to standard error."""
        if doubt := self._doubt():
            print(f"note: {doubt}; `rgjax lowest` finds the lowest state", file=sys.stderr)
        text = describe(self.shells, self.config.model, f"{self.pairs} pairs")
        if self.config.imaginary_splitting is not None:
            text += "\nimaginary splitting: degenerate levels are replaced by complex ones"
        return text

    def _doubt(self) -> str | None:
        """Why a state that was not asked for by name may not be the lowest."""
        shells = self.shells
        free = shells.degeneracy.sum() - (0 if shells.blocked is None else shells.blocked.sum())
        if shells.state is not None:
            return None
        if (self.g < 0).any() and 0 < self.pairs < free:
            return "under repulsion this state may not be the lowest"
        if self.places_odd_fermion and self.g.any() and self.pairs and np.ptp(shells.levels):
            return "the energy may be lower with the odd fermion on another level"
        return None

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
        given, model = (self.shells, self.g, self.pairs), self.config.model
        result: Result
        if minimising:
            rational_only(model, 'method = "yang-yang"')
            result = rgjax.yang_yang.minimise(*given, optimizer=self.config.optimizer, throw=False)
        else:
            result = rgjax.solve(*given, model=model, throw=False, **options)
        return stored(result, title=self.config.title, **options)
