"""Plots of a sweep over many spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rgjax.plots._canvas import (
    Plottable,
    as_saved,
    figure_of,
    labelled,
    marker,
    panels,
    title_of,
    without_latex,
)


@without_latex
def spread(
    g: ArrayLike,
    mean: ArrayLike,
    deviation: ArrayLike,
    ax: Axes | None = None,
) -> Axes:
    """Draw an ensemble's mean energy against g, in a band of one standard deviation.

    Args:
        g: [G] the couplings.
        mean: [G] the mean energy.
        deviation: [G] its standard deviation.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> ax = rgjax.plots.spread([0.2, 0.4], mean=[3.5, 3.0], deviation=[0.1, 0.2])
    """
    rising = np.argsort(np.asarray(g))
    g, mean, deviation = (np.asarray(values)[rising] for values in (g, mean, deviation))
    ax = labelled(ax, "coupling g", "energy")
    ax.plot(g, mean, marker=marker(g), label="mean")
    band = ax.fill_between if len(g) > 1 else ax.vlines
    band(g, mean - deviation, mean + deviation, alpha=0.3, label="± standard deviation")
    ax.legend(loc="best", frameon=False)
    return ax


@without_latex
def of_moments(
    figure: Figure | None, title: str, g: np.ndarray, mean: np.ndarray, deviation: np.ndarray
) -> Figure:
    """The command comes here with its running sums, since its sweep may not fit in memory."""
    figure, (left, right) = panels(figure, title, 1, 2)
    spread(g, mean, deviation, left)
    rising = np.argsort(g)
    labelled(right, "coupling g", "standard deviation of the energy")
    right.plot(g[rising], deviation[rising], marker=marker(g))
    return figure


@figure_of("sweep")
def ensemble(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax sweep`: the mean and the spread of the solved energies.

    Args:
        result: From `sweep`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> swept = rgjax.sweep(rgjax.presets.goe(12, spectra=100), [0.2, 0.4, 0.6], pairs=6)
        >>> figure = rgjax.plots.ensemble(swept)
    """
    saved = as_saved(result)
    energies = np.ma.masked_invalid(saved.energy.reshape(len(saved.energy), -1))
    moments = (x.filled(np.nan) for x in (energies.mean(axis=0), energies.std(axis=0, ddof=1)))
    return of_moments(figure, title_of(saved), np.atleast_1d(saved.g), *moments)
