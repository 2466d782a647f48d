"""The keys of each kind of config."""

import os
from typing import Annotated, ClassVar, Literal

import msgspec
import numpy as np

from rgjax._errors import InputError
from rgjax._files.levels.reader import KEYWORDS
from rgjax._limits import MAX_LEVELS, MAX_SAMPLES, MAX_STATES

MAX_GRID_POINTS = 100_000

Count = Annotated[int, msgspec.Meta(ge=0, le=10**9)]
PositiveCount = Annotated[int, msgspec.Meta(ge=1, le=10**9)]


class Section(msgspec.Struct, forbid_unknown_fields=True):
    pass


class Range(Section):
    """Evenly spaced points, both ends included."""

    start: float
    stop: float
    count: int


Grid = float | list[float] | Range


# The keywords of `read_levels` are keys too. In TOML, a path can only be text.
_IN_TOML = {str | os.PathLike[str] | None: str | None}
_ReaderKeys = msgspec.defstruct(
    "_ReaderKeys",
    [(key, _IN_TOML.get(x.annotation, x.annotation), x.default) for key, x in KEYWORDS.items()],
    bases=(Section,),
    kw_only=True,
)


class LevelsConfig(_ReaderKeys, Section, kw_only=True):  # type: ignore[misc, valid-type]
    # Keys that show a config to be meant for another command.
    hints: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("times", "initial_g"), "that is a key of `rgjax quench`"),
        **dict.fromkeys(("frequencies", "width"), "that is a key of `rgjax tunnelling`"),
        "couplings": "that is a key of `rgjax decoherence`",
        "temperature": "that is a key of `rgjax thermal`",
        "edges": "that is a key of `rgjax level-density`",
        **dict.fromkeys(("ensemble", "spectra", "keep"), "that is a key of `rgjax sweep`"),
    }

    format_version: PositiveCount = 1
    title: str = ""
    model: str = "rational"
    levels: str | list[float] | None = None
    scale: float = 1.0
    degeneracy: list[PositiveCount] | None = None
    merge_levels: bool | None = None


class EigenstateConfig(LevelsConfig, kw_only=True):
    g: Grid
    pairs: Count | None = None
    particles: Count | None = None
    state: list[Count] | None = None
    blocked: list[Count] | None = None


class RunConfig(EigenstateConfig, kw_only=True):
    rapidities: bool = True
    method: Literal["auto", "lambda", "rapidity", "yang-yang"] = "auto"
    root_finder: str | None = None
    optimizer: Literal["lbfgs", "adam"] | None = None
    imaginary_splitting: float | None = None


class Ensemble(Section, kw_only=True, tag_field="kind"):
    count: PositiveCount
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0


class Jitter(Ensemble, tag="jitter"):
    """Each of `levels` moves by a uniform amount within ± width/2."""

    width: Annotated[float, msgspec.Meta(ge=0, le=1e300)]


class Poisson(Ensemble, tag="poisson"):
    """`size` levels whose spacings are exponential, with mean 1."""

    size: Annotated[int, msgspec.Meta(ge=1, le=MAX_LEVELS)]


class RandomMatrix(Ensemble, tag="goe"):
    """`size` levels of the Gaussian orthogonal ensemble, as `presets.goe` draws them."""

    size: Annotated[int, msgspec.Meta(ge=1, le=MAX_LEVELS)]


class SweepConfig(EigenstateConfig, kw_only=True):
    spectra: str | None = None
    ensemble: Jitter | Poisson | RandomMatrix | None = None
    keep: tuple[str, ...] = ("energy",)
    method: Literal["auto", "lambda", "rapidity"] = "auto"
    chunk: PositiveCount | None = None


class AllStatesConfig(LevelsConfig, kw_only=True):
    g: Grid
    particles: Count
    seniority_zero: bool = False
    samples: Annotated[int, msgspec.Meta(ge=0, le=MAX_SAMPLES)] | None = None
    seed: Count = 0


class ThermalConfig(AllStatesConfig, kw_only=True):
    temperature: Grid
    field: float = 0.0


class LevelDensityConfig(AllStatesConfig, kw_only=True):
    edges: Grid


class QuenchConfig(EigenstateConfig, kw_only=True):
    """`state` is the initial one."""

    g: float
    times: Grid
    initial_g: float = 0.0
    tolerance: float = 1e-8
    max_states: Annotated[int, msgspec.Meta(ge=1, le=MAX_STATES)] = 250_000
    occupations: bool = True


class TunnellingConfig(EigenstateConfig, kw_only=True):
    g: float
    frequencies: Grid
    width: float
    tolerance: float = 1e-4
    max_states: Annotated[int, msgspec.Meta(ge=1, le=MAX_STATES)] = 250_000


class DecoherenceConfig(Section, kw_only=True):
    format_version: PositiveCount = 1
    title: str = ""
    couplings: str | list[float]
    field: float = 0.0
    times: Grid
    spins: float | list[float] = 0.5
    bath: list[int] | None = None
    samples: Annotated[int, msgspec.Meta(ge=0, le=MAX_SAMPLES)] | None = None
    seed: Count = 0


class LowestConfig(LevelsConfig, kw_only=True):
    g: Grid
    count: PositiveCount = 1
    budget: Count | None = None
    seniority_zero: bool = False


def grid_points(name: str, grid: Grid) -> np.ndarray:
    """Return the points along one axis, even if there is only one."""
    given = [grid.start, grid.stop] if isinstance(grid, Range) else grid
    points = np.atleast_1d(np.asarray(given, dtype=float))
    if not np.isfinite(points).all():
        raise InputError(f"{name} must be finite, but holds {points[~np.isfinite(points)][0]}")
    count = grid.count if isinstance(grid, Range) else len(points)
    if not 1 <= count <= MAX_GRID_POINTS:
        raise InputError(f"{name} must have from 1 to {MAX_GRID_POINTS} points, not {count}")
    if not isinstance(grid, Range):
        return points
    # Rounding makes the third point of 0.005, 0.01, … the 0.015 that a user would look up.
    noise = 4 * np.finfo(float).eps * np.abs(points).max()
    spaced = np.linspace(grid.start, grid.stop, count)
    rounded = np.array([float(f"{point:.13g}") if abs(point) > noise else 0.0 for point in spaced])
    return np.where(np.abs(rounded - spaced) <= noise, rounded, spaced)
