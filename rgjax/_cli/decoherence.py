"""`rgjax decoherence`."""

import os
from pathlib import Path

from rgjax._cli import figures
from rgjax._cli.central_spin import read_couplings
from rgjax._cli.config import DecoherenceConfig, grid_points
from rgjax._cli.examples import find_config
from rgjax._cli.output import RESULT_FILES, output_folder, write_results
from rgjax._cli.progress import progress_bar
from rgjax._errors import SolveError
from rgjax._files.configs import read_config
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of
from rgjax._status import Status


def run_decoherence(name: str, out: Path | None, overwrite: bool) -> None:
    path = find_config(name)
    config = read_config(path, DecoherenceConfig)
    couplings, times = config.couplings, grid_points("times", config.times)
    if isinstance(couplings, str):
        couplings = read_couplings(path.parent / os.path.expanduser(couplings))
    options = {key: getattr(config, key) for key in ("spins", "bath", "samples", "seed")}
    with output_folder(out, path.stem, RESULT_FILES, overwrite) as folder:
        bath = "at infinite temperature" if config.bath is None else f"{sum(config.bath)} up"
        print(f"{len(couplings)} bath spins, {bath}, in a field of {config.field:g}", flush=True)
        from rgjax._dynamics.central_spin import central_spin_dynamics

        with progress_bar("steps") as report:
            result = central_spin_dynamics(
                config.field, couplings, times, progress=report, throw=False, **options
            )
        inputs = {"title": config.title, "field": config.field, "couplings": couplings, **options}
        saved = Saved("decoherence", inputs, arrays_of(result))
        columns = {
            "time": saved.times,
            "polarisation": saved.polarisation,
            "polarisation_error": saved.polarisation_error,
            "coherence_re": saved.coherence.real,
            "coherence_im": saved.coherence.imag,
            "coherence_error": saved.coherence_error,
        }
        write_results(folder, saved, columns, lambda: figures.decoherence(saved))
    print(f"sampled {saved.samples} eigenstates" if saved.samples else "summed all eigenstates")
    print(
        f"t = {times[-1]:.10g}: polarisation = {saved.polarisation[-1]:.7f} "
        f"± {saved.polarisation_error[-1]:.1e}"
    )
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    if not saved.ok:
        status = Status(int(saved.status))
        raise SolveError(status.message + "; try more samples" * (status == Status.NOT_CONVERGED))
