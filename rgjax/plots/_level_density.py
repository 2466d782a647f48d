"""Plots of the many-body level density."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rgjax._errors import InputError
from rgjax.plots._canvas import (
    MOST_NAMED,
    Plottable,
    argument,
    as_saved,
    colours,
    error_band,
    evenly_chosen,
    figure_of,
    labelled,
    panels,
    require_kind,
    title_of,
    without_latex,
)


@without_latex
def level_density(result: Plottable, ax: Axes | None = None) -> Axes:
    """Draw the density of states against excitation energy, with a curve for each coupling.

    The scale is logarithmic, so an empty bin leaves a gap. A sampled result gets a band of two
    standard errors, and a cross where it is not `ok`.

    Args:
        result: From `rgjax.level_density`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.level_density([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, edges=range(12))
        >>> rgjax.plots.level_density(found).get_yscale()
        'log'
    """
    saved = as_saved(result)
    require_kind(saved, "level_density", "level_density")
    if "density" not in saved.arrays:
        raise InputError("this result holds no density; give one from rgjax.level_density")
    density, counts, errors, ok = (
        np.atleast_2d(x) for x in (saved.density, saved.counts, saved.counts_error, saved.ok)
    )
    ax = labelled(ax, "excitation energy", "states per unit of energy")
    shown, couplings = evenly_chosen(len(density)), argument(saved, "g")
    labels = {}
    if len(shown) > 1 and couplings is not None:
        labels = {row: f"g = {couplings[row]:g}" for row in shown[:: -(-len(shown) // MOST_NAMED)]}
    for row, colour in zip(shown, colours(len(shown)), strict=True):
        values = np.where(counts[row] > 0, density[row], np.nan)
        label = labels.get(row)
        (line,) = ax.plot(saved.excitation, values, ".-", color=colour, linewidth=1.2, label=label)
        if saved.sampled:
            error_band(ax, line, errors[row] * (values / counts[row].clip(1e-300)), ok[row])
    if (counts > 0).any():
        ax.set_yscale("log")
    if labels:
        ax.legend(frameon=False)
    return ax


@figure_of("level_density")
def level_densities(result: Plottable, figure: Figure | None = None) -> Figure:
    """Draw the figure of `rgjax level-density`.

    Args:
        result: From `rgjax.level_density`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.level_density([0.5, 1.5, 2.5, 3.5], 0.5, particles=4, edges=range(12))
        >>> len(rgjax.plots.level_densities(found).axes)
        1
    """
    saved = as_saved(result)
    figure, (ax,) = panels(figure, title_of(saved), 1, 1)
    level_density(saved, ax)
    return figure
