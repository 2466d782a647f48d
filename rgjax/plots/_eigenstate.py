"""Plots of one eigenstate along g."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rgjax._errors import InputError
from rgjax._results.saved import Saved
from rgjax.plots._canvas import (
    Plottable,
    along,
    argument,
    as_saved,
    colours,
    figure_of,
    labelled,
    legend_above,
    panels,
    title_of,
    trajectories,
    without_latex,
)
from rgjax.plots._yang_yang import descent


@without_latex
def energy(
    result: Plottable,
    ax: Axes | None = None,
) -> Axes:
    """Draw the energy against g.

    Args:
        result: From `solve` or `minimise`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> ax = rgjax.plots.energy(found)
    """
    g, values = along(as_saved(result), "g", "energy")
    return trajectories(labelled(ax, "coupling g", "energy"), g, values[:, None])


@without_latex
def real_parts(
    result: Plottable,
    ax: Axes | None = None,
) -> Axes:
    """Draw the real part of each rapidity against g.

    Args:
        result: From `solve` or `minimise`, with the rapidities, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> ax = rgjax.plots.real_parts(found)
    """
    g, rapidities = _rapidities(result)
    return trajectories(labelled(ax, "coupling g", "Re E"), g, rapidities.real)


@without_latex
def imaginary_parts(
    result: Plottable,
    ax: Axes | None = None,
) -> Axes:
    """Draw the imaginary part of each rapidity against g.

    Args:
        result: From `solve` or `minimise`, with the rapidities, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> ax = rgjax.plots.imaginary_parts(found)
    """
    g, rapidities = _rapidities(result)
    return trajectories(labelled(ax, "coupling g", "Im E"), g, rapidities.imag)


@without_latex
def roots(
    result: Plottable,
    ax: Axes | None = None,
    *,
    levels: ArrayLike | None = None,
) -> Axes:
    """Draw the rapidities' paths in the complex plane, with dots at the strongest coupling.

    Args:
        result: From `solve` or `minimise`, with the rapidities, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        levels: [L] single-particle energies, whose poles at 2ε are marked; by default, those that
            were solved.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> ax = rgjax.plots.roots(found)
    """
    g, rapidities = _rapidities(result)
    ax = labelled(ax, "Re E", "Im E")
    palette = colours(rapidities.shape[1])
    for path, colour in zip(rapidities.T, palette, strict=True):
        ax.plot(path.real, path.imag, color=colour, linewidth=0.8)
    solved = np.isfinite(rapidities).all(axis=1)
    strongest = np.argmax(np.where(solved, np.abs(g), -1))
    last = rapidities[strongest]
    ax.scatter(last.real, last.imag, s=18, c=palette, zorder=3, label=f"g = {g[strongest]:g}")
    levels = argument(as_saved(result), "levels") if levels is None else levels
    if levels is not None:
        poles = 2 * np.asarray(levels)
        ax.plot(poles, np.zeros_like(poles), "k|", markersize=7, label="levels 2ε")
    legend_above(ax, ncols=2, fontsize="small", handletextpad=0)
    return ax


def _rapidities(result: Plottable) -> tuple[np.ndarray, np.ndarray]:
    """The couplings in rising order, and a column for each trajectory."""
    g, rapidities = along(saved := as_saved(result), "g", "rapidities", rank=1)
    if hasattr(saved, "loss"):
        from scipy.optimize import linear_sum_assignment

        # A minimisation lists its roots in any order, so each is matched to one before it.
        solved = np.flatnonzero(np.isfinite(rapidities).all(axis=1))
        for before, row in itertools.pairwise(solved):
            distances = abs(rapidities[before, :, None] - rapidities[row]) ** 2
            rapidities[row] = rapidities[row, linear_sum_assignment(distances)[1]]
    return g, rapidities


def _draw_rapidities(saved: Saved, axes: Sequence[Axes]) -> None:
    for draw, ax in zip((real_parts, imaginary_parts, roots), axes, strict=False):
        draw(saved, ax)


@figure_of("run")
def eigenstate(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax run`: the rapidities against g, or without them the energy.

    A minimisation gets a fourth panel, with its descent at the strongest coupling.

    Args:
        result: From `solve` or `minimise`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> len(rgjax.plots.eigenstate(found).axes)
        3
    """
    saved = as_saved(result)
    if "rapidities" not in saved.arrays or not saved.rapidities.size:
        figure, (ax,) = panels(figure, title_of(saved), 1, 1)
        energy(saved, ax)
        return figure
    minimised = "loss" in saved.arrays
    figure, axes = panels(figure, title_of(saved), *((2, 2) if minimised else (1, 3)))
    _draw_rapidities(saved, axes)
    if minimised:
        g = np.atleast_1d(saved.g)
        strongest = int(np.argmax(np.abs(g)))
        descent(saved, axes[3], point=strongest)
        axes[3].set_title(f"descent at g = {g[strongest]:g}", fontsize=10)
    return figure


@without_latex
def eigenstates(
    results: Mapping[str, Plottable],
    figure: Figure | None = None,
    *,
    title: str = "",
) -> Figure:
    """Draw a row of rapidity plots for each of several results, as `rgjax paper` does.

    Args:
        results: Results with rapidities, each under the title of its row.
        figure: An empty figure to draw on; by default, a new one.
        title: That of the whole figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.solve([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], pairs=2, rapidities=True)
        >>> len(rgjax.plots.eigenstates({"one": found, "again": found}).axes)
        6
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("results must be a dict with a title for each, and hold at least one")
    figure, axes = panels(figure, title, len(results), 3)
    for row, (name, result) in enumerate(results.items()):
        _draw_rapidities(as_saved(result), axes[3 * row :])
        axes[3 * row].set_title(name, loc="left", fontsize=10)
    return figure
