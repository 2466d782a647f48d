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

if not _TYPE_CHECKING:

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
