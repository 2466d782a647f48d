"""`rgjax quench`."""

from pathlib import Path

from rgjax._cli import figures
from rgjax._cli.config import QuenchConfig, grid_points
from rgjax._cli.examples import find_config
from rgjax._cli.model import build_model
from rgjax._cli.output import RESULT_FILES, output_folder, write_results
from rgjax._cli.progress import progress_bar
from rgjax._errors import SolveError
from rgjax._files.configs import read_config
from rgjax._files.results import Saved
from rgjax._labelled import arrays_of
from rgjax._status import Status


def run_quench(name: str, out: Path | None, overwrite: bool) -> None:
    path = find_config(name)
    config = read_config(path, QuenchConfig)
    model = build_model(config, path.parent)
    model.require_rational("a quench")
    pairs, times = model.pairs(config.pairs), grid_points("times", config.times)
    keys = ("initial_g", "tolerance", "max_states", "occupations")
    options = {key: getattr(config, key) for key in keys}
    with output_folder(out, path.stem, RESULT_FILES, overwrite) as folder:
        print(model.describe(f"{pairs} pairs"), flush=True)
        from rgjax._dynamics.quench import quench

        with progress_bar():
            result = quench(
                model.levels,
                config.g,
                pairs,
                times,
                initial_state=model.state,
                degeneracy=model.degeneracy,
                blocked=model.blocked,
                progress=False,
                throw=False,
                **options,
            )
        inputs = {"title": config.title, **model.inputs(), "pairs": pairs, "g": config.g, **options}
        saved = Saved("quench", inputs, arrays_of(result))
        names = {"time": "times", "echo": "echo", "pairing": "pairing", "occupation": "occupations"}
        columns = {column: saved.arrays[x] for column, x in names.items() if x in saved.arrays}
        write_results(folder, saved, columns, lambda: figures.quench(saved))
    print(
        f"g = {config.initial_g:.10g} to {config.g:.10g}: {len(saved.work):,} eigenstates, "
        f"which miss a weight of {saved.missing_weight:.1e}"
    )
    print(f"t = {times[-1]:.10g}: echo = {saved.echo[-1]:.7f}")
    print(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    if not saved.ok:
        status = Status(int(saved.status))
        remedy = "; raise max_states or the tolerance" if status == Status.WEIGHT_MISSING else ""
        raise SolveError(status.message + remedy)
