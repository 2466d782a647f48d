"""One eigenstate along g, by the method that a config names."""

import dataclasses
import sys
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from rgjax._cli.config import RunConfig, grid_points
from rgjax._cli.model import Model, build_model
from rgjax._cli.progress import progress_bar
from rgjax._errors import InputError
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of

_MINIMUM = ("energy", "rapidities", "ok", "status", "error", "iterations")
_HISTORY = ("iteration", "first_loss", "loss")


@dataclasses.dataclass(frozen=True)
class Job:
    config: RunConfig
    model: Model
    pairs: int
    g: np.ndarray
    places_odd_fermion: bool

    @classmethod
    def of(cls, config: RunConfig, folder: Path) -> "Job":
        model = build_model(config, folder)
        is_free = model.blocked is None
        if config.particles is None:
            pairs = model.pairs(config.pairs)
        elif config.pairs is None:
            model, pairs = model.holding(config.particles)
        else:
            raise InputError("give pairs or particles, not both")
        return cls(
            config, model, pairs, grid_points("g", config.g), is_free and model.blocked is not None
        )

    def announce(self, stream: TextIO) -> None:
        print(self.model.describe(f"{self.pairs} pairs"), file=stream)
        if self.config.imaginary_splitting is not None:
            print(
                "imaginary splitting: degenerate levels are replaced by complex ones", file=stream
            )
        stream.flush()
        if doubt := self._doubt():
            print(f"note: {doubt}; `rgjax lowest` finds the lowest state", file=sys.stderr)

    def _doubt(self) -> str | None:
        """Why a state that was not asked for by name may not be the lowest."""
        model = self.model
        free = model.slots - (0 if model.blocked is None else model.blocked.sum())
        if model.state is not None:
            return None
        if (self.g < 0).any() and 0 < self.pairs < free:
            return "under repulsion this state may not be the lowest"
        if self.places_odd_fermion and self.g.any() and self.pairs and np.ptp(model.levels):
            return "the energy may be lower with the odd fermion on another level"
        return None

    def solve(self) -> Saved:
        """Failed points come back as NaN, with their status."""
        minimising = self.config.method == "yang-yang"
        foreign = ("root_finder", "imaginary_splitting") if minimising else ("optimizer",)
        for key in foreign:
            if getattr(self.config, key) is not None:
                raise InputError(f'{key} does not apply to method = "{self.config.method}"')
        options = {
            key: getattr(self.config, key)
            for key in ("method", "rapidities", "root_finder", "optimizer", "imaginary_splitting")
            if getattr(self.config, key) is not None
        }
        if minimising:
            self.model.require_rational('method = "yang-yang"')
        from rgjax._solvers.eager import Shape, is_long

        shape = Shape(len(self.model.levels), self.pairs, len(self.g))
        with progress_bar(long=is_long(shape, self.config.rapidities)):
            arrays = self._minimise() if minimising else self._follow(options)
        inputs = {"title": self.config.title, **self.model.inputs(), "pairs": self.pairs, **options}
        return Saved("run", inputs, arrays | {"g": self.g})

    def _follow(self, options: dict[str, Any]) -> dict[str, np.ndarray]:
        from rgjax._solvers.solve import solve

        model = self.model
        options = options | model.counts | {"model": model.interaction}
        return arrays_of(solve(model.levels, self.g, self.pairs, throw=False, **options))

    def _minimise(self) -> dict[str, np.ndarray]:
        from rgjax.yang_yang import minimise

        model = self.model
        minimum = minimise(
            model.levels,
            self.g,
            self.pairs,
            optimizer=self.config.optimizer,
            throw=False,
            **model.counts,
        )
        arrays = {name: getattr(minimum.history, name) for name in _HISTORY}
        arrays |= {name: getattr(minimum, name) for name in _MINIMUM}
        return {name: np.asarray(value) for name, value in arrays.items()}
