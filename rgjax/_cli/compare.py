"""`rgjax compare`."""

from collections.abc import Iterator
from pathlib import Path

from rgjax._cli.compare_config import CompareConfig
from rgjax._cli.figures import save_figure
from rgjax._cli.output import output_folder
from rgjax._cli.progress import progress_bar
from rgjax._compare import figures
from rgjax._compare.reference import ground_states
from rgjax._compare.summary import as_markdown, summarise
from rgjax._compare.trials import Case, Trial, run_trials
from rgjax._errors import InputError
from rgjax._files.configs import read_config
from rgjax._precision import require_x64
from rgjax._runtime.atomic import write_csv, write_text

TRIALS, SUMMARY, BY_SIZE, OUTCOMES = FILES = (
    "trials.csv",
    "summary.md",
    "by-size.png",
    "outcomes.png",
)


def run_comparison(config_path: Path, out_dir: Path | None, overwrite: bool) -> None:
    """Write the comparison and print its summary. A strategy that fails is a result, no error."""
    require_x64()
    config = read_config(config_path, CompareConfig)
    try:
        config.check()
    except InputError as error:
        raise InputError(f"{config_path}: {error}") from None
    problems = len(config.pairs) * len(config.presets) * len(config.couplings)
    with output_folder(out_dir, config_path.stem, FILES, overwrite) as folder:
        print(f"{len(config.strategies)} strategies on {problems} problems", flush=True)
        trials = []
        with progress_bar("trials") as report:
            for trial in _trials(config):
                trials.append(trial)
                report(len(trials), problems * len(config.strategies))
        rows = summarise(trials)
        write_csv(folder / TRIALS, Trial._fields, trials)
        write_text(folder / SUMMARY, as_markdown(rows))
        save_figure(folder / BY_SIZE, figures.by_size(config.title, rows, config.tolerance))
        save_figure(folder / OUTCOMES, figures.outcomes(config.title, trials))
    print(f"{as_markdown(rows)}wrote {', '.join(FILES)} in {folder}")


def _trials(config: CompareConfig) -> Iterator[Trial]:
    for pairs in config.pairs:
        cases = []
        for preset in config.presets:
            levels = config.levels(preset, pairs)
            references = ground_states(levels, pairs, config.couplings)
            cases += [Case(preset, levels, g, references[g]) for g in sorted(references)]
        for name in config.strategies:
            yield from run_trials(name, cases, config.tolerance)
