"""`rgjax compare`."""

import functools
from pathlib import Path

from rgjax._cli.compare_config import CompareConfig
from rgjax._cli.out_folder import output_folder
from rgjax._cli.output import save_figure
from rgjax._cli.runner import Destination
from rgjax._compare.interface import compare
from rgjax._errors import InputError
from rgjax._files.configs import read_config
from rgjax._results.base import stored
from rgjax._results.saved import RESULT_NAME, save
from rgjax._results.trials import Trial
from rgjax._runtime.atomic import write_csv, write_text
from rgjax._runtime.reports import progress_bar
from rgjax.plots._comparison import by_work, comparison, outcomes

TRIALS, SUMMARY = "trials.csv", "summary.md"
_FIGURES = {"by-size.png": comparison, "outcomes.png": outcomes, "by-work.png": by_work}
FILES = (TRIALS, SUMMARY, *_FIGURES, RESULT_NAME)


def run_config(path: Path, destination: Destination) -> None:
    """Write the comparison and print its summary. A strategy that fails is a result, no error."""
    config = read_config(path, CompareConfig)
    try:
        config.check()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    problems = [
        {
            "name": preset,
            "levels": config.levels(preset, pairs),
            "g": config.couplings,
            "pairs": pairs,
        }
        for pairs in config.pairs
        for preset in config.presets
    ]
    title, tolerance, count = config.title, config.tolerance, len(problems) * len(config.couplings)
    with output_folder(destination.out, path.stem, FILES, destination.overwrite) as folder:
        print(f"{len(config.strategies)} strategies on {count} problems", flush=True)
        with progress_bar("trials") as report:
            found = compare(problems, config.strategies, tolerance=tolerance, progress=report)
        write_csv(folder / TRIALS, Trial._fields, found.trials)
        write_text(folder / SUMMARY, str(found))
        save(folder / RESULT_NAME, saved := stored(found, title=title))
        for name, draw in _FIGURES.items():
            save_figure(folder / name, functools.partial(draw, saved))
    print(f"{found}wrote {', '.join(FILES)} in {folder}")
