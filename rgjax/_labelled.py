"""Results as named NumPy arrays, and as xarray datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# The axes of a field that come after those of the batch and the grids.
_OWN_AXES = {
    **dict.fromkeys(("levels", "lambdas", "occupations", "charges"), ("level",)),
    **dict.fromkeys(("states", "blocked", "fermions"), ("level",)),
    **dict.fromkeys(("pair", "density", "spin"), ("level", "other_level")),
    **dict.fromkeys(("iteration", "first_loss", "loss"), ("round",)),
    "rapidities": ("pair",),
    "magnetisation": ("site",),
}
_COORDINATES = ("spectrum", "g", "temperature", "particles", "field")


def arrays_of(result: Any) -> dict[str, np.ndarray]:
    """Return the fields of a solver's result that were asked for, as NumPy arrays."""
    fields: Mapping[str, Any] = result._asdict() if hasattr(result, "_asdict") else vars(result)
    arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
    for name, values in arrays.items():
        # Files hold the two parts apart, and there NaN + 0i would leave a plausible zero.
        if values.dtype.kind == "c" and (failed := np.isnan(values)).any():
            arrays[name] = np.where(failed, complex(np.nan, np.nan), values)
    return arrays


def _along_time(arrays: dict[str, np.ndarray]) -> dict[str, tuple]:
    """An evolution has two kinds of rows: its times, and the eigenstates in its sum."""
    if arrays["ok"].ndim:
        raise ValueError("to_xarray needs one evolution; index the axes that vmap added first")
    variables = {}
    for name, values in arrays.items():
        last = _OWN_AXES.get(name, ())
        first = "eigenstate" if name in ("work", "weights", "states") else "times"
        variables[name] = ((first,) * (values.ndim - len(last)) + last, values)
    return variables


def to_dataset(arrays: dict[str, np.ndarray], attributes: dict[str, str]) -> Any:
    """Name the axes of a result's arrays: spectrum, g or temperature, and level or pair."""
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray, which is in rgjax's `xarray` extra") from None

    coordinates = {name: arrays[name] for name in _COORDINATES if name in arrays}
    if "g" in coordinates and coordinates["g"].ndim > 1:
        raise ValueError("to_xarray needs one grid of g; index the axes that vmap added first")
    if "times" in arrays:
        return xarray.Dataset(_along_time(arrays), attrs=attributes).set_coords("times")
    axes = [name for name, values in coordinates.items() if values.ndim and name != "spectrum"]
    axes += ["rank"] * ("states" in arrays and "g" in arrays)
    batch_rank = arrays["ok"].ndim - len(axes)
    batch = ["spectrum"] if batch_rank == 1 else [f"batch_{i}" for i in range(batch_rank)]
    variables = {}
    for name, values in arrays.items():
        if name not in coordinates:
            last = list(_OWN_AXES.get(name, ()))
            variables[name] = ([*batch, *axes][: values.ndim - len(last)] + last, values)
    return xarray.Dataset(variables, coords=coordinates, attrs=attributes)
