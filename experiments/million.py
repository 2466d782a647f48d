"""Peak memory and time of `rgjax sweep` on 100,000 and on a million jittered picket fences.

    python experiments/million.py [--counts N ...] [--couplings G] [--scratch DIR]

A million spectra at 300 couplings take 6 GB on disk, which is freed afterwards. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = """
levels = "picket-fence:12"
pairs = 6
g = {{ start = 0.005, stop = 1.5, count = {couplings} }}
ensemble = {{ kind = "jitter", width = 0.5, count = {count} }}
"""
# The kernel reports peak memory in bytes on macOS, and in kilobytes elsewhere.
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def measure(count: int, couplings: int, scratch: Path) -> tuple[float, float, int]:
    """Return the seconds, the peak megabytes and the failed points of one whole process."""
    environment = dict(os.environ)
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        config = folder / "config.toml"
        config.write_text(CONFIG.format(count=count, couplings=couplings))
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "rgjax", "sweep", config, "--out", folder],
            env=environment | {"RGJAX_CACHE_DIR": str(scratch / "cache")},
            stdout=subprocess.DEVNULL,
        )
        usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - start
        if not (folder / "failed.csv").exists():
            sys.exit(f"the sweep of {count} spectra did not finish")
        with (folder / "failed.csv").open() as failures:
            failed = sum(1 for _ in failures) - 1
    return seconds, usage.ru_maxrss * RSS_UNIT / 2**20, failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--couplings", type=int, default=300)
    parser.add_argument("--scratch", type=Path, help="a folder on a disk, not in memory")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        # Compile first, so that every size runs from the cache.
        measure(min(4096, *options.counts), options.couplings, Path(name))
        print(f"{'spectra':>10}{'seconds':>10}{'µs each':>10}{'peak MB':>10}{'failed':>10}")
        rows = []
        for count in options.counts:
            seconds, peak, failed = measure(count, options.couplings, Path(name))
            each = 1e6 * seconds / count
            print(f"{count:10}{seconds:10.1f}{each:10.1f}{peak:10.0f}{failed:10}", flush=True)
            rows.append((count, seconds, peak))
    spectra, duration, memory = (
        last / first for first, last in zip(rows[0], rows[-1], strict=True)
    )
    print(f"{spectra:g} times the spectra: {duration:.2f} times the time, {memory:.2f} the memory")


if __name__ == "__main__":
    main()
