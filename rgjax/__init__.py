"""Exact solver for Richardson-Gaudin models, in JAX.

Importing this package turns on JAX's 64-bit mode. The public names are those of `__init__.pyi`.
Each loads on first use, so that the command line can answer `--help` without JAX.
"""

import lazy_loader as _lazy_loader

from rgjax._precision import enable_x64 as _enable_x64
from rgjax._version import __version__ as __version__

_enable_x64()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
