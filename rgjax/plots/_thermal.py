"""Plots of the canonical ensemble."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rgjax._errors import InputError
from rgjax._results.saved import Saved
from rgjax.plots._canvas import (
    MOST_NAMED,
    Plottable,
    argument,
    as_saved,
    error_band,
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
    "susceptibility": "spin susceptibility χ",
    "pairing_energy": "pairing energy ⟨E(g)⟩ − ⟨E(0)⟩",
    "entropy": "entropy S",
    "energy": "energy ⟨E⟩",
    "free_energy": "free energy F",
    "magnetisation": "magnetisation ⟨m⟩",
}


@without_latex
def thermal(
    result: Plottable,
    ax: Axes | None = None,
    *,
    quantity: str = "heat_capacity",
    temperature: ArrayLike | None = None,
    g: ArrayLike | None = None,
) -> Axes:
    """Draw one field of a thermal result against temperature, with a curve for each coupling.

    A sampled result gets a band of two standard errors, and a cross where it is not `ok`.

    Args:
        result: From `thermal`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        quantity: That field, or "energy", "entropy", "free_energy", "pairing_energy",
            "magnetisation" or "susceptibility".
        temperature: [T] the temperatures, for a result that has lost them to `jit` or `vmap`.
        g: [G] its couplings, for the legend.

    Examples:
        >>> import rgjax
        >>> found = rgjax.thermal([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, temperature=[0.5, 1, 2])
        >>> ax = rgjax.plots.thermal(found, quantity="entropy")
    """
    if quantity not in _LABELS:
        raise InputError(f"quantity must be one of {', '.join(_LABELS)}, not {quantity!r}")
    saved = as_saved(result)
    if quantity not in saved.arrays:
        raise InputError(f"this result holds no {quantity}; give one from rgjax.thermal")
    if temperature is None and (temperature := argument(saved, "temperature")) is None:
        raise InputError("this result has lost its temperatures to jit or vmap; give temperature=")
    points, curves = np.atleast_1d(np.asarray(temperature)), saved.arrays[quantity]
    # One temperature that was given as a number has no axis.
    if points.size > 1 and curves.shape[-1:] != points.shape:
        raise InputError(
            f"{quantity} has the shape {curves.shape}, for {points.size} temperature(s)"
        )
    curves, rising = curves.reshape(-1, len(points)), np.argsort(points)
    ax, shown = labelled(ax, "temperature T", _LABELS[quantity]), evenly_chosen(len(curves))
    trajectories(ax, points[rising], curves[shown].T[rising])
    lines, couplings = ax.lines[-len(shown) :], argument(saved, "g") if g is None else g
    if getattr(saved, "sampled", False):
        errors, ok = (
            np.reshape(saved.arrays[name], curves.shape)[shown][:, rising]
            for name in (f"{quantity}_error", "ok")
        )
        for line, error, is_ok in zip(lines, errors, ok, strict=True):
            error_band(ax, line, error, is_ok)
    if couplings is not None and len(curves) > 1:
        named = list(zip(lines, np.asarray(couplings)[shown], strict=True))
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
        6
    """
    saved = as_saved(result)
    # A file of an early release has no spin, and without a field there is no magnetisation.
    shown = [name for name in _LABELS if name in saved.arrays]
    if "magnetisation" in shown and not np.nan_to_num(saved.magnetisation).any():
        shown.remove("magnetisation")
    figure, axes = panels(figure, title_of(saved), 2, max(-(-len(shown) // 2), 3))
    for quantity, ax in zip(shown, axes, strict=False):
        thermal(saved, ax=ax, quantity=quantity)
        if quantity == "susceptibility":
            _leave_out_curie_tail(ax, saved)
    for ax in axes[len(shown) :]:
        ax.remove()
    return figure


def _leave_out_curie_tail(ax: Axes, saved: Saved) -> None:
    """An odd spin's 1/T would flatten the rest, so scale the axis to the warmer three quarters."""
    temperature, values = np.asarray(argument(saved, "temperature")), saved.susceptibility
    if temperature.size > 3:
        warm = values[..., temperature >= np.quantile(temperature, 0.25)]
        if 0 < (top := 2.5 * np.nan_to_num(warm, posinf=0).max()) < ax.get_ylim()[1]:
            ax.set_ylim(0, top)
