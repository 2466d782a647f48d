"""Plots of a quench."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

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
    title_of,
    without_latex,
)

_FAINTEST_TAIL = 1e-7  # the weight at the highest work that a distribution leaves out


@without_latex
def work_distribution(
    result: Plottable,
    ax: Axes | None = None,
    *,
    bins: int = 40,
) -> Axes:
    """Draw the probability density of the work that a quench does, and its mean.

        P(W) = Σ_s weight_s δ(W − work_s)

    Args:
        result: From `quench`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        bins: How many bins of equal width.

    Examples:
        >>> import rgjax
        >>> found = rgjax.quench([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2, times=[0, 1, 2])
        >>> ax = rgjax.plots.work_distribution(found)
    """
    saved = as_saved(result)
    if "work" not in saved.arrays or saved.work.ndim != 1:
        raise InputError("this result holds no work; give one from a single call of rgjax.quench")
    ax, rising = labelled(ax, "work W", "probability density P(W)"), np.argsort(saved.work)
    work, weights = saved.work[rising], saved.weights[rising]
    if not np.isfinite(work + weights).all():
        return ax
    shown = np.cumsum(weights[::-1])[::-1] > _FAINTEST_TAIL * weights.sum()
    probability, edges = np.histogram(work[shown], bins, weights=weights[shown])
    ax.stairs(probability / np.diff(edges), edges, fill=True)
    ax.axvline(weights @ work / weights.sum(), color="k", linestyle=":", label="mean")
    ax.set_yscale("log")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_occupations(saved: Saved, figure: Figure, ax: Axes) -> None:
    """Each curve has its level's colour: by its energy, or one for each orbit that has a name."""
    times, occupations = along(saved, "times", "occupations", rank=1)
    size = occupations.shape[1]
    levels = np.array(saved.inputs.get("levels", range(size)))
    rising, names_orbits = np.argsort(levels), bool(saved.labels) and size <= 2 * MOST_NAMED
    places = np.argsort(rising) if names_orbits else levels
    scale = ScalarMappable(Normalize(places.min(), places.max()), "viridis")
    if names_orbits:
        scale = ScalarMappable(Normalize(-0.5, size - 0.5), ListedColormap(colours(size)))
    for level in rising[evenly_chosen(size)]:
        colour = scale.to_rgba(places[level])
        ax.plot(times, occupations[:, level], color=colour, linewidth=0.9, marker=marker(times))
    bar = figure.colorbar(scale, ax=labelled(ax, "time t", "pairs on each level"), fraction=0.2)
    if names_orbits:
        bar.set_ticks(places.tolist(), labels=saved.labels, fontsize=8)
    else:
        bar.set_label("level ε" if "levels" in saved.inputs else "level")


@figure_of("quench")
def quench(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax quench`: the echo, the work, the pairing and the occupations.

    Args:
        result: From `quench`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.quench([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2, times=[0, 1, 2])
        >>> figure = rgjax.plots.quench(found)
    """
    saved = as_saved(result)
    times, echo = along(saved, "times", "echo")
    has_occupations = "occupations" in saved.arrays
    figure, axes = panels(figure, title_of(saved), 1 + has_occupations, 2)
    labelled(axes[0], "time t", "echo |⟨ψ(0)|ψ(t)⟩|²").plot(times, echo, marker=marker(times))
    work_distribution(saved, axes[1])
    if has_occupations:
        labelled(axes[2], "time t", "pairing ⟨P†P⟩")
        axes[2].plot(*along(saved, "times", "pairing"), marker=marker(times))
        _draw_occupations(saved, figure, axes[3])
    return figure
