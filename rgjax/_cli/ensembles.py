"""The spectra of a sweep. Any slice can be made alone, and is the same every time."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rgjax._cli.config import Ensemble, Jitter, Poisson, SweepConfig
from rgjax._cli.levels import build_levels, complete_levels
from rgjax._errors import InputError
from rgjax._files.levels.spectra import SpectraFile
from rgjax._models.random_matrices import goe_levels
from rgjax._models.shells import Shells, shells_of
from rgjax._rounding import merge_levels


@dataclasses.dataclass(frozen=True)
class Spectra:
    """`shared` holds their counts, and `identity` tells them from any other set."""

    shared: Shells
    count: int
    identity: dict[str, Any]
    make: Callable[[range], np.ndarray]


def build_spectra(config: SweepConfig, folder: Path) -> Spectra:
    ensemble = config.ensemble
    if (config.spectra is None) == (ensemble is None):
        raise InputError("a sweep needs either `spectra` or an [ensemble], and not both")
    if isinstance(ensemble, Jitter):
        shared, width = build_levels(config, folder), ensemble.width
        return Spectra(
            shared,
            ensemble.count,
            {"ensemble": msgspec.to_builtins(ensemble), "levels": shared.levels.tolist()},
            lambda rows: (
                shared.levels + width * (_uniform(ensemble, rows, len(shared.levels)) - 0.5)
            ),
        )
    of_a_file = ("columns", "sheet") if ensemble else ()
    for key in ("levels", "species", "orbits", *of_a_file):
        if getattr(config, key) is not None:
            raise InputError(f'{key} applies only to an ensemble of kind = "jitter"')

    degeneracy, notes = None, ["first spectrum"]
    if ensemble is not None:
        name = "Poisson levels" if isinstance(ensemble, Poisson) else "GOE levels"
        count, size, identity = (
            ensemble.count,
            ensemble.size,
            {"ensemble": msgspec.to_builtins(ensemble)},
        )

        def raw(rows: range) -> np.ndarray:
            if isinstance(ensemble, Poisson):
                return np.cumsum(-np.log1p(-_uniform(ensemble, rows, size)), axis=1)
            return goe_levels(size, ensemble.seed, rows)
    else:
        name = str(config.spectra)
        file = SpectraFile(
            folder / os.path.expanduser(name),
            config.decimal,
            columns=config.columns,
            sheet=config.sheet,
            pair_energies=config.pair_energies,
        )
        degeneracy, notes = file.degeneracy, [*notes, *file.notes]
        count, identity = file.count, {"spectra_sha256": file.digest()}

        def raw(rows: range) -> np.ndarray:
            return file.rows(rows.start, rows.stop)

    to_single = 0.5 if config.pair_energies else 1.0
    first = shells_of(raw(range(1))[0] * to_single, degeneracy, notes=notes)
    scale = config.scale * to_single
    chosen = {} if config.merge_levels is None else {"merge_levels": config.merge_levels}
    shared = complete_levels(config, first, name)
    identity |= {"scale": scale} | chosen
    merged = merge_levels if config.merge_levels else np.asarray
    return Spectra(shared, count, identity, lambda rows: merged(raw(rows) * scale))


def _uniform(ensemble: Ensemble, rows: range, size: int) -> np.ndarray:
    """Rows of `default_rng(seed).random((count, size))`, without drawing those before them."""
    stream = np.random.PCG64(ensemble.seed)
    stream.advance(rows.start * size)
    return np.random.Generator(stream).random((len(rows), size))
