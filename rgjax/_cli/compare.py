"""`rgjax compare`."""

from pathlib import Path

from rgjax._cli.examples import find_config
from rgjax._cli.output import output_folder


def run_compare(name: str, out: Path | None, overwrite: bool) -> None:
    path = find_config(name)
    # The comparison knows its own files, and refuses to overwrite them.
    with output_folder(out, path.stem, (), overwrite) as folder:
        from rgjax._compare import run_comparison

        run_comparison(path, folder, overwrite)
