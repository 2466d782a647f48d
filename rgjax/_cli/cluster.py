"""Several processes that share one sweep's folder: through `jax.distributed`, or as shards."""

import contextlib
import dataclasses
import os
import re
import signal
from collections.abc import Iterator

from rgjax._errors import InputError

_LOOPBACK = re.compile(r"(localhost|127\.[\d.]+|\[::1\]):\d+")
# The variables that hold a task's number on its node, and how many tasks a node has.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("MPI_LOCALRANKID", "MPI_LOCALNRANKS"),
    ("SLURM_LOCALID", "SLURM_STEP_TASKS_PER_NODE"),
)
# A process that finishes early waits this long for the slowest.
_PATIENCE_SECONDS = 7 * 24 * 3600


@dataclasses.dataclass(frozen=True)
class Cluster:
    coordinator: str | None = None
    size: int = 1
    rank: int = 0

    @classmethod
    def from_flags(
        cls, coordinator: str | None, size: int | None, rank: int | None, shard: str | None
    ) -> "Cluster":
        if coordinator is None and size is None and rank is None:
            return cls() if shard is None else cls._of_shard(shard)
        if shard is not None:
            raise InputError("--shard goes without --coordinator, --processes and --process-id")
        if coordinator is None or size is None or rank is None:
            raise InputError("--coordinator, --processes and --process-id go together")
        address = re.fullmatch(r"\S+:(\d{1,5})", coordinator)
        if address is None or not 0 < int(address[1]) < 2**16:
            raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
        if not 0 <= rank < size:
            raise InputError(f"--process-id must be below --processes ({size}), and at least 0")
        return cls(coordinator, size, rank)

    @classmethod
    def _of_shard(cls, shard: str) -> "Cluster":
        parts = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard)
        if parts is None or not 0 <= int(parts[1]) <= int(parts[2]) > 0:
            raise InputError(f"--shard must be I/N, with N ≥ 1 and I from 0 to N, not {shard!r}")
        # Job arrays count from 0 or from 1. With N standing for 0, either covers every share.
        return cls(None, int(parts[2]), int(parts[1]) % int(parts[2]))

    @property
    def is_shard(self) -> bool:
        return self.coordinator is None and self.size > 1

    def own_gpus(self) -> list[int] | None:
        """One for each of the tasks that share a node; None leaves a task all that it can see."""
        if "JAX_LOCAL_DEVICE_IDS" in os.environ:
            return None
        place = self._place_on_node()
        visible = os.getenv("CUDA_VISIBLE_DEVICES") or os.getenv("ROCR_VISIBLE_DEVICES")
        if place is None:
            return None
        return [place % len(visible.split(",")) if visible else place]

    def _place_on_node(self) -> int | None:
        """None for a task that has its node to itself, or whose launcher does not say."""
        for place, tasks in _LAUNCHERS:
            if os.getenv(place, "").isdecimal() and tasks in os.environ:
                alone = re.fullmatch(r"1(\(x\d+\))?", os.environ[tasks])
                if not alone:
                    return int(os.environ[place])
        return self.rank if self.size > 1 and _LOOPBACK.fullmatch(self.coordinator or "") else None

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
            local_device_ids=self.own_gpus(),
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
