"""JAX's 64-bit mode: switched on at import, checked at every call."""

import os
import sys


def enable_x64() -> None:
    """Turn on 64-bit mode without paying for the import of JAX."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def require_x64() -> None:
    import jax

    if jax.dtypes.canonicalize_dtype(float) != "float64":
        raise RuntimeError(
            "rgjax needs JAX's 64-bit mode, which is switched off; "
            'call jax.config.update("jax_enable_x64", True)'
        )
