"""What all plots share: axes, colours, panels, and the figure of each kind of result."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rgjax._errors import InputError
from rgjax._results.base import Result, stored
from rgjax._results.saved import Saved

Plottable: TypeAlias = Result | Saved
Drawing = TypeVar("Drawing", bound=Callable[..., Any])

MOST_CURVES, MOST_NAMED = 100, 8
# These are in inches. Fixed margins halve the time to draw, since an automatic layout draws twice.
_PANEL_WIDTH, _PANEL_HEIGHT, _LEFT, _BOTTOM, _TITLE = 4.45, 3.7, 1.05, 0.6, 0.35

FIGURES: dict[str, Callable[[Plottable, Figure | None], Figure]] = {}


def without_latex(function: Drawing) -> Drawing:
    """LaTeX, which a user's matplotlibrc may ask for, cannot set our Greek letters and brackets."""
    return cast(Drawing, matplotlib.rc_context({"text.usetex": False})(function))


def figure_of(kind: str) -> Callable[[Drawing], Drawing]:
    """Make a function of (result, figure) the one that `plots.figure` calls for that kind."""

    def register(draw: Drawing) -> Drawing:
        @without_latex
        @functools.wraps(draw)
        def checked(result: Plottable, figure: Figure | None = None) -> Figure:
            saved = as_saved(result)
            require_kind(saved, kind, draw.__name__)
            return draw(saved, figure)

        FIGURES[kind] = checked
        return cast(Drawing, checked)

    return register


def require_kind(saved: Saved, kind: str, plot: str) -> None:
    if saved.kind != kind:
        raise InputError(
            f"plots.{plot} cannot draw a result of the kind {saved.kind!r}; "
            "plots.figure chooses the figure that suits it"
        )


def as_saved(result: Plottable) -> Saved:
    if not isinstance(result, Result | Saved):
        raise InputError(f"give a solver's result or one from rgjax.load, not {result!r:.60}")
    return stored(result) if isinstance(result, Result) else result


def argument(saved: Saved, name: str) -> np.ndarray | None:
    """The grid or other argument of that name; None if the result does not know it."""
    value = saved.arrays.get(name, saved.inputs.get(name))
    return None if value is None else np.asarray(value)


def along(saved: Saved, grid: str, field: str, rank: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The grid in rising order, and to match it the field, which has `rank` axes of its own."""
    values, points = saved.arrays.get(field), argument(saved, grid)
    if values is None:
        remedy = "solve with rapidities=True" if field == "rapidities" else "try plots.figure"
        raise InputError(f"this result holds no {field}; {remedy}")
    if points is None:
        name = "couplings g" if grid == "g" else grid
        raise InputError(f"this result holds no {name} to plot against; solve it outside jit")
    if points.ndim > 1 or values.ndim != points.ndim + rank:
        shape = ", ".join(map("{}: {}".format, saved.axes[field], values.shape))
        raise InputError(
            f"this plot is for one spectrum, with only {grid} varied, but {field} has the shape "
            f"[{shape}]; try plots.figure, or select from to_xarray()"
        )
    if np.iscomplexobj(values):
        # The imaginary part of NaN + 0i would be drawn as a zero.
        values = np.where(np.isnan(values), complex(np.nan, np.nan), values)
    if points.ndim == 0:
        return points[None], values[None]
    rising = np.argsort(points)
    return points[rising], values[rising]


def trajectories(ax: Axes, points: np.ndarray, values: np.ndarray) -> Axes:
    for curve, colour in zip(values.T, colours(values.shape[1]), strict=True):
        ax.plot(points, curve, color=colour, linewidth=1.2, marker=marker(points))
    return ax


def error_band(ax: Axes, line: Line2D, error: np.ndarray, ok: np.ndarray) -> None:
    """Shade two standard errors around a curve, and cross its points whose errors are in doubt."""
    points, values = map(np.asarray, line.get_data())
    band = values - 2 * error, values + 2 * error
    ax.fill_between(points, *band, color=line.get_color(), alpha=0.3, linewidth=0)
    if not ok.all():
        ax.scatter(points[~ok], values[~ok], marker="x", color=line.get_color())


def legend_above(ax: Axes, **style: float | str) -> None:
    """Above the frame, where it can hide no point."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False, **style)


def empty_figure(figure: Figure | None = None) -> Figure:
    """The caller's, or else a new one. The command line brings its own, and so skips pyplot."""
    if figure is None:
        from matplotlib import pyplot

        return pyplot.figure()
    if not isinstance(figure, Figure):
        raise InputError(
            f"this plot has several panels, so it takes a Figure or nothing, not {figure!r:.40}; "
            "save the figure that it returns with .savefig"
        )
    return figure


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = empty_figure().add_subplot() if ax is None else ax
    ax.set_xlabel(xlabel, usetex=False)
    ax.set_ylabel(ylabel, usetex=False)
    return ax


def panels(figure: Figure | None, title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Size the figure, or a new one, for a grid of panels. They are listed row by row."""
    figure = empty_figure(figure)
    width, height = columns * _PANEL_WIDTH, rows * _PANEL_HEIGHT + _TITLE * bool(title)
    figure.set_size_inches(width, height)
    figure.set_layout_engine("none")
    # A user's title is text: a $ in it starts no formula.
    figure.suptitle(title, y=1 - 0.1 / height, parse_math=False, usetex=False)
    size = ((_PANEL_WIDTH - _LEFT - 0.15) / width, (_PANEL_HEIGHT - _BOTTOM - 0.3) / height)
    corners = [
        ((column * _PANEL_WIDTH + _LEFT) / width, (row * _PANEL_HEIGHT + _BOTTOM) / height)
        for row in reversed(range(rows))
        for column in range(columns)
    ]
    return figure, [figure.add_axes((*corner, *size)) for corner in corners]


def title_of(saved: Saved) -> str:
    """A command's title, or else the numbers that state the problem."""
    if "title" in saved.inputs:
        return saved.inputs["title"]
    given = {name: x for name, x in saved.inputs.items() if isinstance(x, int | float)}
    parts = [f"{len(saved.inputs['levels'])} levels"] if "levels" in saved.inputs else []
    parts += [f"{given[name]} {name}" for name in ("particles", "pairs") if name in given][:1]
    names = ("initial_g", "g", "field")
    return ", ".join(parts + [f"{x.replace('_', ' ')} = {given[x]:g}" for x in names if x in given])


def evenly_chosen(count: int) -> np.ndarray:
    """The indices of as many curves as a panel can show, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, MOST_CURVES).round().astype(int))


def colours(count: int) -> np.ndarray:
    if count <= 10:
        return matplotlib.colormaps["tab10"](np.arange(count))
    return matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count))


def marker(points: np.ndarray) -> str:
    return "." if len(points) < 20 else ""
