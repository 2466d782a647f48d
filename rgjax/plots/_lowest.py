"""Plots of the lowest states: level schemes, and chains of particle numbers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rgjax._errors import InputError
from rgjax._results.names import level_names, slots_of, state_name
from rgjax._results.saved import Saved
from rgjax.plots._canvas import (
    MOST_CURVES,
    MOST_NAMED,
    Plottable,
    along,
    argument,
    as_saved,
    colours,
    evenly_chosen,
    figure_of,
    labelled,
    legend_above,
    marker,
    panels,
    require_kind,
    title_of,
    trajectories,
    without_latex,
)

_MOST_LABELLED = 16
_ROOM_FOR_LABELS, _LINE = 0.75, 0.052  # as shares of the curves' width, and of the panel's height


@without_latex
def level_scheme(
    result: Plottable,
    ax: Axes | None = None,
    *,
    excitation: bool = True,
    labels: bool = True,
) -> Axes:
    """Draw the lowest states against g, coloured by their number of unpaired fermions.

    A curve follows one state for as long as it is among the lowest. At a single coupling each state
    is a bar.

    Args:
        result: From `lowest`, for one spectrum, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.
        excitation: Whether energies count from the ground state's.
        labels: Whether to name the states at the last coupling: the levels of their unpaired
            fermions in brackets, and then the pairs that have moved.

    Examples:
        >>> import rgjax
        >>> found = rgjax.lowest([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], particles=4, count=4)
        >>> ax = rgjax.plots.level_scheme(found)
    """
    require_kind(saved := as_saved(result), "scheme", "level_scheme")
    g, energies = along(saved, "g", "energy", rank=1)
    blocked, states = (along(saved, "g", name, rank=2)[1] for name in ("blocked", "states"))
    ax = labelled(ax, "coupling g", "excitation energy" if excitation else "energy")
    shown = energies - energies[:, :1] if excitation else energies
    both = np.concatenate([blocked, states], axis=-1).reshape(energies.size, -1)
    distinct, curve_of = np.unique(both, axis=0, return_inverse=True)
    curves = np.full((len(distinct), len(g)), np.nan)
    curves[curve_of.reshape(energies.shape), np.arange(len(g))[:, None]] = shown
    style = marker(g)
    if np.ptp(g) == 0:
        ax.set_xticks(g[:1])
        g, curves, style = g[0] + np.array([-0.5, 0.5]), curves[:, [0, 0]], ""
    seniority = distinct[:, : blocked.shape[-1]].sum(axis=1)
    kinds = np.unique(seniority)
    for kind, colour in zip(kinds, colours(len(kinds)), strict=True):
        lines = ax.plot(g, curves[seniority == kind].T, color=colour, linewidth=1, marker=style)
        lines[0].set_label(f"seniority {kind}")
    legend_above(ax, ncols=3, fontsize="small", columnspacing=1, handlelength=1)
    if labels:
        names = [state_name(saved, *label) for label in zip(blocked[-1], states[-1], strict=True)]
        _name_states(ax, g, shown[-1], names)
    return ax


def _name_states(
    ax: Axes, g: np.ndarray, energies: np.ndarray, names: list[tuple[str, str]]
) -> None:
    """Write the names beside the ends of the curves, moved apart where they would overlap."""
    if not np.isfinite(energies := energies[:_MOST_LABELLED]).all():
        return
    (bottom, top), width = ax.get_ylim(), g[-1] - g[0]
    ax.set_xticks([x for x in ax.get_xticks() if g[0] <= x <= g[-1] + 1e-9 * width])
    ax.set(xlim=(g[0] - 0.04 * width, g[-1] + _ROOM_FOR_LABELS * width), ylim=(bottom, top))
    steps = _LINE * (top - bottom) * np.arange(len(energies) + 1)
    heights = np.maximum.accumulate(energies - steps[:-1]) + steps[:-1]
    heights = np.minimum(heights, top - steps[:0:-1] + steps[1] / 2)
    leader = {"arrowstyle": "-", "linewidth": 0.4, "color": "0.5", "relpos": (0, 0.5)}
    for energy, height, (unpaired, moved) in zip(energies, heights, names, strict=False):
        text = " ".join(filter(None, [unpaired and f"({unpaired})", moved.replace("->", "→")]))
        ax.annotate(
            text or "pairs lowest",
            (g[-1], energy),
            (g[-1] + 0.1 * width, height),
            arrowprops=leader,
            fontsize=7,
            va="center",
            parse_math=False,
            clip_on=True,
        )


@figure_of("scheme")
def scheme(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax scheme`: the energies and excitation energies against g.

    Args:
        result: From `lowest`, for one spectrum, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.lowest([0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], particles=4, count=4)
        >>> figure = rgjax.plots.scheme(found)
    """
    saved = as_saved(result)
    figure, (left, right) = panels(figure, title_of(saved), 1, 2)
    level_scheme(saved, left, excitation=False, labels=False)
    level_scheme(saved, right)
    return figure


