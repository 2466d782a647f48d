"""From a config's presets, files and lists to the arrays that the solvers take."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rgjax import presets
from rgjax._checks import pairing_model
from rgjax._cli.config import EigenstateConfig, LevelsConfig
from rgjax._errors import InputError
from rgjax._files.levels.reader import read_levels
from rgjax._files.levels.reading import Reading
from rgjax._results.base import Result, stored
from rgjax._results.saved import Saved
from rgjax._rounding import merge_levels, warn_of_rounding
from rgjax._stating import as_pairs

PRESETS: dict[str, Callable[..., Any]] = {
    name.replace("_", "-"): getattr(presets, name) for name in presets.__all__
}
_FILE_KEYS = ("columns", "decimal", "species", "orbits", "sheet")


@dataclasses.dataclass(frozen=True)
class LevelSet:
    """Single-particle energies with their pair counts, and where they came from."""

    energies: np.ndarray
    degeneracy: np.ndarray | None
    state: np.ndarray | None
    blocked: np.ndarray | None
    source: str
    name: str = ""
    labels: Sequence[str] | None = None
    model: str = "rational"

    @property
    def capacities(self) -> np.ndarray:
        return np.ones(len(self.energies), int) if self.degeneracy is None else self.degeneracy

    @property
    def slots(self) -> int:
        return int(self.capacities.sum())

    @property
    def counts(self) -> dict[str, Any]:
        """The keywords of `solve` that name a state on these levels."""
        return {"degeneracy": self.degeneracy, "state": self.state, "blocked": self.blocked}

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that every solver takes. A command saves what it has, and so never throws."""
        return {"degeneracy": self.degeneracy, "model": self.model, "throw": False}

    def without_state(self) -> "LevelSet":
        return dataclasses.replace(self, state=None, blocked=None)

    def inputs(self) -> dict[str, Any]:
        arrays = {"levels": self.energies, **self.counts}
        listed = {name: None if x is None else x.tolist() for name, x in arrays.items()}
        return listed | {"model": self.model}

    def stored(self, result: Result, title: str, **notes: Any) -> Saved:
        """A result on these levels, with all that was read among its inputs."""
        labels = {"labels": list(self.labels)} if self.labels else {}
        return stored(result, title=title, **self.inputs() | labels | notes)

    def names(self) -> list[str]:
        """The orbit of each level, or else its energy."""
        return list(self.labels or (f"{level:g}" for level in self.energies))

    def holding(self, config: EigenstateConfig) -> tuple["LevelSet", int]:
        """These levels with any odd fermion placed, and the pairs, for the config's number."""
        if config.particles is not None:
            if config.pairs is not None:
                raise InputError("give pairs or particles, not both")
            pairs, blocked = as_pairs(self.energies, config.particles, **self.counts)
            return dataclasses.replace(self, blocked=blocked), pairs
        if config.pairs is not None:
            return self, config.pairs
        if self.state is None:
            raise InputError("pairs is missing; give it, or particles, or a state")
        return self, int(self.state.sum())

    def describe(self, filling: str) -> str:
        """Echo what was read, so that a misreading shows."""
        unpaired = ""
        if self.blocked is not None and self.blocked.any():
            places = [name for name, count in zip(self.names(), self.blocked, strict=True) if count]
            unpaired = f", {self.blocked.sum()} unpaired"
            unpaired += f" (at {', '.join(places)})" if len(places) <= 4 else ""
        return (
            f"{self.source}\n{len(self.energies)} levels from {self.energies.min():g} to "
            f"{self.energies.max():g}, {self.slots} pair slots, {filling}{unpaired}"
            + (f"; {self.model} model" if self.model != "rational" else "")
        )


