"""The figures that commands write, laid out from `rgjax.plots`."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rgjax import plots
from rgjax._files.results import Saved
from rgjax._runtime.atomic import atomic_write

# In inches. Fixed margins halve the time to draw, since an automatic layout draws twice.
_PANEL_WIDTH, _PANEL_HEIGHT, _LEFT, _BOTTOM, _TITLE = 4.3, 3.7, 0.9, 0.6, 0.35
_MOST_CURVES, _MOST_NAMED = 100, 8
_MOST_POINTS, _FAINTEST_WEIGHT = 20_000, 1e-14


def eigenstate(saved: Saved) -> Figure:
    if "rapidities" not in saved.arrays or not saved.rapidities.size:
        figure, (ax,) = _panels(saved.inputs["title"], 1, 1)
        plots.energy(saved, ax)
        return figure
    minimised = "loss" in saved.arrays
    figure, axes = _panels(saved.inputs["title"], *((2, 2) if minimised else (1, 3)))
    _draw_rapidities(saved, axes)
    if minimised:
        strongest = int(np.argmax(np.abs(saved.g)))
        plots.descent(saved, axes[3], point=strongest)
        axes[3].set_title(f"descent at g = {saved.g[strongest]:g}", fontsize=10)
    return figure


def variants(title: str, results: Mapping[str, Saved]) -> Figure:
    """One row of rapidity plots for each named result."""
    figure, axes = _panels(title, len(results), 3)
    for row, (name, saved) in enumerate(results.items()):
        _draw_rapidities(saved, axes[3 * row :])
        axes[3 * row].set_title(name, loc="left", fontsize=10)
    return figure


def thermal(saved: Saved) -> Figure:
    quantities = ("heat_capacity", "pairing_energy", "entropy", "energy", "free_energy")
    figure, axes = _panels(saved.inputs["title"], 2, 3)
    axes.pop().remove()
    shown = np.unique(np.linspace(0, len(saved.g) - 1, _MOST_CURVES).round().astype(int))
    arrays = {name: saved.arrays[name][shown] for name in ("g", *quantities)}
    curves = dataclasses.replace(saved, arrays=arrays)
    for quantity, ax in zip(quantities, axes, strict=True):
        plots.thermal(saved.temperature, curves, ax, quantity=quantity)
    return figure


def ensemble(title: str, g: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> Figure:
    figure, (left, right) = _panels(title, 1, 2)
    plots.spread(g, mean, deviation, left)
    rising = np.argsort(g)
    right.plot(g[rising], deviation[rising], marker="." if len(g) < 20 else "")
    right.set(xlabel="coupling g", ylabel="standard deviation of the energy")
    return figure


def scheme(saved: Saved) -> Figure:
    figure, (left, right) = _panels(saved.inputs["title"], 1, 2)
    plots.level_scheme(saved, left, excitation=False)
    plots.level_scheme(saved, right)
    return figure


def chain(saved: Saved) -> Figure:
    figure, (energy, separation, gaps, filling) = _panels(saved.inputs["title"], 2, 2)
    numbers = saved.particles
    style: dict[str, Any] = {"marker": ".", "linewidth": 1.0}
    energy.plot(numbers, saved.energy, **style)
    separation.plot(numbers, saved.separation_energy, **style)
    gaps.plot(numbers, saved.odd_even_difference, label="odd–even difference Δ³", **style)
    gaps.plot(numbers, saved.gap, label="canonical gap", **style)
    gaps.legend(frameon=False, fontsize="small")
    states = 2 * np.array(saved.inputs["degeneracy"] or 1)
    shown = np.unique(np.linspace(0, saved.fermions.shape[1] - 1, _MOST_CURVES).round().astype(int))
    for level in shown:
        label = saved.inputs["labels"][level]
        filling.plot(numbers, (saved.fermions / states)[:, level], label=label, **style)
    if len(shown) <= _MOST_NAMED:
        filling.legend(frameon=False, fontsize="small")
    names = ("ground energy", "separation energy E(N − 1) − E(N)", "gap", "filled share of level")
    for ax, name in zip((energy, separation, gaps, filling), names, strict=True):
        ax.set(xlabel="fermions N", ylabel=name)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def correlations(saved: Saved) -> Figure:
    """At the last coupling."""
    figure, axes = _panels(f"{saved.inputs['title']}, g = {saved.g[-1]:g}", 1, 3)
    density, labels = saved.density[-1], saved.inputs["labels"]
    mean = density.sum(axis=1) / (np.sqrt(density.sum()) or 1)
    matrices = {
        "⟨bᵢ† bⱼ⟩": saved.pair[-1],
        "⟨nᵢ nⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩": density - np.outer(mean, mean),
        "⟨Sᵢ·Sⱼ⟩": saved.spin[-1],
    }
    for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
        reach = np.nan_to_num(abs(matrix)).max() or 1
        figure.colorbar(
            ax.imshow(matrix, cmap="RdBu_r", vmin=-reach, vmax=reach), ax=ax, shrink=0.8
        )
        ax.set(title=name, xlabel="level j", ylabel="level i")
        if len(labels) <= _MOST_NAMED:
            ax.set_xticks(range(len(labels)), labels, fontsize=7)
            ax.set_yticks(range(len(labels)), labels, fontsize=7)
    return figure


def central_spin(saved: Saved) -> Figure:
    figure, (left, right) = _panels(saved.inputs["title"], 1, 2)
    rising, marker = np.argsort(saved.field), "." if len(saved.field) < 20 else ""
    field, (centre, *bath) = saved.field[rising], saved.magnetisation[rising].T
    left.plot(field, saved.energy[rising], marker=marker)
    lines = right.plot(field, np.transpose(bath[:_MOST_CURVES]), color="0.7", marker=marker)
    lines[0].set_label("bath")
    right.plot(field, centre, marker=marker, label="central spin")
    right.legend(frameon=False)
    left.set(xlabel="field B", ylabel="energy")
    right.set(xlabel="field B", ylabel="⟨Sᶻ⟩")
    return figure


def quench(saved: Saved) -> Figure:
    has_occupations = "occupations" in saved.arrays
    figure, axes = _panels(saved.inputs["title"], 1 + has_occupations, 2)
    rising, marker = np.argsort(saved.times), "." if len(saved.times) < 20 else ""
    times = saved.times[rising]
    axes[0].plot(times, saved.echo[rising], marker=marker)
    axes[0].set(xlabel="time t", ylabel="echo |⟨ψ(0)|ψ(t)⟩|²")
    shown = np.flatnonzero(saved.weights > _FAINTEST_WEIGHT)[:_MOST_POINTS]
    axes[1].semilogy(saved.work[shown], saved.weights[shown], ".", markersize=3)
    axes[1].set(xlabel="work", ylabel="weight of an eigenstate")
    if has_occupations:
        axes[2].plot(times, saved.pairing[rising], marker=marker)
        axes[2].set(xlabel="time t", ylabel="pairing ⟨P†P⟩")
        order = np.argsort(saved.inputs["levels"])
        order = order[:: -(-len(order) // _MOST_CURVES)]
        axes[3].set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.95, len(order))))
        axes[3].plot(times, saved.occupations[rising][:, order], linewidth=0.9, marker=marker)
        axes[3].set(xlabel="time t", ylabel="pairs on each level (lowest is darkest)")
    return figure


def decoherence(saved: Saved) -> Figure:
    figure, (left, right) = _panels(saved.inputs["title"], 1, 2)
    rising, marker = np.argsort(saved.times), "." if len(saved.times) < 20 else ""
    curves = (
        (left, None, saved.polarisation, saved.polarisation_error),
        (right, "modulus", abs(saved.coherence), saved.coherence_error),
        (right, "real part", saved.coherence.real, saved.coherence_error),
        (right, "imaginary part", saved.coherence.imag, saved.coherence_error),
    )
    for ax, label, values, error in curves:
        times, values, error = saved.times[rising], values[rising], error[rising]
        (line,) = ax.plot(times, values, label=label, marker=marker)
        ax.fill_between(times, values - error, values + error, fc=line.get_color(), alpha=0.2)
    right.legend(frameon=False, fontsize="small")
    left.set(xlabel="time t", ylabel="polarisation ⟨Sᶻ⟩")
    right.set(xlabel="time t", ylabel="coherence ⟨S⁺⟩")
    return figure


def save_figure(path: Path, draw: Callable[[], Figure]) -> None:
    # A user's matplotlibrc may ask for LaTeX, which may be absent and cannot set our labels.
    with rc_context({"text.usetex": False}), warnings.catch_warnings():
        # A title in a script that the font lacks is no fault of the result.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw()
        with atomic_write(path) as stream:
            FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 1})


def _draw_rapidities(saved: Saved, axes: list[Axes]) -> None:
    plots.real_parts(saved, axes[0])
    plots.imaginary_parts(saved, axes[1])
    plots.roots(saved, axes[2], levels=saved.inputs["levels"])


def _panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    width, height = columns * _PANEL_WIDTH, rows * _PANEL_HEIGHT + _TITLE
    figure = Figure(figsize=(width, height), dpi=100)
    # A user's title is text: a $ in it starts no formula.
    figure.suptitle(title, y=1 - 0.1 / height, parse_math=False, usetex=False)
    size = ((_PANEL_WIDTH - _LEFT - 0.15) / width, (_PANEL_HEIGHT - _BOTTOM - 0.25) / height)
    corners = [
        ((column * _PANEL_WIDTH + _LEFT) / width, (row * _PANEL_HEIGHT + _BOTTOM) / height)
        for row in reversed(range(rows))
        for column in range(columns)
    ]
    return figure, [figure.add_axes((*corner, *size)) for corner in corners]
