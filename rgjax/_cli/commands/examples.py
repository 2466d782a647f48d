"""The example configs, which ship inside the package."""

import re
import sys
from pathlib import Path

from rgjax._errors import InputError

_PACKAGE = Path(__file__).resolve().parents[2]


def example_paths() -> dict[str, Path]:
    # A wheel carries a copy of the repository's configs/; a checkout uses the originals.
    packaged = _PACKAGE / "_configs"
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def find_config(name: str) -> Path:
    """Return the file of this name or, if there is none, the example."""
    path = Path(name)
    if not path.is_file() and name in example_paths():
        return example_paths()[name]
    if not path.exists():
        raise InputError(f"{name} is neither a file nor one of `rgjax examples`")
    return path


def print_examples(name: str | None) -> None:
    paths = example_paths()
    if name is None:
        for example, path in paths.items():
            text = path.read_text(encoding="utf-8")
            command = re.search(r"rgjax ([\w-]+)", text)
            call = f"rgjax {command[1] if command else 'run'} {example}"
            print(f"{call:38}{text.splitlines()[0].lstrip('# ')}")
    elif name in paths:
        if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
            # This is on its way to a file, and TOML is UTF-8 whatever the console's encoding.
            sys.stdout.reconfigure(encoding="utf-8")
        print(paths[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"no example is called {name!r}; there are {', '.join(paths)}")