@without_latex
def staggering(
    result: Plottable,
    ax: Axes | None = None,
) -> Axes:
    """Draw the odd–even difference Δ³ against the number of fermions, or at one number against g.

    Several couplings give a curve each. A batch of spectra gives its mean, in a band of one
    standard deviation.

    Args:
        result: From `chain`, or from `rgjax.load`.
        ax: The axes to draw on; by default, those of a new figure.

    Examples:
        >>> import rgjax
        >>> ax = rgjax.plots.staggering(rgjax.chain([0.0, 1.0], 0.2, degeneracy=[2, 1]))
    """
    require_kind(saved := as_saved(result), "chain", "staggering")
    g, numbers = argument(saved, "g"), saved.particles
    if g is None:
        raise InputError("this result holds no couplings g; solve it outside jit and vmap")
    g = np.atleast_1d(g)
    values = saved.odd_even_difference.reshape(-1, len(g), numbers.size)
    if numbers.size > 1:
        ax = labelled(ax, "fermions N", "odd–even difference Δ³")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        points, curves = numbers, {f"g = {x:g}": values[:, k] for k, x in enumerate(g)}
    else:
        ax = labelled(ax, "coupling g", "odd–even difference Δ³")
        points, curves = g, {f"N = {numbers.item()}": values[..., 0]}
    rising = np.argsort(points)
    for (name, curve), colour in zip(curves.items(), colours(len(curves)), strict=True):
        mean, deviation = curve.mean(axis=0)[rising], curve.std(axis=0)[rising]
        ax.plot(points[rising], mean, ".-", color=colour, linewidth=1, label=name)
        ax.fill_between(points[rising], mean - deviation, mean + deviation, fc=colour, alpha=0.2)
    if len(curves) <= MOST_NAMED:
        ax.legend(frameon=False, fontsize="small")
    return ax


@figure_of("chain")
def chain(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax chain`: energies, gaps and the filling of each level against N.

    For several couplings or spectra, or for one number, it has only the panel of `staggering`.

    Args:
        result: From `chain`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> figure = rgjax.plots.chain(rgjax.chain([0.0, 1.0], 0.2, degeneracy=[2, 1]))
    """
    saved = as_saved(result)
    if saved.axes["energy"] != ("particles",):
        figure, (ax,) = panels(figure, title_of(saved), 1, 1)
        staggering(saved, ax)
        return figure
    numbers, fermions = along(saved, "particles", "fermions", rank=1)
    figure, (energy, separation, gaps, filling) = panels(figure, title_of(saved), 2, 2)
    style: dict[str, Any] = {"marker": ".", "linewidth": 1.0}
    for ax, field, label in (
        (energy, "energy", None),
        (separation, "separation_energy", None),
        (gaps, "odd_even_difference", "odd–even difference Δ³"),
        (gaps, "gap", "canonical gap"),
    ):
        ax.plot(*along(saved, "particles", field), label=label, **style)
    gaps.legend(frameon=False, fontsize="small")
    size = fermions.shape[1]
    shares, names = fermions / np.maximum(2 * slots_of(saved, size), 1), level_names(saved, size)
    for level in evenly_chosen(size):
        filling.plot(numbers, shares[:, level], label=names[level], **style)
    if size <= MOST_NAMED:
        filling.legend(frameon=False, fontsize="small")
    titles = ("ground energy", "separation energy E(N − 1) − E(N)", "gap", "filled share of level")
    for ax, name in zip((energy, separation, gaps, filling), titles, strict=True):
        labelled(ax, "fermions N", name).xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


@figure_of("spectrum")
def _spectrum_figure(saved: Saved, figure: Figure | None) -> Figure:
    g, energies = along(saved, "g", "energy", rank=1)
    figure, (ax,) = panels(figure, title_of(saved), 1, 1)
    lowest = np.argsort(energies[-1])[:MOST_CURVES]
    trajectories(labelled(ax, "coupling g", "energy"), g, energies[:, lowest])
    return figure
