"""Plots of results, live or from `rgjax.load`. A failed point leaves a gap.

`figure(result)` draws what the matching command writes. The functions that take a `figure` draw one
such figure each. Those that take `ax` draw a single panel, and return its axes.
"""

from rgjax.plots._comparison import comparison, error_against_work, outcomes
from rgjax.plots._correlations import correlations
from rgjax.plots._eigenstate import (
    eigenstate,
    eigenstates,
    energy,
    imaginary_parts,
    real_parts,
    roots,
)
from rgjax.plots._ensemble import ensemble, spread
from rgjax.plots._figure import figure
from rgjax.plots._level_density import level_densities, level_density
from rgjax.plots._lowest import chain, level_scheme, scheme, staggering
from rgjax.plots._quench import quench, work_distribution
from rgjax.plots._spins import central_spin, decoherence
from rgjax.plots._thermal import thermal, thermodynamics
from rgjax.plots._tunnelling import density_of_states, spectroscopic_factors, tunnelling
from rgjax.plots._variational import variational, variational_chain
from rgjax.plots._yang_yang import descent, landscape

__all__ = [
    "central_spin",
    "chain",
    "comparison",
    "correlations",
    "decoherence",
    "density_of_states",
    "descent",
    "eigenstate",
    "eigenstates",
    "energy",
    "ensemble",
    "error_against_work",
    "figure",
    "imaginary_parts",
    "landscape",
    "level_densities",
    "level_density",
    "level_scheme",
    "outcomes",
    "quench",
    "real_parts",
    "roots",
    "scheme",
    "spectroscopic_factors",
    "spread",
    "staggering",
    "thermal",
    "thermodynamics",
    "tunnelling",
    "variational",
    "variational_chain",
    "work_distribution",
]
