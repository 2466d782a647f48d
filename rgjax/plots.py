"""Plots of results. Each function draws on `ax`, or on a new figure, and returns the axes.

A result is what `solve` or `thermal` returned for an array of couplings or temperatures, or what
`load` read. A failed point leaves a gap.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rgjax._errors import InputError

__all__ = [
    "descent",
    "energy",
    "imaginary_parts",
    "landscape",
    "level_scheme",
    "real_parts",
    "roots",
    "spread",
    "thermal",
]

_LEGEND_ENTRIES = 8
_THERMAL_LABELS = {
    "energy": "energy ⟨E⟩",
    "heat_capacity": "heat capacity C",
    "entropy": "entropy S",
    "free_energy": "free energy F",
    "pairing_energy": "pairing energy ⟨E(g)⟩ − ⟨E(0)⟩",
}
# LaTeX cannot set the Greek letters and brackets of these labels.
_without_latex = matplotlib.rc_context({"text.usetex": False})


@_without_latex
def real_parts(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the real part of each rapidity against g."""
    g, rapidities = _along_g(result, "rapidities", rank=1)
    return _trajectories(_axes(ax, "coupling g", "Re E"), g, rapidities.real)


@_without_latex
def imaginary_parts(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the imaginary part of each rapidity against g."""
    g, rapidities = _along_g(result, "rapidities", rank=1)
    return _trajectories(_axes(ax, "coupling g", "Im E"), g, rapidities.imag)


@_without_latex
def roots(result: Any, ax: Axes | None = None, *, levels: ArrayLike | None = None) -> Axes:
    """Draw the rapidities' paths in the complex plane, with dots at the strongest coupling.

    Given the single-particle `levels`, also mark the poles at twice their energies.
    """
    g, rapidities = _along_g(result, "rapidities", rank=1)
    ax = _axes(ax, "Re E", "Im E")
    colours = _colours(rapidities.shape[1])
    for path, colour in zip(rapidities.T, colours, strict=True):
        ax.plot(path.real, path.imag, color=colour, linewidth=0.8)
    solved = np.isfinite(rapidities).all(axis=1)
    strongest = np.argmax(np.where(solved, np.abs(g), -1))
    last = rapidities[strongest]
    ax.scatter(last.real, last.imag, s=18, c=colours, zorder=3, label=f"g = {g[strongest]:g}")
    if levels is not None:
        poles = 2 * np.asarray(levels)
        ax.plot(poles, np.zeros_like(poles), "k|", markersize=7, label="levels 2ε")
    # Above the frame, where it can hide no root.
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handletextpad=0,
    )
    return ax


@_without_latex
def energy(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the energy against g."""
    g, values = _along_g(result, "energy", rank=0)
    return _trajectories(_axes(ax, "coupling g", "energy"), g, values[:, None])


@_without_latex
def level_scheme(result: Any, ax: Axes | None = None, *, excitation: bool = True) -> Axes:
    """Draw the states from `lowest` against g, coloured by their number of unpaired fermions.

    A curve follows one state for as long as it is among the lowest. With `excitation`, energies
    count from the ground state's.
    """
    g, energies = _along_g(result, "energy", rank=1)
    blocked, states = (_along_g(result, name, rank=2)[1] for name in ("blocked", "states"))
    ax = _axes(ax, "coupling g", "excitation energy" if excitation else "energy")
    labels = np.concatenate([blocked, states], axis=-1).reshape(energies.size, -1)
    distinct, curve_of = np.unique(labels, axis=0, return_inverse=True)
    curves = np.full((len(distinct), len(g)), np.nan)
    shown = energies - energies[:, :1] * excitation
    curves[curve_of.reshape(energies.shape), np.arange(len(g))[:, None]] = shown
    seniority = distinct[:, : blocked.shape[-1]].sum(axis=1)
    kinds = np.unique(seniority)
    for kind, colour in zip(kinds, _colours(len(kinds)), strict=True):
        lines = ax.plot(
            g, curves[seniority == kind].T, color=colour, linewidth=1, marker=_marker(g)
        )
        lines[0].set_label(f"seniority {kind}")
    ax.legend(frameon=False, fontsize="small")
    return ax


@_without_latex
def thermal(
    temperature: ArrayLike,
    result: Any,
    ax: Axes | None = None,
    *,
    quantity: str = "heat_capacity",
    g: ArrayLike | None = None,
) -> Axes:
    """Draw one field of a thermal result against temperature.

    A result for several couplings gives a curve for each, labelled by `g` or the result's own.
    """
    if quantity not in _THERMAL_LABELS:
        raise InputError(f"quantity must be one of {', '.join(_THERMAL_LABELS)}, not {quantity!r}")
    temperature = np.atleast_1d(np.asarray(temperature))
    rising = np.argsort(temperature)
    curves = np.asarray(getattr(result, quantity))
    if curves.shape[-1:] != temperature.shape and (curves.ndim or temperature.size > 1):
        raise InputError(
            f"{quantity} has the shape {curves.shape}, for {temperature.size} temperature(s)"
        )
    curves = curves.reshape(-1, len(temperature))
    ax = _axes(ax, "temperature T", _THERMAL_LABELS[quantity])
    _trajectories(ax, temperature[rising], curves.T[rising])
    g = getattr(result, "g", None) if g is None else g
    if g is not None and len(curves) > 1:
        labelled = list(zip(ax.lines[-len(curves) :], np.asarray(g), strict=True))
        for line, coupling in labelled[:: -(-len(curves) // _LEGEND_ENTRIES)]:
            line.set_label(f"g = {coupling:g}")
        ax.legend(frameon=False)
    return ax


@_without_latex
def descent(result: Any, ax: Axes | None = None, *, point: int = -1) -> Axes:
    """Draw the loss of a Yang–Yang minimisation; `point` picks one of several couplings.

    The loss jumps up between rounds, where the coupling or the soft core moves on.
    """
    history = getattr(result, "history", result)
    if not hasattr(history, "loss"):
        raise InputError("this result holds no descent; only a Yang–Yang minimisation has one")
    ends, before, after = (
        np.atleast_2d(getattr(history, name))[point] for name in ("iteration", "first_loss", "loss")
    )
    starts = np.concatenate([[0], ends[:-1]])
    ax = _axes(ax, "optimiser step", "loss ½‖∇W‖²")
    steps, losses = np.ravel([starts, ends], order="F"), np.ravel([before, after], order="F")
    ax.plot(steps, losses, linewidth=0.6, color="0.75")
    ax.plot(ends, after, ".", markersize=3, label="end of a round")
    ax.legend(loc="lower center", frameon=False, fontsize="small")
    if np.any(losses > 0):
        ax.set_yscale("log", nonpositive="mask")
    return ax


@_without_latex
def landscape(result: Any, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw `yang_yang.landscape`: for each core, the loss over one root's plane and the descent."""
    if not hasattr(result, "plane"):
        raise InputError("this result holds no landscape; get one from yang_yang.landscape")
    plane, loss, roots = (np.asarray(x) for x in (result.plane, result.loss, result.rapidities))
    if axes is None:
        from matplotlib import pyplot

        size = (3.8 * len(loss) + 1, 4.2)
        axes = pyplot.subplots(1, len(loss), figsize=size, layout="constrained", squeeze=False)[1][
            0
        ]
    if len(axes) != len(loss):
        raise InputError(f"axes must hold {len(loss)}, one for each core, not {len(axes)}")
    heights = np.log10(np.maximum(loss, np.finfo(float).tiny))
    low, high = np.nanpercentile(heights, [0.1, 99.5])
    contours, own = np.linspace(low, high, 25), int(result.root)
    for ax, height, path, core in zip(
        axes, heights, np.asarray(result.path), result.cores, strict=True
    ):
        filled = ax.contourf(
            plane.real, plane.imag, height, contours, cmap="viridis", extend="both"
        )
        ax.plot(path.real, path.imag, color="white", linewidth=1.2, label="descent")
        marks = (
            (np.asarray(result.poles) + 0j, "k|", "levels 2ε"),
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


@_without_latex
def spread(g: ArrayLike, mean: ArrayLike, deviation: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw an ensemble's mean energy against g, in a band of one standard deviation."""
    rising = np.argsort(np.asarray(g))
    g, mean, deviation = (np.asarray(values)[rising] for values in (g, mean, deviation))
    ax = _axes(ax, "coupling g", "energy")
    ax.plot(g, mean, marker=_marker(g), label="mean")
    ax.fill_between(g, mean - deviation, mean + deviation, alpha=0.3, label="± standard deviation")
    ax.legend(loc="best", frameon=False)
    return ax


def _along_g(result: Any, field: str, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return g in rising order, and the field, which has `rank` axes of its own, to match."""
    values = getattr(result, field, None)
    if values is None:
        raise InputError(f"this result holds no {field}; ask for them when you solve")
    if getattr(result, "g", None) is None:
        raise InputError("this result holds no couplings g to plot against")
    g, values = np.asarray(result.g), np.asarray(values)
    if g.ndim > 1 or values.ndim != g.ndim + rank:
        raise InputError(f"plot one spectrum at a time; {field} has the shape {values.shape}")
    if np.iscomplexobj(values):
        # The imaginary part of NaN + 0i would be drawn as a zero.
        values = np.where(np.isnan(values), complex(np.nan, np.nan), values)
    if g.ndim == 0:
        return g[None], values[None]
    rising = np.argsort(g)
    return g[rising], values[rising]


def _trajectories(ax: Axes, g: np.ndarray, values: np.ndarray) -> Axes:
    for curve, colour in zip(values.T, _colours(values.shape[1]), strict=True):
        ax.plot(g, curve, color=colour, linewidth=1.2, marker=_marker(g))
    return ax


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        # The command line passes its own axes, and so never pays for pyplot.
        from matplotlib import pyplot

        ax = pyplot.subplots()[1]
    ax.set_xlabel(xlabel, usetex=False)
    ax.set_ylabel(ylabel, usetex=False)
    return ax


def _colours(count: int) -> np.ndarray:
    if count <= 10:
        return matplotlib.colormaps["tab10"](np.arange(count))
    return matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count))


def _marker(points: np.ndarray) -> str:
    return "." if len(points) < 20 else ""
