"""Results as xarray datasets."""

import json
from typing import Any

import numpy as np

from rgjax._files.results import Saved, arrays_of

_LAST_AXIS = {
    "levels": "level",
    "lambdas": "level",
    "occupations": "level",
    "charges": "level",
    "rapidities": "pair",
    "iteration": "round",
    "first_loss": "round",
    "loss": "round",
}
_COORDINATES = ("spectrum", "g", "temperature")


def to_dataset(solution: Any) -> Any:
    """Name the axes of a `Solution`: spectrum, g, and level or pair."""
    return _dataset(arrays_of(solution), {})


def saved_to_dataset(saved: Saved) -> Any:
    attributes = {
        "kind": saved.kind,
        "rgjax_version": saved.rgjax_version,
        "inputs": json.dumps(saved.inputs),
    }
    return _dataset(saved.arrays, attributes)


def _dataset(arrays: dict[str, np.ndarray], attributes: dict[str, str]) -> Any:
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray, which is in rgjax's `xarray` extra") from None

    coordinates = {name: arrays[name] for name in _COORDINATES if name in arrays}
    if "g" in coordinates and coordinates["g"].ndim > 1:
        raise ValueError("to_xarray needs one grid of g; index the axes that vmap added first")
    axes = [name for name, values in coordinates.items() if values.ndim and name != "spectrum"]
    batch_rank = arrays["ok"].ndim - len(axes)
    batch = ["spectrum"] if batch_rank == 1 else [f"batch_{i}" for i in range(batch_rank)]
    variables = {}
    for name, values in arrays.items():
        if name not in coordinates:
            last = [_LAST_AXIS[name]] if name in _LAST_AXIS else []
            variables[name] = ([*batch, *axes][: values.ndim - len(last)] + last, values)
    return xarray.Dataset(variables, coords=coordinates, attrs=attributes)
