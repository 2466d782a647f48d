"""The keys of a comparison's config."""

from typing import Annotated

import msgspec
import numpy as np

from rgjax import _checks, presets
from rgjax._cli.config import Grid, PositiveCount, Section, grid_points
from rgjax._compare.cases import MAX_COMPARED_PAIRS
from rgjax._compare.strategies import STRATEGIES
from rgjax._errors import InputError

SPECTRA = {
    "picket-fence": lambda count, _: presets.picket_fence(count),
    "square-well": lambda count, _: presets.square_well(count),
    "hydrogen-like": lambda count, _: presets.hydrogen_like(count),
    "random": presets.random,
}

_Pairs = Annotated[int, msgspec.Meta(ge=1, le=MAX_COMPARED_PAIRS)]


class CompareConfig(Section, kw_only=True):
    format_version: PositiveCount = 1
    title: str = ""
    pairs: tuple[_Pairs, ...]
    g: Grid
    presets: tuple[str, ...] = ("picket-fence",)
    seed: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] = 0
    strategies: tuple[str, ...] = tuple(STRATEGIES)
    tolerance: Annotated[float, msgspec.Meta(gt=0, lt=1)] = 1e-6

    def check(self) -> None:
        """Refuse what the types let through."""
        if np.any(self.couplings == 0):
            raise InputError("g must not hold 0, where there is nothing to solve")
        for name in self.presets:
            _checks.choice("each of presets", name, SPECTRA)
        for name in self.strategies:
            _checks.choice("each of strategies", name, STRATEGIES)
        lists = {key: getattr(self, key) for key in ("pairs", "presets", "strategies")}
        for key, values in (lists | {"g": self.couplings}).items():
            if not 0 < len(set(values)) == len(values):
                raise InputError(f"{key} must hold at least one entry, and none twice")

    @property
    def couplings(self) -> np.ndarray:
        return np.sort(grid_points("g", self.g))

    def levels(self, preset: str, pairs: int) -> np.ndarray:
        """A spectrum that the pairs fill by half."""
        return SPECTRA[preset](2 * pairs, self.seed)
