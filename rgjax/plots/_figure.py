"""`figure`: the figure that suits a result."""

import importlib
import pkgutil
import sys

from matplotlib.figure import Figure

from rgjax._errors import InputError
from rgjax.plots._canvas import FIGURES, Plottable, as_saved


def figure(
    result: Plottable,
    figure: Figure | None = None,
) -> Figure:
    """Draw the figure of a result, as its command does.

    Args:
        result: From a solver, or from `rgjax.load`.
        figure: An empty figure to draw on; by default, a new one.

    Examples:
        >>> import rgjax
        >>> found = rgjax.quench([0.5, 1.5, 2.5, 3.5], 0.5, pairs=2, times=[0, 1, 2])
        >>> rgjax.plots.figure(found).savefig("quench.pdf")
    """
    saved = as_saved(result)
    # A module of this package registers its figures when it is imported.
    for module in pkgutil.iter_modules(sys.modules[__package__].__path__):
        importlib.import_module(f"{__package__}.{module.name}")
    if saved.kind not in FIGURES:
        raise InputError(
            f"a result of the kind {saved.kind!r} has no figure of its own; "
            "plot its fields, or those of to_xarray()"
        )
    return FIGURES[saved.kind](saved, figure)
