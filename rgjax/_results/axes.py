"""The names of a result's axes, and its arrays as an xarray dataset."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray

AxesOfFields = dict[str, tuple[str, ...]]

# For files that do not name their axes: those of a field that follow the batch and the grids.
_OWN_AXES = {
    **dict.fromkeys(("levels", "lambdas", "occupations", "charges"), ("level",)),
    **dict.fromkeys(("states", "blocked", "fermions"), ("level",)),
    **dict.fromkeys(("pair", "density", "spin"), ("level", "other_level")),
    **dict.fromkeys(("iteration", "first_loss", "loss"), ("round",)),
    "rapidities": ("pair",),
    "magnetisation": ("site",),
}
_GRIDS = ("g", "temperature", "particles", "field")
_OF_EIGENSTATES = ("work", "weights", "states")
_COORDINATES = (*_GRIDS, "spectrum", "times", "frequencies", "other_g", "coupling", "x")


def batch_axes(count: int, of_spectra: bool) -> tuple[str, ...]:
    """Names for the leading axes that a sweep or `vmap` has added."""
    return ("spectrum",) if count == 1 and of_spectra else tuple(f"batch_{i}" for i in range(count))


def inferred_axes(arrays: Mapping[str, np.ndarray]) -> AxesOfFields:
    """The axes of a file that does not name them: any of 0.1.0, or an older sweep's chunk."""
    grids = tuple(name for name in _GRIDS if name in arrays and arrays[name].ndim)
    if "states" in arrays and "g" in arrays:
        grids += ("rank",)
    leading = (*batch_axes(np.ndim(arrays.get("ok", 0)) - len(grids), True), *grids)
    axes = {}
    for name, values in arrays.items():
        own = _OWN_AXES.get(name, ())
        if name in _COORDINATES:
            first: tuple[str, ...] = (name,)
        elif "times" in arrays:
            first = ("eigenstate" if name in _OF_EIGENSTATES else "times",)
        else:
            first = leading
        axes[name] = first[: values.ndim - len(own)] + own
    return axes


def to_dataset(
    arrays: Mapping[str, np.ndarray],
    axes: AxesOfFields,
    by_level: Mapping[str, Any],
    attributes: dict[str, str],
) -> "xarray.Dataset":
    """`by_level` are further coordinates of the axis "level", such as the orbits."""
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray, which is in rgjax's `xarray` extra") from None

    for name in ("g", "times"):
        if name in arrays and arrays[name].ndim > 1:
            raise ValueError(
                f"to_xarray needs one grid of {name}; index the axes that vmap added first"
            )
    dataset = xarray.Dataset(
        {name: (axes[name], x) for name, x in arrays.items()}, attrs=attributes
    )
    dataset = dataset.set_coords([name for name in _COORDINATES if name in arrays])
    if "level" not in dataset.dims:
        return dataset
    return dataset.assign_coords({name: ("level", list(x)) for name, x in by_level.items()})
