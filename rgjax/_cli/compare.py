"""`rgjax compare`."""

from pathlib import Path

from rgjax._cli.compare_config import CompareConfig
from rgjax._cli.figures import save_figure
from rgjax._cli.output import output_folder
from rgjax._cli.progress import progress_bar
from rgjax._compare import figures
from rgjax._compare.interface import compare
from rgjax._compare.trials import Trial
from rgjax._errors import InputError
from rgjax._files.configs import read_config
from rgjax._runtime.atomic import write_csv, write_text

TRIALS, SUMMARY, BY_SIZE, OUTCOMES, BY_WORK = FILES = (
    "trials.csv",
    "summary.md",
    "by-size.png",
    "outcomes.png",
    "by-work.png",
)


def run_comparison(config_path: Path, out_dir: Path | None, overwrite: bool) -> None:
    """Write the comparison and print its summary. A strategy that fails is a result, no error."""
    config = read_config(config_path, CompareConfig)
    try:
        config.check()
    except InputError as error:
        raise InputError(f"{config_path}: {error}") from None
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
    with output_folder(out_dir, config_path.stem, FILES, overwrite) as folder:
        print(f"{len(config.strategies)} strategies on {count} problems", flush=True)
        with progress_bar("trials") as report:
            found = compare(problems, config.strategies, tolerance=tolerance, progress=report)
        write_csv(folder / TRIALS, Trial._fields, found.trials)
        write_text(folder / SUMMARY, str(found))
        save_figure(folder / BY_SIZE, lambda: figures.by_size(title, found.rows, tolerance))
        save_figure(folder / OUTCOMES, lambda: figures.outcomes(title, found.trials))
        save_figure(folder / BY_WORK, lambda: figures.by_work(title, found.trials, tolerance))
    print(f"{found}wrote {', '.join(FILES)} in {folder}")
