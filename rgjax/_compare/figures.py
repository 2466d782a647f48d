"""The comparison's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rgjax._compare.strategies import label_of
from rgjax._compare.summary import Row
from rgjax._compare.trials import FLAGGED, OUTCOMES, Trial

_MARKERS = "Xs^Dov*"
_OUTCOME_COLOURS = ("#bfe0f0", "#f0b429", "#a01414")
_OUTCOME_LABELS = ("solved", "flagged: said that it failed", "wrong: claimed success")
_MAX_TICKS = 12
_SHOWN_ERRORS = 1e-18, 1.0


def by_size(title: str, rows: Sequence[Row], tolerance: float) -> Figure:
    """Success rate, error, iterations and times against the number of pairs."""
    figure = _figure(title, 12.5, 7)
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
        style = {"marker": _MARKERS[index], "markersize": 11 - index, "fillstyle": "none"}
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


def error_against_work(trials: Sequence[Trial], tolerance: float, work: str, ax: Axes) -> Axes:
    """A mark for each trial; a hollow one where the strategy said that it failed."""
    field = "warm_seconds" if work == "seconds" else "iterations"
    for index, name in enumerate(dict.fromkeys(trial.strategy for trial in trials)):
        own = [trial for trial in trials if trial.strategy == name]
        errors = np.clip(np.nan_to_num([t.root_error for t in own], nan=1), *_SHOWN_ERRORS)
        colour, marker = f"C{index}", _MARKERS[index % len(_MARKERS)]
        faces = ["none" if trial.outcome == FLAGGED else colour for trial in own]
        spent = [getattr(trial, field) or np.nan for trial in own]
        ax.scatter(spent, errors, 22, facecolors=faces, edgecolors=colour, marker=marker, alpha=0.7)
        ax.plot([], [], marker, color=colour, label=label_of(name))
    ax.axhline(tolerance, color="grey", linestyle=":", label="tolerance")
    ax.set(xlabel="warm time, s" if work == "seconds" else "iterations", yscale="log")
    ax.set_ylabel("worst root error; 1 if there are none")
    if any(getattr(trial, field) for trial in trials):
        ax.set_xscale("log")
    ax.legend(fontsize="x-small", frameon=False, loc="center right", ncols=2)
    return ax


def by_work(title: str, trials: Sequence[Trial], tolerance: float) -> Figure:
    figure = _figure(title, 11, 4.5)
    for ax, work in zip(figure.subplots(1, 2), ("seconds", "iterations"), strict=True):
        error_against_work(trials, tolerance, work, ax)
    return figure


def outcomes(title: str, trials: Sequence[Trial]) -> Figure:
    """One cell for each trial: a panel for each spectrum and strategy, with g across and M up."""
    presets = list(dict.fromkeys(trial.preset for trial in trials))
    names = list(dict.fromkeys(trial.strategy for trial in trials))
    sizes, couplings = sorted({t.pairs for t in trials}), sorted({t.g for t in trials})
    codes = np.zeros((len(presets), len(names), len(sizes), len(couplings)))
    for t in trials:
        panel = codes[presets.index(t.preset), names.index(t.strategy)]
        panel[sizes.index(t.pairs), couplings.index(t.g)] = OUTCOMES.index(t.outcome)

    figure = _figure(title, max(7, 1 + 1.7 * len(names)), 1.5 + 1.5 * len(presets))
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


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=90, layout="constrained")
    figure.suptitle(title, parse_math=False, usetex=False)
    return figure
