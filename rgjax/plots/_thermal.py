"""Plots of the canonical ensemble."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rgjax._errors import InputError
from rgjax.plots._canvas import (
    MOST_NAMED,
    Plottable,
    argument,
    as_saved,
    evenly_chosen,
    figure_of,
    labelled,
    panels,
    title_of,
    trajectories,
    without_latex,
)

_LABELS = {
    "heat_capacity": "heat capacity C",
    "pairing_energy": "pairing energy ⟨E(g)⟩ − ⟨E(0)⟩",
    "entropy": "entropy S",
    "energy": "energy ⟨E⟩",
    "free_energy": "free energy F",
}


@without_latex
def thermal(
    temperature: ArrayLike | Plottable | None = None,
    result: Plottable | None = None,
    ax: Axes | None = None,
    *,
    quantity: str = "heat_capacity",
    g: ArrayLike | None = None,
) -> Axes:
    """Draw one field of a thermal result against temperature, with a curve for each coupling.

    Args:
        temperature: [T] the temperatures. A result knows its own, so it may stand here alone.
        result: From `thermal`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        quantity: That field, or "energy", "entropy", "free_energy" or "pairing_energy".
        g: [G] the couplings, for the legend; by default, the result's own.

    Examples:
        >>> import rgjax
        >>> found = rgjax.thermal([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, temperature=[0.5, 1, 2])
        >>> ax = rgjax.plots.thermal(found, quantity="entropy")
    """
    if quantity not in _LABELS:
        raise InputError(f"quantity must be one of {', '.join(_LABELS)}, not {quantity!r}")
    points: Any = temperature
    if isinstance(points, Plottable):
        points, result, ax = None, points, result if isinstance(result, Axes) else ax
    if not hasattr(result, quantity):
        raise InputError(f"this result holds no {quantity}; give one from rgjax.thermal")
    if (points := argument(result, "temperature") if points is None else points) is None:
        raise InputError("this result has lost its temperatures to jit or vmap; give them first")
    points, curves = np.atleast_1d(np.asarray(points)), np.asarray(getattr(result, quantity))
    # One temperature that was given as a number has no axis.
    lacks_axis = points.size == 1 and (not curves.ndim or isinstance(result, Plottable))
    if curves.shape[-1:] != points.shape and not lacks_axis:
        raise InputError(
            f"{quantity} has the shape {curves.shape}, for {points.size} temperature(s)"
        )
    curves, rising = curves.reshape(-1, len(points)), np.argsort(points)
    ax, shown = labelled(ax, "temperature T", _LABELS[quantity]), evenly_chosen(len(curves))
    trajectories(ax, points[rising], curves[shown].T[rising])
    couplings = argument(result, "g") if g is None else g
    if couplings is not None and len(curves) > 1:
        named = list(zip(ax.lines[-len(shown) :], np.asarray(couplings)[shown], strict=True))
        for line, coupling in named[:: -(-len(shown) // MOST_NAMED)]:
            line.set_label(f"g = {coupling:g}")
        ax.legend(frameon=False)
    return ax


@figure_of("thermal")
def thermodynamics(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax thermal`: a panel for each quantity against temperature.

    Args:
        result: From `thermal`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.thermal([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, temperature=[0.5, 1, 2])
        >>> len(rgjax.plots.thermodynamics(found).axes)
        5
    """
    saved = as_saved(result)
    figure, axes = panels(figure, title_of(saved), 2, 3)
    axes.pop().remove()
    for quantity, ax in zip(_LABELS, axes, strict=True):
        thermal(saved, ax=ax, quantity=quantity)
    return figure
