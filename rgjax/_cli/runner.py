"""The course of every command that saves one result: folder, solve, save and report."""

import functools
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rgjax
from rgjax._cli import output
from rgjax._cli.out_folder import output_folder
from rgjax._cli.output import FIGURE_NAME, RESULT_FILES, TABLE_NAME
from rgjax._results.saved import RESULT_NAME, Saved, save
from rgjax._runtime import reports
from rgjax._runtime.reports import Report, progress_bar

Columns = Mapping[str, np.ndarray]


class Destination(NamedTuple):
    """The flags --out, --overwrite and --json."""

    out: Path | None = None
    overwrite: bool = False
    as_json: bool = False

    def echo(self, text: str) -> None:
        """Print for the user, but not into JSON that a program reads."""
        print(text, file=sys.stderr if self.as_json else sys.stdout, flush=True)


def run(
    name: str,
    destination: Destination,
    *,
    intro: str,
    solve: Callable[[Report], Saved],
    columns: Callable[[Saved], Columns],
    report: Callable[[Saved], None],
    unit: str = "",
    long: bool = False,
) -> Saved:
    """Claim the folder, solve, and write the archive, the table and the figure.

    Args:
        name: That of the folder, unless the user has given one.
        intro: What was read, which is printed before the work starts.
        solve: Takes a function to call with its progress in `unit`s. It must not raise at a failed
            point, so that the others are saved.
        columns: Gives the table.
        report: Prints the outcome.
        long: Whether the job is known to take long, so that a log should name its stages.
    """
    with output_folder(destination.out, name, RESULT_FILES, destination.overwrite) as folder:
        destination.echo(intro)
        with progress_bar(unit, long=long) as progress:
            saved = solve(progress)
        with progress_bar():
            reports.tell(f"writing {RESULT_NAME}")
            save(folder / RESULT_NAME, saved)
            output.write_columns(folder / TABLE_NAME, columns(saved))
            reports.tell(f"drawing {FIGURE_NAME}")
            output.save_figure(folder / FIGURE_NAME, functools.partial(rgjax.plots.figure, saved))
    report(saved)
    destination.echo(f"wrote {', '.join(RESULT_FILES)} in {folder}")
    return saved
