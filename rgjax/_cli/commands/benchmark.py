"""`rgjax benchmark`."""

import jax

from rgjax import __version__
from rgjax._compare import benchmark
from rgjax._errors import InputError, SolveError
from rgjax._numerics.placement import usable_cores
from rgjax._runtime.reports import progress_bar


def run_benchmark(spectra: int) -> None:
    if spectra < 1:
        raise InputError(f"--spectra must be at least 1, not {spectra}")
    devices = benchmark.platforms()
    print(f"rgjax {__version__}, JAX {jax.__version__}, {usable_cores()} core(s)")
    for platform, own in devices.items():
        print(f"{platform}: {len(own)} × {own[0].device_kind}", flush=True)
    if list(devices) == ["cpu"]:
        print("JAX sees no GPU; for an NVIDIA card, install rgjax's extra cuda13 or cuda")

    rows = []
    with progress_bar("workloads") as report:
        for done, name in enumerate(benchmark.WORKLOADS):
            report(done, len(benchmark.WORKLOADS))
            rows.append(list(benchmark.measure(name, spectra, devices)))

    titles = ("first call, s", "µs a spectrum", "check")
    header = ["workload", "spectra", *(f"{p} {title}" for p in devices for title in titles)]
    table = [header, *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    for timing in (timing for row in rows for timing in row if not timing.passed):
        raise SolveError(
            f"{timing.workload} on the {timing.platform}: {timing.share_ok:.2%} of points are ok, "
            f"and the worst error is {timing.error:.2g} times the promised accuracy"
        )


def _cells(timings: list[benchmark.Timing]) -> list[str]:
    cells = [timings[0].workload, str(timings[0].spectra)]
    for timing in timings:
        each = 1e6 * timing.warm_seconds / timing.spectra
        verdict = "passed" if timing.passed else "FAILED"
        cells += [f"{timing.first_seconds:.1f}", f"{each:.1f}", verdict]
    return cells
