"""One eigenstate along g, by the method that a config names."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np

import rgjax
from rgjax._checks import rational_only
from rgjax._cli.config import RunConfig, grid_points
from rgjax._cli.levels import LevelSet, build_levels
from rgjax._errors import InputError
from rgjax._results.base import Result
from rgjax._results.saved import Saved


@dataclasses.dataclass(frozen=True)
class Job:
    config: RunConfig
    levels: LevelSet
    pairs: int
    g: np.ndarray
    places_odd_fermion: bool

    @classmethod
    def of(cls, config: RunConfig, folder: Path) -> "Job":
        given = build_levels(config, folder)
        levels, pairs = given.holding(config)
        places_odd_fermion = given.blocked is None and levels.blocked is not None
        return cls(config, levels, pairs, grid_points("g", config.g), places_odd_fermion)

    def intro(self) -> str:
        """What was read. A doubt about the state goes to standard error."""
        if doubt := self._doubt():
            print(f"note: {doubt}; `rgjax lowest` finds the lowest state", file=sys.stderr)
        splitting = "\nimaginary splitting: degenerate levels are replaced by complex ones"
        is_split = self.config.imaginary_splitting is not None
        return self.levels.describe(f"{self.pairs} pairs") + splitting * is_split

    def _doubt(self) -> str | None:
        """Why a state that was not asked for by name may not be the lowest."""
        levels = self.levels
        free = levels.slots - (0 if levels.blocked is None else levels.blocked.sum())
        if levels.state is not None:
            return None
        if (self.g < 0).any() and 0 < self.pairs < free:
            return "under repulsion this state may not be the lowest"
        if self.places_odd_fermion and self.g.any() and self.pairs and np.ptp(levels.energies):
            return "the energy may be lower with the odd fermion on another level"
        return None

    @property
    def keywords(self) -> dict[str, Any]:
        return self.levels.keywords | self.levels.counts

    @property
    def is_long(self) -> bool:
        from rgjax._pairing import driver

        return driver.is_long(
            len(self.levels.energies), self.pairs, len(self.g), self.config.rapidities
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
        given, keywords = (self.levels.energies, self.g, self.pairs), self.keywords
        result: Result
        if minimising:
            rational_only(self.levels.model, 'method = "yang-yang"')
            result = rgjax.yang_yang.minimise(*given, optimizer=self.config.optimizer, **keywords)
        else:
            result = rgjax.solve(*given, **keywords | options)
        return self.levels.stored(result, self.config.title, **options)
