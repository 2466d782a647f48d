"""`Result`: what every result knows besides its fields, and how it becomes a `Saved`."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rgjax._errors import InputError
from rgjax._results.axes import AxesOfFields, batch_axes
from rgjax._results.saved import Saved
from rgjax._results.summary import summary

if TYPE_CHECKING:
    import xarray

# The axes of the arguments that may be matrices.
_AXES_OF_INPUTS = {
    **dict.fromkeys(("levels", "degeneracy"), ("spectrum", "level")),
    **dict.fromkeys(("hamiltonian_pairing", "hamiltonian_density"), ("level", "other_level")),
    "configurations": ("configuration", "level"),
}
_LABELS = ("state", "other_state", "blocked")


def along(*axes: str, optional: bool = False) -> Any:
    """Declare a field with these axes. One of the class's `_grids` is absent for a number."""
    default = None if optional else dataclasses.MISSING
    return dataclasses.field(default=default, metadata={"axes": axes})


class Result:
    """The base of every result: named arrays that know their axes, and what was solved.

    Printing a result shows all of these. The inputs are no part of its pytree, so a result that
    has come out of `jit`, `vmap` or `jax.tree.map` has none. An axis that only they could name is
    then called `batch_0`, `batch_1`, and so on.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.25, 0.5], pairs=2)
        >>> found.axes["occupations"], found.inputs["pairs"]
        (('g', 'level'), 2)
    """

    # A slot keeps the inputs out of `vars(result)`, which holds the fields alone.
    __slots__ = ("_inputs",)
    # This is stored with the result, and chooses its figure.
    _kind: ClassVar[str]
    # These arguments are a number or a 1-D array. An array gives the axis of the same name.
    _grids: ClassVar[tuple[str, ...]] = ("g",)
    # This says whether one further leading axis is a batch of spectra.
    _of_spectra: ClassVar[bool] = False

    @property
    def inputs(self) -> dict[str, Any]:
        """The arguments of the call by name, defaults included. Traced ones are left out."""
        return dict(getattr(self, "_inputs", {}))

    @property
    def labels(self) -> list[str] | None:
        """The orbit of each level, such as "0g7/2", if the levels came with them."""
        labels = self.inputs.get("labels")
        return None if labels is None else list(labels)

    @property
    def axes(self) -> AxesOfFields:
        """The names of each field's axes, such as ("g", "level")."""
        axes, grids = {}, {name: self._grid_rank(name) for name in self._grids}
        of_spectra = self._of_spectra and None not in grids.values()
        for name, (values, declared) in self._declared().items():
            own = tuple(axis for axis in declared if grids.get(axis, 1))
            extra = len(getattr(values, "shape", ())) - len(own)
            # An indexed result has lost leading axes.
            axes[name] = batch_axes(extra, of_spectra) + own[max(-extra, 0) :]
        return axes

    def to_xarray(self) -> "xarray.Dataset":
        """Return the fields as an `xarray.Dataset`, with named axes. Needs the `xarray` extra."""
        return stored(self).to_xarray()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the fields, axes and inputs to a file that `rgjax.load` opens, and return its path.

        Args:
            path: The file. The suffix .npz is added if it is missing.
            overwrite: Whether a file of that name may be replaced.
        """
        return stored(self).save(path, overwrite=overwrite)

    def _declared(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        """Each array that was asked for, with its axes. A named tuple gives several."""
        found: dict[str, tuple[Any, tuple[str, ...]]] = {}
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value, axes = getattr(self, field.name), field.metadata.get("axes", ())
            parts = value._asdict() if hasattr(value, "_asdict") else {field.name: value}
            found |= {name: (x, axes) for name, x in parts.items() if x is not None}
        return found

    def _grid_rank(self, name: str) -> int | None:
        """The number of axes of that argument, or None if it is not known."""
        value = vars(self).get(name, self.inputs.get(name))
        return None if value is None else len(getattr(value, "shape", ()))

    def _stored_kind(self) -> str:
        return self._kind

    def __repr__(self) -> str:
        fields = {name: values for name, (values, _) in self._declared().items()}
        return summary(type(self).__name__, fields, self.axes, self.inputs)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inputs": self.inputs}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


def record_inputs(result: Result, inputs: Mapping[str, Any]) -> None:
    object.__setattr__(result, "_inputs", inputs)


def arrays_of(result: Result) -> dict[str, np.ndarray]:
    """The fields that were asked for, as NumPy arrays."""
    try:
        arrays = {name: np.asarray(value) for name, (value, _) in result._declared().items()}
    except TypeError as error:
        raise InputError("this result is traced; return it from jit, vmap or grad first") from error
    for name, values in arrays.items():
        # Files hold the two parts apart, and there NaN + 0i would leave a plausible zero.
        if values.dtype.kind == "c" and (failed := np.isnan(values)).any():
            arrays[name] = np.where(failed, complex(np.nan, np.nan), values)
    return arrays


def stored(result: Result, **notes: Any) -> Saved:
    """The result as it goes into a file. The `notes`, such as a title, join its inputs.

    Inputs are JSON text there, so grids, matrices and complex numbers go with the arrays.
    """
    grids, arrays, axes, inputs = {}, arrays_of(result), result.axes, {}
    used = {axis for own in axes.values() for axis in own}
    for name, value in (result.inputs | notes).items():
        is_array = isinstance(value, np.ndarray)
        if is_array and name in used and name in result._grids and value.ndim == 1:
            grids[name], axes[name] = arrays.get(name, value), (name,)
        elif isinstance(value, complex) or (
            is_array and (value.ndim > 1 or value.dtype.kind == "c")
        ):
            arrays.setdefault(name, np.asarray(value))
            plain = tuple(f"{name}_{i}" for i in range(np.ndim(value)))
            if name in _LABELS:
                # A ground state's label may change from one coupling to the next.
                leading = ("spectrum", "g") if "spectrum" in used else ("g",)
                plain = (*leading[: np.ndim(value) - 1], "level")
            axes.setdefault(name, _AXES_OF_INPUTS.get(name, plain))
        elif is_array:
            inputs[name] = value.tolist()
        elif value is None or isinstance(value, str | int | float | list):
            inputs[name] = value
        else:
            # A user's function or optimiser can only be named.
            inputs[name] = getattr(value, "__name__", type(value).__name__)
    return Saved(result._stored_kind(), inputs, grids | arrays, named_axes=axes)