def build_levels(config: LevelsConfig, folder: Path) -> LevelSet:
    """Resolve `config.levels`; a file's path starts from `folder`."""
    if config.levels is None:
        raise InputError("levels is missing; give a preset, a file or a list of energies")
    if isinstance(config.levels, list):
        _refuse(config, _FILE_KEYS, "a list of levels")
        levels = np.array(config.levels) / (2 if config.pair_energies else 1)
        return complete_levels(config, Reading(levels), "listed levels")
    path = folder / os.path.expanduser(config.levels)
    if not os.path.isfile(path) and _preset_name(config.levels) in PRESETS:
        _refuse(config, (*_FILE_KEYS, "pair_energies"), "a preset")
        given = _preset(config.levels)
        if given.degeneracy is not None:
            _refuse(config, ("fermion_degeneracy",), "a preset")
    elif os.path.exists(path):
        given = read_levels(
            path,
            species=config.species,
            orbits=None if config.orbits is None else folder / os.path.expanduser(config.orbits),
            sheet=config.sheet,
            columns=config.columns,
            decimal=config.decimal,
            pair_energies=config.pair_energies,
            fermion_degeneracy=config.fermion_degeneracy,
        )
    else:
        raise InputError(f"levels: {path} is neither a file nor a preset ({', '.join(PRESETS)})")
    return complete_levels(config, given, config.levels)


def complete_levels(config: LevelsConfig, given: Reading, name: str) -> LevelSet:
    """Scale the levels, and add the counts that the config lists."""
    with np.errstate(all="ignore"):
        levels = given.levels * config.scale
    if not levels.size or not np.isfinite(levels).all():
        raise InputError("levels and scale must be finite numbers, with at least one level")
    if config.merge_levels:
        before, levels = len(np.unique(levels)), merge_levels(levels)
        given = given.noting(f"{before} distinct levels merged into {len(np.unique(levels))}")
    warn_of_rounding(levels, "--merge-levels, or merge_levels = true in a config")
    if config.fermion_degeneracy and config.degeneracy is None and given.degeneracy is None:
        raise InputError(f"fermion_degeneracy is set, but no degeneracy is given for {name}")
    listed = {"degeneracy": config.degeneracy}
    if config.fermion_degeneracy and config.degeneracy is not None:
        if any(count % 2 for count in config.degeneracy):
            raise InputError("degeneracy: each 2j + 1 must be even")
        listed["degeneracy"] = [count // 2 for count in config.degeneracy]
    if isinstance(config, EigenstateConfig):
        listed |= {"state": config.state, "blocked": config.blocked}

    counts = {"degeneracy": given.degeneracy, "state": given.state, "blocked": given.blocked}
    for key, values in listed.items():
        if values is None:
            continue
        if counts[key] is not None:
            raise InputError(f"{key} is given twice: {name} already sets it")
        if len(values) != len(levels):
            raise InputError(f"{key} has {len(values)} entries, for {len(levels)} levels")
        counts[key] = np.array(values)
    source = f"{name} ({'; '.join(given.notes)})" if given.notes else name
    pairing_model(config.model, levels)
    fields: dict[str, Any] = {
        "name": legible(os.path.basename(name)),
        "labels": given.labels,
        **counts,
    }
    return LevelSet(levels, source=source, model=config.model, **fields)


def legible(name: str) -> str:
    """A file's name for a title. Bytes that are not UTF-8 would stop the drawing of text."""
    return name.encode(errors="replace").decode()


def _preset_name(text: str) -> str:
    return text.split(":")[0].lower().replace("_", "-")


def _preset(text: str) -> Reading:
    name = _preset_name(text)
    signature = inspect.signature(PRESETS[name])
    ordered = [x for x in signature.parameters.values() if x.kind is not x.KEYWORD_ONLY]
    try:
        arguments = [int(argument) for argument in text.split(":")[1:]]
        signature.bind(*arguments)
    except (ValueError, TypeError):
        usage = ":".join([name, *(x.name.upper() for x in ordered)])
        raise InputError(f"levels: write {text!r} as {usage}, with whole numbers") from None
    try:
        made = PRESETS[name](*arguments)
    except InputError as error:
        raise InputError(f"levels: in {text}, {error}") from None
    levels, degeneracy = made if isinstance(made, tuple) else (made, None)
    return Reading(levels, degeneracy)


def _refuse(config: LevelsConfig, keys: tuple[str, ...], kind: str) -> None:
    for key in keys:
        if getattr(config, key):
            raise InputError(f"{key} does not apply to {kind}")
