"""Plots of a spectral function."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rgjax import _checks
from rgjax._errors import InputError
from rgjax._results.saved import Saved
from rgjax.plots._canvas import (
    MOST_NAMED,
    Plottable,
    along,
    as_saved,
    colours,
    evenly_chosen,
    figure_of,
    labelled,
    marker,
    panels,
    require_kind,
    title_of,
    without_latex,
)

_FAINTEST = 1e-4  # spectroscopic factor that is drawn
_FREQUENCY = "frequency ω"


def _colours_of_levels(saved: Saved, ax: Axes) -> np.ndarray:
    """Give the axes a key to them: a legend for a few levels, and else a bar of their energies."""
    size = saved.values.shape[-1]
    levels = np.array(saved.inputs.get("levels", range(size)))
    symbol = "ε" if "levels" in saved.inputs else "level"
    if size > MOST_NAMED:
        scale = ScalarMappable(Normalize(levels.min(), levels.max()), "viridis")
        ax.figure.colorbar(scale, ax=ax, fraction=0.2, label=symbol)
        return scale.to_rgba(levels)
    names = saved.labels or [f"{symbol} = {x:g}" for x in levels]
    for name, colour in zip(names, colours(size), strict=True):
        ax.plot([], [], color=colour, label=name)
    ax.legend(frameon=False, fontsize="x-small")
    return colours(size)


@without_latex
def density_of_states(
    result: Plottable,
    ax: Axes | None = None,
    *,
    level: int | None = None,
) -> Axes:
    """Draw the tunnelling density of states, Σ_j A_j(ω), or one level's part of it.

    Args:
        result: From `spectral_function`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        level: The index of the level, from 0; by default, the sum of all.

    Examples:
        >>> import rgjax
        >>> found = rgjax.spectral_function([0.5, 1.5, 2.5], 0.5, 1, range(-2, 5), width=0.5)
        >>> ax = rgjax.plots.density_of_states(found)
    """
    require_kind(saved := as_saved(result), "tunnelling", "density_of_states")
    frequencies, values = along(saved, "frequencies", "values", rank=1)
    if level is not None and _checks.count("level", level) >= values.shape[1]:
        raise InputError(f"level is an index from 0 to {values.shape[1] - 1}, not {level}")
    curve = values.sum(axis=1) if level is None else values[:, level]
    ax = labelled(ax, _FREQUENCY, "density of states")
    ax.plot(frequencies, curve, marker=marker(frequencies))
    return ax


@without_latex
def spectroscopic_factors(result: Plottable, ax: Axes | None = None) -> Axes:
    """Draw each spectroscopic factor above 1e-4 at its pole: ▼ for removal, and ▲ for addition.

    Args:
        result: From `spectral_function`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.spectral_function([0.5, 1.5, 2.5], 0.5, 1, range(-2, 5), width=0.5)
        >>> ax = rgjax.plots.spectroscopic_factors(found)
    """
    require_kind(saved := as_saved(result), "tunnelling", "spectroscopic_factors")
    ax = labelled(ax, _FREQUENCY, "factor C²S (▼ removal, ▲ addition)")
    ax.set_yscale("log")
    shades = _colours_of_levels(saved, ax)[saved.level_index]
    for added, symbol in ((False, "v"), (True, "^")):
        own = (saved.added == added) & (saved.spectroscopic_factors > _FAINTEST)
        ax.scatter(
            saved.poles[own], saved.spectroscopic_factors[own], 16, shades[own], marker=symbol
        )
    return ax


@figure_of("tunnelling")
def tunnelling(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax tunnelling`: the density of states, by level too, and the poles.

    Args:
        result: From `spectral_function`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.spectral_function([0.5, 1.5, 2.5], 0.5, 1, range(-2, 5), width=0.5)
        >>> figure = rgjax.plots.tunnelling(found)
    """
    saved = as_saved(result)
    frequencies, values = along(saved, "frequencies", "values", rank=1)
    figure, (total, by_level, factors) = panels(figure, title_of(saved), 1, 3)
    density_of_states(saved, total)
    shades = _colours_of_levels(saved, labelled(by_level, _FREQUENCY, "spectral function by level"))
    for level in evenly_chosen(values.shape[1]):
        style = {"color": shades[level], "linewidth": 0.9, "marker": marker(frequencies)}
        by_level.plot(frequencies, values[:, level], **style)
    spectroscopic_factors(saved, factors)
    return figure
