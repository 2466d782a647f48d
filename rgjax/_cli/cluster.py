"""Several processes that share one sweep's folder: through `jax.distributed`, or as shards."""

import contextlib
import dataclasses
import os
import re
import signal
from collections.abc import Iterator
from pathlib import Path

from rgjax._errors import InputError

_LOOPBACK = re.compile(r"(localhost|127\.[\d.]+|\[::1\]):\d+")
# The variables that hold a task's number on its node, and how many tasks a node has.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("MPI_LOCALRANKID", "MPI_LOCALNRANKS"),
    ("SLURM_LOCALID", "SLURM_STEP_TASKS_PER_NODE"),
)
_SCHEDULED = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID")
_DEVICE_FILES = Path("/dev")
# A process that finishes early waits this long for the slowest.
_PATIENCE_SECONDS = 7 * 24 * 3600


def _gpu_count() -> int:
    """Those that this process can see; 0 if unknown. To ask JAX would claim them all."""
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"):
        if name in os.environ:
            return len(list(filter(None, os.environ[name].split(","))))
    return len(list(_DEVICE_FILES.glob("nvidia[0-9]*")))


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

    def _on_node(self) -> tuple[int, int] | None:
        """This task's number among those that share its node, and at most how many they are."""
        for place, tasks in _LAUNCHERS:
            if os.getenv(place, "").isdecimal() and tasks in os.environ:
                # SLURM lists the count of each node, as in 4(x2),3.
                counts = re.findall(r"(?:^|,)(\d+)", os.environ[tasks])
                most = max(map(int, counts), default=1)
                if most > 1 or self.is_shard:
                    return (int(os.environ[place]), most) if most > 1 else None
        # A scheduler gives each job of an array its own GPUs. Other shards may all be on this node.
        unscheduled = self.is_shard and not any(name in os.environ for name in _SCHEDULED)
        together = unscheduled or (self.size > 1 and _LOOPBACK.fullmatch(self.coordinator or ""))
        return (self.rank, self.size) if together else None

    def claim_gpu(self) -> list[int] | None:
        """One for each of the tasks that share a node; None leaves a task all that it can see."""
        on_node, gpus = self._on_node(), _gpu_count()
        if on_node is None or "JAX_LOCAL_DEVICE_IDS" in os.environ:
            return None
        place, tasks = on_node
        if 0 < gpus < tasks:
            # JAX would take three quarters of a GPU at once, and leave the next task too little.
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        return [place % gpus if gpus else place]

    def _see_only_own_gpus(self) -> None:
        """What `jax.distributed` does for its processes, for a shard."""
        own = self.claim_gpu()
        chosen = str(own[0]) if own and _gpu_count() else os.getenv("JAX_LOCAL_DEVICE_IDS")
        if chosen:
            import jax

            for platform in ("cuda", "rocm"):
                jax.config.update(f"jax_{platform}_visible_devices", chosen)

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """Meet the other processes on entry, and wait for them all on leaving."""
        if self.coordinator is None:
            if self.is_shard:
                self._see_only_own_gpus()
            yield
            return
        import jax

        # Spectra are independent, so no array crosses between processes.
        jax.config.update("jax_cpu_collectives_implementation", None)
        on_termination = signal.getsignal(signal.SIGTERM)
        jax.distributed.initialize(
            self.coordinator,
            self.size,
            self.rank,
            local_device_ids=self.claim_gpu(),
            cluster_detection_method="deactivate",
            # JAX would listen on every interface, and it has no authentication.
            coordinator_bind_address=self.coordinator,
            shutdown_timeout_seconds=_PATIENCE_SECONDS,
        )
        # JAX now swallows SIGTERM to await a checkpoint, but stopping at any moment is safe here.
        signal.signal(signal.SIGTERM, on_termination)
        # Each process publishes its devices here; one with no work must not leave others waiting.
        jax.local_devices()
        yield
        jax.distributed.shutdown()
