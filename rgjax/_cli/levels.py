"""From a config's presets, files and lists to `Shells`, and the echo of what was read."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rgjax import presets
from rgjax._checks import pairing_model
from rgjax._cli.config import EigenstateConfig, LevelsConfig
from rgjax._cli.scope import UNTIL_THE_END
from rgjax._errors import InputError
from rgjax._files.levels.reader import KEYWORDS, read_levels
from rgjax._models.shells import Shells, shells_of
from rgjax._rounding import distinct_levels, merge_levels
from rgjax._stating import as_pairs

PRESETS: dict[str, Callable[..., np.ndarray | Shells]] = {
    name.replace("_", "-"): getattr(presets, name) for name in presets.__all__
}
# These two also apply to the numbers that a config lists.
_FILE_KEYS = tuple(key for key in KEYWORDS if key not in ("pair_energies", "fermion_degeneracy"))


class Filling(NamedTuple):
    """A config's number of fermions. `particles` is set only if it asks for the ground state."""

    pairs: int
    particles: int | None = None

    @property
    def keyword(self) -> dict[str, Any]:
        return {"pairs": self.pairs} if self.particles is None else {"particles": self.particles}

    def __str__(self) -> str:
        if self.particles is None:
            return f"{self.pairs} pairs"
        return f"{self.particles} fermions in their ground state"


def holding(shells: Shells, config: EigenstateConfig) -> tuple[Shells, Filling]:
    """These shells, with the odd fermion placed if it lies beside a named state."""
    pairs, blocked = as_pairs(*shells, shells.state, shells.blocked, config.pairs, config.particles)
    if shells.state is None and shells.blocked is None:
        return shells, Filling(pairs, config.particles)
    return shells._replace(blocked=blocked), Filling(pairs)


def counts_of(shells: Shells) -> dict[str, list[int] | None]:
    """The keywords of `solve` that name a state on other energies than the shells' own."""
    given = {
        "degeneracy": shells._given_degeneracy,
        "state": shells.state,
        "blocked": shells.blocked,
    }
    return {name: None if x is None else x.tolist() for name, x in given.items()}


def labels_of(shells: Shells) -> list[str]:
    """The orbit of each level, or else its energy."""
    return list(shells.labels or (f"{level:g}" for level in shells.levels))


def describe(shells: Shells, model: str, filling: str) -> str:
    """Echo what was read, so that a misreading shows."""
    levels, blocked = shells.levels, shells.blocked
    source = f"{shells._source} ({'; '.join(shells.notes)})" if shells.notes else shells._source
    if blocked is not None and blocked.any():
        places = [name for name, count in zip(labels_of(shells), blocked, strict=True) if count]
        filling += f", {blocked.sum()} unpaired"
        filling += f" (at {', '.join(places)})" if len(places) <= 4 else ""
    return (
        f"{source}\n{len(levels)} levels from {levels.min():g} to {levels.max():g}, "
        f"{shells.degeneracy.sum()} pair slots, {filling}"
        + (f"; {model} model" if model != "rational" else "")
    )


def build_levels(config: LevelsConfig, folder: Path) -> Shells:
    """Resolve `config.levels`; a file's path starts from `folder`."""
    if config.levels is None:
        raise InputError("levels is missing; give a preset, a file or a list of energies")
    if isinstance(config.levels, list):
        _refuse(config, _FILE_KEYS, "a list of levels")
        levels = np.array(config.levels) / (2 if config.pair_energies else 1)
        return complete_levels(config, shells_of(levels), "listed levels")
    path = folder / os.path.expanduser(config.levels)
    if not os.path.isfile(path) and _preset_name(config.levels) in PRESETS:
        _refuse(config, (*_FILE_KEYS, "pair_energies"), "a preset")
        given = _preset(config.levels)
        if given._has_degeneracy:
            _refuse(config, ("fermion_degeneracy",), "a preset")
    elif os.path.exists(path):
        keywords = {key: getattr(config, key) for key in KEYWORDS}
        if config.orbits is not None:
            keywords["orbits"] = folder / os.path.expanduser(config.orbits)
        given = read_levels(path, **keywords)
    else:
        raise InputError(f"levels: {path} is neither a file nor a preset ({', '.join(PRESETS)})")
    return complete_levels(config, given, config.levels)


def complete_levels(config: LevelsConfig, given: Shells, name: str) -> Shells:
    """Scale the levels, and add the counts that the config lists."""
    with np.errstate(all="ignore"):
        levels = given.levels * config.scale
    if not levels.size or not np.isfinite(levels).all():
        raise InputError("levels and scale must be finite numbers, with at least one level")
    if config.merge_levels:
        before, levels = len(np.unique(levels)), merge_levels(levels)
        given = given._noting(f"{before} distinct levels merged into {len(np.unique(levels))}")
    elif config.merge_levels is not None:
        UNTIL_THE_END.enter_context(distinct_levels())
    if config.fermion_degeneracy and config.degeneracy is None and not given._has_degeneracy:
        raise InputError(f"fermion_degeneracy is set, but no degeneracy is given for {name}")
    listed = {"degeneracy": config.degeneracy}
    if config.fermion_degeneracy and config.degeneracy is not None:
        if any(count % 2 for count in config.degeneracy):
            raise InputError("degeneracy: each 2j + 1 must be even")
        listed["degeneracy"] = [count // 2 for count in config.degeneracy]
    if isinstance(config, EigenstateConfig):
        listed |= {"state": config.state, "blocked": config.blocked}

    for key, values in listed.items():
        if values is None:
            continue
        if counts_of(given)[key] is not None:
            raise InputError(f"{key} is given twice: {name} already sets it")
        if len(values) != len(levels):
            raise InputError(f"{key} has {len(values)} entries, for {len(levels)} levels")
        given = given._replace(**{key: np.array(values)})
    pairing_model(config.model, levels)
    return given._replace(levels=levels, _source=name)


def short_name(source: str) -> str:
    """A file's name for a title. Bytes that are not UTF-8 would stop the drawing of text."""
    return os.path.basename(source).encode(errors="replace").decode()


def _preset_name(text: str) -> str:
    return text.split(":")[0].lower().replace("_", "-")


def _preset(text: str) -> Shells:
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
    return made if isinstance(made, Shells) else shells_of(made)


def _refuse(config: LevelsConfig, keys: tuple[str, ...], kind: str) -> None:
    for key in keys:
        if getattr(config, key):
            raise InputError(f"{key} does not apply to {kind}")
