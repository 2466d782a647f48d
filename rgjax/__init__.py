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
    "solve": "_solve",
    "sweep": "_sweep",
    "load": "_files.results",
    "spectrum": "_physics.spectrum",
    "thermal": "_physics.thermal",
    "correlations": "_physics.correlations",
    "condensation_energy": "_physics.pairing",
    "canonical_gap": "_physics.pairing",
    "bcs": "_physics.mean_field",
    "central_spin": "_physics.spins",
    "gaudin_magnet": "_physics.spins",
    "solve_bethe": "_bethe.general",
    "dicke": "_bethe.dicke",
    "classical_block": "_bethe.block",
}
__all__ = sorted([*_HOMES, *_SUBMODULES])

_enable_x64()

if _TYPE_CHECKING:
    from rgjax import plots as plots
    from rgjax import presets as presets
    from rgjax import roots as roots
    from rgjax import yang_yang as yang_yang
    from rgjax._bethe.block import classical_block as classical_block
    from rgjax._bethe.dicke import dicke as dicke
    from rgjax._bethe.general import solve_bethe as solve_bethe
    from rgjax._errors import InputError as InputError
    from rgjax._errors import SolveError as SolveError
    from rgjax._files.results import load as load
    from rgjax._limits import MAX_LEVELS as MAX_LEVELS
    from rgjax._limits import MAX_PAIRS as MAX_PAIRS
    from rgjax._limits import MAX_STATES as MAX_STATES
    from rgjax._physics.correlations import correlations as correlations
    from rgjax._physics.mean_field import bcs as bcs
    from rgjax._physics.pairing import canonical_gap as canonical_gap
    from rgjax._physics.pairing import condensation_energy as condensation_energy
    from rgjax._physics.spectrum import spectrum as spectrum
    from rgjax._physics.spins import central_spin as central_spin
    from rgjax._physics.spins import gaudin_magnet as gaudin_magnet
    from rgjax._physics.thermal import thermal as thermal
    from rgjax._solution import Solution as Solution
    from rgjax._solve import solve as solve
    from rgjax._status import Status as Status
    from rgjax._sweep import sweep as sweep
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
