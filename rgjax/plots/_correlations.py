"""The figure of the correlation matrices."""

import numpy as np
from matplotlib.figure import Figure

from rgjax._errors import InputError
from rgjax._results.names import level_names
from rgjax.plots._canvas import (
    MOST_NAMED,
    Plottable,
    as_saved,
    figure_of,
    labelled,
    panels,
    title_of,
)


@figure_of("correlations")
def correlations(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax correlations`: the three matrices at the last coupling.

    Args:
        result: From `correlations`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.correlations([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2)
        >>> figure = rgjax.plots.correlations(found)
    """
    saved = as_saved(result)
    if saved.pair.ndim > 3:
        raise InputError(f"plot one spectrum at a time; pair has the shape {saved.pair.shape}")
    size, title = saved.pair.shape[-1], title_of(saved)
    if "g" in saved.arrays:
        title += f", g = {saved.g[-1]:g}"
    figure, axes = panels(figure, title, 1, 3)
    pair, density, spin = (
        x.reshape(-1, size, size)[-1] for x in (saved.pair, saved.density, saved.spin)
    )
    mean = density.sum(axis=1) / (np.sqrt(density.sum()) or 1)
    matrices = {
        "⟨bᵢ† bⱼ⟩": pair,
        "⟨nᵢ nⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩": density - np.outer(mean, mean),
        "⟨Sᵢ·Sⱼ⟩": spin,
    }
    for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
        reach = np.nan_to_num(abs(matrix)).max() or 1
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-reach, vmax=reach)
        figure.colorbar(image, ax=ax, shrink=0.8)
        labelled(ax, "level j", "level i").set_title(name)
        if size <= MOST_NAMED:
            ax.set_xticks(range(size), level_names(saved, size), fontsize=7)
            ax.set_yticks(range(size), level_names(saved, size), fontsize=7)
    return figure
