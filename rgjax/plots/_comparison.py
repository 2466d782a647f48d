"""The figures of a comparison of root finders."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rgjax._errors import InputError
from rgjax._results.saved import Saved
from rgjax._results.trials import FLAGGED, OUTCOMES, Trial, label_of, summarise
from rgjax.plots._canvas import (
    Plottable,
    as_saved,
    empty_figure,
    figure_of,
    title_of,
    without_latex,
)

_MARKERS = "Xs^Dov*"
_OUTCOME_COLOURS = ("#bfe0f0", "#f0b429", "#a01414")
_OUTCOME_LABELS = ("solved", "flagged: said that it failed", "wrong: claimed success")
_MAX_TICKS = 12
_SHOWN_ERRORS = 1e-18, 1.0


def _trials(saved: Saved) -> list[Trial]:
    if saved.kind != "compare":
        raise InputError("this result holds no trials; give one from rgjax.compare")
    return list(map(Trial, *(saved.arrays[name].tolist() for name in Trial._fields)))


def _sized(figure: Figure | None, saved: Saved, width: float, height: float) -> Figure:
    figure = empty_figure(figure)
    figure.set(size_inches=(width, height), layout_engine="constrained")
    figure.suptitle(title_of(saved), parse_math=False, usetex=False)
    return figure


@figure_of("compare")
def comparison(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw each strategy's success rate, error, iterations and times against the number of pairs.

    Args:
        result: From `compare`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.compare({"levels": [0.5, 1.5, 2.5, 3.5], "g": 0.5, "pairs": 2}, ["paper"])
        >>> figure = rgjax.plots.comparison(found)
    """
    saved = as_saved(result)
    rows, tolerance = summarise(_trials(saved)), saved.inputs["tolerance"]
    figure = _sized(figure, saved, 12.5, 7)
    *axes, corner = figure.subplots(2, 3).flat
    labels = (
        "solved, %",
        "worst root error, unless flagged",
        "median iterations",
        "median warm time, s",
        "compile time, s",
    )
    for index, name in enumerate(dict.fromkeys(row.strategy for row in rows)):
        curves = [
            (row.pairs, 100 * row.solved / (row.solved + row.flagged + row.wrong), *row[5:])
            for row in rows
            if row.strategy == name
        ]
        pairs, *columns = zip(*curves, strict=True)
        # Open markers of different sizes stay visible where curves coincide.
        style = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": max(11 - index, 3),
            "fillstyle": "none",
        }
        for ax, values in zip(axes, columns, strict=True):
            ax.plot(pairs, values, color=f"C{index}", label=label_of(name), linewidth=1, **style)
    axes[1].axhline(tolerance, color="grey", linestyle=":", label="tolerance")
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel="pairs M", ylabel=label, xscale="log")
        ax.set_xticks(sizes := sorted({row.pairs for row in rows}), map(str, sizes))
        ax.set_xticks([], minor=True)
    axes[0].set_ylim(-5, 105)
    for ax in axes[1:4]:
        if any(np.any(np.greater(line.get_ydata(), 0)) for line in ax.lines):
            ax.set_yscale("log", nonpositive="mask")
    axes[4].set_ylim(bottom=0)
    corner.axis("off")
    corner.legend(*axes[1].get_legend_handles_labels(), loc="center", frameon=False)
    return figure


