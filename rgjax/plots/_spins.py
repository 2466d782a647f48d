"""The figures of the central spin model."""

import numpy as np
from matplotlib.figure import Figure

from rgjax.plots._canvas import (
    MOST_CURVES,
    Plottable,
    along,
    as_saved,
    figure_of,
    labelled,
    marker,
    panels,
    title_of,
)


@figure_of("central-spin")
def central_spin(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax central-spin`: the energy and each ⟨S^z⟩ against the field.

    Args:
        result: From `central_spin`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> figure = rgjax.plots.central_spin(rgjax.central_spin([0.5, 1.0], [1.0, 0.6], flipped=1))
    """
    saved = as_saved(result)
    field, magnetisation = along(saved, "field", "magnetisation", rank=1)
    figure, (left, right) = panels(figure, title_of(saved), 1, 2)
    labelled(left, "field B", "energy").plot(*along(saved, "field", "energy"), marker=marker(field))
    labelled(right, "field B", "⟨Sᶻ⟩")
    bath = right.plot(
        field, magnetisation[:, 1 : MOST_CURVES + 1], color="0.7", marker=marker(field)
    )
    bath[0].set_label("bath")
    right.plot(field, magnetisation[:, 0], marker=marker(field), label="central spin")
    right.legend(frameon=False)
    return figure


@figure_of("decoherence")
def decoherence(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of `rgjax decoherence`: polarisation and coherence, with their errors.

    Args:
        result: From `central_spin_dynamics`, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.central_spin_dynamics(0.0, [1.0], times=[0, 1, 2], bath=[0])
        >>> figure = rgjax.plots.decoherence(found)
    """
    saved = as_saved(result)
    figure, (left, right) = panels(figure, title_of(saved), 1, 2)
    for ax, label, field, part in (
        (left, None, "polarisation", np.real),
        (right, "modulus", "coherence", np.abs),
        (right, "real part", "coherence", np.real),
        (right, "imaginary part", "coherence", np.imag),
    ):
        times, values = along(saved, "times", field)
        values, error = part(values), along(saved, "times", f"{field}_error")[1]
        (line,) = ax.plot(times, values, label=label, marker=marker(times))
        ax.fill_between(times, values - error, values + error, fc=line.get_color(), alpha=0.2)
    right.legend(frameon=False, fontsize="small")
    labelled(left, "time t", "polarisation ⟨Sᶻ⟩")
    labelled(right, "time t", "coherence ⟨S⁺⟩")
    return figure
