"""What a long job is doing, for whoever listens: the command line does, a library call does not."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

# Called with an activity, or None when it ends, and the share of it that is done, if known.
Listener = Callable[[str | None, float | None], None]

# Not for each thread: compiled programs report from XLA's own.
_listeners: list[Listener] = []


@contextlib.contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def tell(activity: str | None, share: Any = None) -> None:
    for listener in _listeners:
        listener(activity, None if share is None else float(share))


def programs_can_tell() -> bool:
    """Whether anyone listens, and JAX has the CPU backend that its callbacks need."""
    import jax

    with contextlib.suppress(RuntimeError):
        return bool(_listeners and jax.local_devices(backend="cpu"))
    return False


def tell_from_program(activity: str, share: Any) -> None:
    import jax

    jax.debug.callback(functools.partial(tell, activity), share)
