"""`rgjax decoherence`."""

import os
from pathlib import Path

import rgjax
from rgjax._cli import runner
from rgjax._cli.commands.central_spin import read_couplings
from rgjax._cli.config import DecoherenceConfig, grid_points
from rgjax._cli.output import require_ok
from rgjax._cli.runner import Columns, Destination
from rgjax._files.configs import read_config
from rgjax._results.base import stored
from rgjax._results.saved import Saved
from rgjax._runtime.reports import Report
from rgjax._status import Status


def run_config(path: Path, destination: Destination) -> None:
    config = read_config(path, DecoherenceConfig)
    given, times = config.couplings, grid_points("times", config.times)
    couplings = (
        read_couplings(path.parent / os.path.expanduser(given)) if isinstance(given, str) else given
    )

    def solve(progress: Report) -> Saved:
        options = {key: getattr(config, key) for key in ("spins", "bath", "samples", "seed")}
        result = rgjax.central_spin_dynamics(
            config.field, couplings, times, progress=progress, throw=False, **options
        )
        return stored(result, title=config.title)

    bath = "at infinite temperature" if config.bath is None else f"{sum(config.bath)} up"
    intro = f"{len(couplings)} bath spins, {bath}, in a field of {config.field:g}"
    saved = runner.run(
        path.stem,
        destination,
        intro=intro,
        solve=solve,
        columns=_columns,
        report=_report,
        unit="steps",
    )
    require_ok(saved.status, Status.NOT_CONVERGED, "try more samples")


def _columns(saved: Saved) -> Columns:
    return {
        "time": saved.times,
        "polarisation": saved.polarisation,
        "polarisation_error": saved.polarisation_error,
        "coherence_re": saved.coherence.real,
        "coherence_im": saved.coherence.imag,
        "coherence_error": saved.coherence_error,
    }


def _report(saved: Saved) -> None:
    print(f"sampled {saved.samples} eigenstates" if saved.samples else "summed all eigenstates")
    print(
        f"t = {saved.times[-1]:.10g}: polarisation = {saved.polarisation[-1]:.7f} "
        f"± {saved.polarisation_error[-1]:.1e}"
    )
