"""Plots of Yang–Yang minimisation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rgjax._errors import InputError
from rgjax._results.saved import Saved
from rgjax.plots._canvas import (
    Plottable,
    as_saved,
    empty_figure,
    figure_of,
    labelled,
    without_latex,
)


@without_latex
def descent(
    result: Plottable,
    ax: Axes | None = None,
    *,
    point: int = -1,
) -> Axes:
    """Draw the loss of a Yang–Yang minimisation against the optimiser's steps.

    The loss jumps up between rounds, where the coupling or the soft core moves on.

    Args:
        result: From `yang_yang.minimise`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        point: The index of the coupling, if there are several.

    Examples:
        >>> import rgjax
        >>> ax = rgjax.plots.descent(rgjax.yang_yang.minimise([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2))
    """
    history = as_saved(result).arrays
    if "loss" not in history:
        raise InputError("this result holds no descent; only a Yang–Yang minimisation has one")
    ends, before, after = (
        np.atleast_2d(history[name])[point] for name in ("iteration", "first_loss", "loss")
    )
    starts = np.concatenate([[0], ends[:-1]])
    ax = labelled(ax, "optimiser step", "loss ½‖∇W‖²")
    steps, losses = np.ravel([starts, ends], order="F"), np.ravel([before, after], order="F")
    ax.plot(steps, losses, linewidth=0.6, color="0.75")
    ax.plot(ends, after, ".", markersize=3, label="end of a round")
    ax.legend(loc="lower center", frameon=False, fontsize="small")
    if np.any(losses > 0):
        ax.set_yscale("log", nonpositive="mask")
    return ax


@without_latex
def landscape(
    result: Plottable,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw the loss over one rapidity's plane and the descent on it, for each size of the core.

    Args:
        result: From `yang_yang.landscape`, or from `rgjax.load`.
        axes: Axes for each core; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> found = rgjax.yang_yang.landscape([0.5, 1.5], 0.5, [0.4 + 0.1j], cores=[0.0, 0.1])
        >>> len(rgjax.plots.landscape(found))
        2
    """
    saved = as_saved(result)
    if not hasattr(saved, "plane"):
        raise InputError("this result holds no landscape; get one from yang_yang.landscape")
    plane, loss, roots = saved.plane, saved.loss, saved.rapidities
    axes = _one_for_each_core(empty_figure(), len(loss)) if axes is None else axes
    if len(axes) != len(loss):
        raise InputError(f"axes must hold {len(loss)}, one for each core, not {len(axes)}")
    heights = np.log10(np.maximum(loss, np.finfo(float).tiny))
    low, high = np.nanpercentile(heights, [0.1, 99.5])
    contours, own = np.linspace(low, high, 25), int(saved.root)
    for ax, height, path, core in zip(axes, heights, saved.path, saved.cores, strict=True):
        filled = ax.contourf(
            plane.real, plane.imag, height, contours, cmap="viridis", extend="both"
        )
        ax.plot(path.real, path.imag, color="white", linewidth=1.2, label="descent")
        marks = (
            (saved.poles + 0j, "k|", "levels 2ε"),
            (np.delete(roots, own), "ko", "other rapidities"),
            (path[:1], "ws", "start"),
            (roots[own, None], "r+", "given rapidity"),
        )
        for points, style, label in marks:
            ax.plot(points.real, points.imag, style, markersize=7, label=label)
        ax.set(xlim=plane.real[0, [0, -1]], ylim=plane.imag[[0, -1], 0], aspect="equal")
        ax.set(title=f"core {float(core):.2g}", xlabel="Re E", ylabel="Im E")
    axes[0].legend(fontsize="x-small", loc="best", facecolor="0.75")
    axes[0].figure.colorbar(filled, ax=list(axes), label="log₁₀ ½‖∇W‖²", format="%.1f", shrink=0.8)
    return list(axes)


@figure_of("landscape")
def _landscape_figure(saved: Saved, figure: Figure | None) -> Figure:
    figure = empty_figure(figure)
    landscape(saved, _one_for_each_core(figure, len(saved.cores)))
    return figure


def _one_for_each_core(figure: Figure, count: int) -> list[Axes]:
    figure.set(size_inches=(3.8 * count + 1, 4.2), layout_engine="constrained")
    return list(figure.subplots(1, count, squeeze=False)[0])
