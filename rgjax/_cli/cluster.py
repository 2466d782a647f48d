"""Several processes that share one sweep through `jax.distributed` and a common folder."""

import contextlib
import dataclasses
import re
import signal
from collections.abc import Iterator

from rgjax._errors import InputError

_LOOPBACK = re.compile(r"(localhost|127\.[\d.]+|\[::1\]):\d+")
# A process that finishes early waits this long for the slowest.
_PATIENCE_SECONDS = 7 * 24 * 3600


@dataclasses.dataclass(frozen=True)
class Cluster:
    coordinator: str | None = None
    size: int = 1
    rank: int = 0

    @classmethod
    def from_flags(cls, coordinator: str | None, size: int | None, rank: int | None) -> "Cluster":
        if coordinator is None and size is None and rank is None:
            return cls()
        if coordinator is None or size is None or rank is None:
            raise InputError("--coordinator, --processes and --process-id go together")
        address = re.fullmatch(r"\S+:(\d{1,5})", coordinator)
        if address is None or not 0 < int(address[1]) < 2**16:
            raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
        if not 0 <= rank < size:
            raise InputError(f"--process-id must be below --processes ({size}), and at least 0")
        return cls(coordinator, size, rank)

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Meet the other processes on entry, and wait for them all on leaving."""
        if self.coordinator is None:
            yield
            return
        import jax

        # Spectra are independent, so no array crosses between processes.
        jax.config.update("jax_cpu_collectives_implementation", None)
        jax.distributed.initialize(
            self.coordinator,
            self.size,
            self.rank,
            cluster_detection_method="deactivate",
            # JAX would listen on every interface, even for a run within one machine.
            coordinator_bind_address=(
                self.coordinator if _LOOPBACK.fullmatch(self.coordinator) else None
            ),
            shutdown_timeout_seconds=_PATIENCE_SECONDS,
        )
        # JAX now swallows SIGTERM to await a checkpoint, but stopping at any moment is safe here.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # Each process publishes its devices here; one with no work must not leave others waiting.
        jax.local_devices()
        yield
        jax.distributed.shutdown()
