"""Exact solver for Richardson-Gaudin models, in JAX.

Importing this package turns on JAX's 64-bit mode. The public names are those of `__init__.pyi`.
Each loads on first use, so that the command line can answer `--help` without JAX.
"""

import contextlib as _contextlib

import lazy_loader as _lazy_loader

from rgjax._precision import enable_x64 as _enable_x64
from rgjax._version import __version__ as __version__

# This cannot be imported once the main thread has ended. SciPy needs it, and loads only with the
# first solve, which may come from a thread that outlives the main one.
with _contextlib.suppress(RuntimeError):
    import concurrent.futures.thread as _thread_pools  # noqa: F401

_enable_x64()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
