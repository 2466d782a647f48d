"""The flags that every command with `--levels` shares."""

import functools
import inspect
import os
import re
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rgjax._errors import InputError

Settings = dict[str, Any]


def _text(metavar: str, text: str) -> Any:
    return Annotated[str | None, typer.Option(metavar=metavar, help=text)]


def _switch(flag: str, text: str) -> Any:
    return Annotated[bool, typer.Option(flag, help=text)]


_LEVELS = Annotated[
    str,
    typer.Option(
        metavar="FILE_OR_PRESET", help="A level file, a list such as 0,1,2,3, or picket-fence:12."
    ),
]
_OPTIONAL = {
    "degeneracy": (_text("LIST", "Pair slots per level."), None),
    "model": (_text("NAME", "rational, or hyperbolic for p + ip pairing."), "rational"),
    "species": (_text("NAME", "neutron or proton, for a file that holds both."), None),
    "orbits": (_text("FILE", "The .sp or .sps file that belongs to an .int file."), None),
    "sheet": (_text("NAME", "The sheet of an .xlsx workbook."), None),
    "pair_energies": (_switch("--pair-energies", "The energies given are 2 eps."), False),
    "fermion_degeneracy": (
        _switch("--fermion-degeneracy", "The degeneracies given are 2j + 1."),
        False,
    ),
    "columns": (_text("LIST", "The file's columns, e.g. skip,energy."), None),
    "decimal": (_text("MARK", "The file's decimal mark: point or comma."), None),
    "merge_levels": (_switch("--merge-levels", "Merge levels that differ by rounding."), False),
}


def _in_flags(message: object) -> str:
    """The readers name their keywords, which on the command line are flags."""
    keywords = "|".join(("levels", "particles", *_OPTIONAL))
    # After the word "column", the name is one to write in the file.
    return re.sub(
        f"(?<!column )`({keywords})`", lambda key: f"--{key[1].replace('_', '-')}", str(message)
    )


def takes_levels(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, whose first parameter receives them as the keys of a config."""

    @functools.wraps(command)
    def call(levels: str, **named: Any) -> None:
        from rgjax._cli import flags

        settings = {name: named.pop(name) for name in _OPTIONAL}
        settings["levels"] = levels if os.path.exists(levels) else flags.levels(levels)
        settings["degeneracy"] = flags.integers("--degeneracy", settings["degeneracy"])
        settings["columns"] = flags.words(settings["columns"])
        show = warnings.showwarning
        # `execute` puts the earlier function back.
        warnings.showwarning = lambda message, *rest: show(_in_flags(message), *rest)  # type: ignore[assignment]
        try:
            command(settings, **named)
        except InputError as error:
            raise InputError(_in_flags(error)) from None

    keyword = inspect.Parameter.KEYWORD_ONLY
    _, *own = inspect.signature(command).parameters.values()
    parameters = [
        inspect.Parameter("levels", keyword, annotation=_LEVELS),
        *(parameter.replace(kind=keyword) for parameter in own),
        *(
            inspect.Parameter(name, keyword, annotation=kind, default=default)
            for name, (kind, default) in _OPTIONAL.items()
        ),
    ]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
