"""Exact solver for Richardson-Gaudin models, in JAX.

Importing this package turns on JAX's 64-bit mode. Names load on first use, so that the command
line can answer `--help` without JAX.
"""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from rgjax._precision import enable_x64 as _enable_x64

__version__ = "0.1.0"

_SUBMODULES = ("plots", "presets", "roots", "yang_yang")
_HOMES = {
    "InputError": "_errors",
    "SolveError": "_errors",
    "Status": "_status",
    "Solution": "_solution",
    "MAX_LEVELS": "_limits",
    "MAX_PAIRS": "_limits",
    "MAX_STATES": "_limits",
    "solve": "_solvers.solve",
    "sweep": "_batch.sweep",
    "compare": "_compare.interface",
    "load": "_files.loading",
    "read_levels": "_files.loading",
    "merge_levels": "_rounding",
    "RoundingWarning": "_rounding",
    "lowest": "_observables.lowest.interface",
    "spectrum": "_observables.spectrum",
    "thermal": "_observables.thermal",
    "correlations": "_observables.correlations",
    "condensation_energy": "_observables.pairing",
    "canonical_gap": "_observables.pairing",
    "bcs": "_observables.mean_field",
    "central_spin": "_observables.spins",
    "gaudin_magnet": "_observables.spins",
    "amplitudes": "_overlaps.interface",
    "overlap": "_overlaps.interface",
    "pair_transfer": "_overlaps.interface",
    "matrix_elements": "_overlaps.interface",
    "fidelity_susceptibility": "_overlaps.interface",
    "quench": "_dynamics.quench",
    "central_spin_dynamics": "_dynamics.central_spin",
    "xxz_magnet": "_observables.xxz",
    "solve_bethe": "_solvers.general",
    "dicke": "_solvers.dicke",
    "classical_block": "_solvers.block",
}
__all__ = sorted([*_HOMES, *_SUBMODULES])

_enable_x64()

if _TYPE_CHECKING:
    from rgjax import plots as plots
    from rgjax import presets as presets
    from rgjax import roots as roots
    from rgjax import yang_yang as yang_yang
    from rgjax._batch.sweep import sweep as sweep
    from rgjax._compare.interface import compare as compare
    from rgjax._dynamics.central_spin import central_spin_dynamics as central_spin_dynamics
    from rgjax._dynamics.quench import quench as quench
    from rgjax._errors import InputError as InputError
    from rgjax._errors import SolveError as SolveError
    from rgjax._files.loading import load as load
    from rgjax._files.loading import read_levels as read_levels
    from rgjax._limits import MAX_LEVELS as MAX_LEVELS
    from rgjax._limits import MAX_PAIRS as MAX_PAIRS
    from rgjax._limits import MAX_STATES as MAX_STATES
    from rgjax._observables.correlations import correlations as correlations
    from rgjax._observables.lowest.interface import lowest as lowest
    from rgjax._observables.mean_field import bcs as bcs
    from rgjax._observables.pairing import canonical_gap as canonical_gap
    from rgjax._observables.pairing import condensation_energy as condensation_energy
    from rgjax._observables.spectrum import spectrum as spectrum
    from rgjax._observables.spins import central_spin as central_spin
    from rgjax._observables.spins import gaudin_magnet as gaudin_magnet
    from rgjax._observables.thermal import thermal as thermal
    from rgjax._observables.xxz import xxz_magnet as xxz_magnet
    from rgjax._overlaps.interface import amplitudes as amplitudes
    from rgjax._overlaps.interface import fidelity_susceptibility as fidelity_susceptibility
    from rgjax._overlaps.interface import matrix_elements as matrix_elements
    from rgjax._overlaps.interface import overlap as overlap
    from rgjax._overlaps.interface import pair_transfer as pair_transfer
    from rgjax._rounding import RoundingWarning as RoundingWarning
    from rgjax._rounding import merge_levels as merge_levels
    from rgjax._solution import Solution as Solution
    from rgjax._solvers.block import classical_block as classical_block
    from rgjax._solvers.dicke import dicke as dicke
    from rgjax._solvers.general import solve_bethe as solve_bethe
    from rgjax._solvers.solve import solve as solve
    from rgjax._status import Status as Status
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f"rgjax.{name}")
        if name in _HOMES:
            value = getattr(_importlib.import_module(f"rgjax.{_HOMES[name]}"), name)
            globals()[name] = value
            return value
        raise AttributeError(f"module 'rgjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
