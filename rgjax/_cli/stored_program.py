"""The Λ engine as a stored `jax.export` program.

JAX's own cache saves compiling but not tracing, which is most of what is left of a small run.
The program is `solve` itself, traced, so this module knows nothing of the engines.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from rgjax import _checks
from rgjax._cli.cache import cache_folder
from rgjax._cli.model import Model
from rgjax._files.atomic import atomic_write

_PACKAGE = Path(__file__).resolve().parents[1]
_DIGEST_SIZE = hashlib.sha256().digest_size
# Beyond these sizes the Λ engine seldom vouches for every point, and the attempt would be wasted.
_MOST_LEVELS, _MOST_LEVELS_WITH_RAPIDITIES = 256, 32


def try_lambda_engine(
    model: Model, g: np.ndarray, pairs: int, options: dict[str, Any]
) -> dict[str, np.ndarray] | None:
    """Return what `solve` would, or None unless the Λ engine vouches for every point."""
    largest = _MOST_LEVELS_WITH_RAPIDITIES if options["rapidities"] else _MOST_LEVELS
    suited = (
        options["method"] != "rapidity"
        and "imaginary_splitting" not in options
        and len(np.unique(model.levels)) == model.slots <= largest
    )
    folder = cache_folder()
    if folder is None or not suited:
        return None
    # The program sees no values, so bad ones would cost a compilation before their message.
    _checks.occupancy(_checks.level_energies(model.levels).shape, pairs, **model.counts)
    _checks.couplings(g)
    static: dict[str, Any] = options | {"pairs": pairs, "method": "lambda", "throw": False}
    arrays = {"levels": model.levels, "g": g}
    arrays |= {name: counts for name, counts in model.counts.items() if counts is not None}

    def function(arrays: dict[str, Any]) -> dict[str, jax.Array]:
        from rgjax._solvers.solve import solve

        fields = vars(solve(**arrays, **static))
        return {name: value for name, value in fields.items() if value is not None}

    try:
        program = _stored(folder / "programs" / _key(static, arrays), function, arrays)
        result = jax.device_get(program.call(arrays))
    except Exception:
        # This is only a short cut. If the fault is real, `solve` meets it next and reports it.
        return None
    return result if result["ok"].all() else None


def _key(static: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    shapes = {name: (array.shape, array.dtype.str) for name, array in arrays.items()}
    tools = jax.__version__, jaxlib.version.__version__, np.__version__, jax.default_backend()
    digest = hashlib.sha256(repr((static, shapes, tools)).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _stored(path: Path, function: Callable[..., Any], arrays: dict[str, np.ndarray]) -> Any:
    def seal(program: bytes | bytearray) -> bytes:
        """Covers the key too, so that another program under this name does not pass."""
        return hashlib.sha256(path.name.encode() + program).digest()

    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if seal(content[_DIGEST_SIZE:]) == content[:_DIGEST_SIZE]:
            return jax.export.deserialize(bytearray(content[_DIGEST_SIZE:]))
    serialised = jax.export.export(jax.jit(function))(arrays).serialize()
    with contextlib.suppress(OSError), atomic_write(path) as stream:
        stream.write(seal(serialised) + serialised)
    # Run the copy that later runs will load, so that they find it compiled.
    return jax.export.deserialize(serialised)