@without_latex
def outcomes(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw a cell for each trial: a panel for each spectrum and strategy, with g across and M up.

    Args:
        result: From `compare`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.compare({"levels": [0.5, 1.5, 2.5, 3.5], "g": 0.5, "pairs": 2}, ["paper"])
        >>> figure = rgjax.plots.outcomes(found)
    """
    trials = _trials(saved := as_saved(result))
    presets = list(dict.fromkeys(trial.preset for trial in trials))
    names = list(dict.fromkeys(trial.strategy for trial in trials))
    sizes, couplings = sorted({t.pairs for t in trials}), sorted({t.g for t in trials})
    codes = np.full((len(presets), len(names), len(sizes), len(couplings)), np.nan)
    for t in trials:
        panel = codes[presets.index(t.preset), names.index(t.strategy)]
        panel[sizes.index(t.pairs), couplings.index(t.g)] = OUTCOMES.index(t.outcome)

    figure = _sized(figure, saved, max(7, 1 + 1.7 * len(names)), 1.5 + 1.5 * len(presets))
    grid = figure.subplots(len(presets), len(names), sharex=True, sharey=True, squeeze=False)
    ticks = np.arange(0, len(couplings), -(-len(couplings) // _MAX_TICKS))
    palette = ListedColormap(_OUTCOME_COLOURS)
    for (row, column), ax in np.ndenumerate(grid):
        ax.pcolormesh(codes[row, column], cmap=palette, vmin=0, vmax=2, edgecolors="white", lw=0.5)
        ax.set_xticks(ticks + 0.5, [f"{couplings[i]:g}" for i in ticks], rotation=90)
        ax.set_yticks(np.arange(len(sizes)) + 0.5, map(str, sizes))
        ax.set(xlabel="coupling g", ylabel=f"{presets[row]}\npairs M")
        ax.label_outer()
    for ax, name in zip(grid[0], names, strict=True):
        ax.set_title(label_of(name), fontsize=10)
    keys = [Patch(color=colour) for colour in _OUTCOME_COLOURS]
    figure.legend(keys, _OUTCOME_LABELS, loc="outside lower center", ncols=3, frameon=False)
    return figure


@without_latex
def error_against_work(
    result: Plottable,
    ax: Axes | None = None,
    *,
    work: str = "seconds",
) -> Axes:
    """Draw each trial's error against its cost, hollow where the strategy said that it failed.

    Args:
        result: From `compare`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        work: "seconds" or "iterations".

    Examples:
        >>> import rgjax
        >>> found = rgjax.compare({"levels": [0.5, 1.5, 2.5, 3.5], "g": 0.5, "pairs": 2}, ["paper"])
        >>> ax = rgjax.plots.error_against_work(found, work="iterations")
    """
    if work not in ("seconds", "iterations"):
        raise InputError(f"work must be one of 'seconds', 'iterations', not {work!r}")
    trials, tolerance = _trials(saved := as_saved(result)), saved.inputs["tolerance"]
    ax = empty_figure().add_subplot() if ax is None else ax
    field = "warm_seconds" if work == "seconds" else "iterations"
    for index, name in enumerate(dict.fromkeys(trial.strategy for trial in trials)):
        own = [trial for trial in trials if trial.strategy == name]
        errors = np.clip(np.nan_to_num([t.root_error for t in own], nan=1), *_SHOWN_ERRORS)
        colour, shape = f"C{index}", _MARKERS[index % len(_MARKERS)]
        faces = ["none" if trial.outcome == FLAGGED else colour for trial in own]
        spent = [getattr(trial, field) or np.nan for trial in own]
        ax.scatter(spent, errors, 22, facecolors=faces, edgecolors=colour, marker=shape, alpha=0.7)
        ax.plot([], [], shape, color=colour, label=label_of(name))
    ax.axhline(tolerance, color="grey", linestyle=":", label="tolerance")
    ax.set(xlabel="warm time, s" if work == "seconds" else "iterations", yscale="log")
    ax.set_ylabel("worst root error; 1 if there are none")
    if any(getattr(trial, field) for trial in trials):
        ax.set_xscale("log")
    ax.legend(fontsize="x-small", frameon=False, loc="center right", ncols=2)
    return ax


@without_latex
def by_work(saved: Saved, figure: Figure) -> Figure:
    """Both kinds of `error_against_work` side by side, as the command writes them."""
    axes = _sized(figure, saved, 11, 4.5).subplots(1, 2)
    for ax, work in zip(axes, ("seconds", "iterations"), strict=True):
        error_against_work(saved, ax, work=work)
    return figure
