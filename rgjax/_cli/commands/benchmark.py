"""`rgjax benchmark`."""

import jax

from rgjax import __version__, _checks
from rgjax._compare import benchmark
from rgjax._compare.workloads import JOBS
from rgjax._errors import InputError, SolveError
from rgjax._numerics.placement import usable_cores

_ROW = "{:<14}{:<5}{:>8}{:>15}{:>15}{:>7}  {}"


def run_benchmark(jobs: list[str], spectra: int, seconds: float) -> None:
    names = [_checks.choice("a job", name, tuple(JOBS)) for name in jobs or JOBS]
    if spectra < 1:
        raise InputError(f"--spectra must be at least 1, not {spectra}")
    if not 0 < seconds <= 86400:
        raise InputError(f"--seconds must be above 0 and at most 86400, not {seconds:g}")
    device = jax.devices()[0]
    print(f"rgjax {__version__}, JAX {jax.__version__}\nhost: {usable_cores()} core(s)")
    if device.platform == "cpu":
        sides = ["host"]
        print("JAX sees no GPU; for an NVIDIA card, install rgjax's extra cuda13 or cuda")
    else:
        sides = ["host", "GPU"]
        print(f"GPU: {device.device_kind}")
    titles = "job", "on", "spectra", "first call, s", "µs a spectrum", "gain", "check"
    print(_ROW.format(*titles), flush=True)
    if failed := [fault for name in names for fault in _race(name, sides, spectra, seconds)]:
        raise SolveError(f"these failed: {', '.join(failed)}")


def _race(name: str, sides: list[str], spectra: int, seconds: float) -> list[str]:
    """Print a row for each side, and return those that failed."""
    host, failed = None, []
    for side in sides:
        cells, verdict = ["", "", "", ""], "passed"
        try:
            timing = benchmark.timed(name, spectra, side == "host", seconds)
            gain = f"{host.seconds_each / timing.seconds_each:.2f}" if host else ""
            each = f"{1e6 * timing.seconds_each:.3f}"
            cells = [str(timing.spectra), f"{timing.first_seconds:.1f}", each, gain]
            benchmark.check(name, spectra, timing, host)
            host = timing
        except SolveError as error:
            verdict = f"FAILED: {error}"
            failed.append(f"{name} on the {side}")
        print(_ROW.format(name, side, *cells, verdict), flush=True)
    return failed
