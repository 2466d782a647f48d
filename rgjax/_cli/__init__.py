"""The command line. Commands import what they need when they run, so `--help` needs no JAX."""

import contextlib
import gc
import io
import re
import sys
import warnings
from collections.abc import Sequence

from rgjax._cli.scope import UNTIL_THE_END
from rgjax._errors import InputError, SolveError, is_out_of_memory
from rgjax._runtime.interrupts import exit_on_interrupt
from rgjax._runtime.terminal import Escaping

UNSOLVED, BAD_INPUT, SYSTEM_FAULT = 1, 2, 3


def main() -> None:
    """Set up the process, run the command and exit."""
    exit_on_interrupt()
    for stream in (sys.stdout, sys.stderr):
        # Greek letters must not crash a console whose code page lacks them.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many lasting objects; scanning them again and again, and at exit, is slow.
    gc.set_threshold(100_000)
    status = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def execute(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    # A message may show a whole path, or only its folder, name or stem.
    names = [part for word in arguments for part in re.split(r"[/\\=.]", str(word))]
    with (
        contextlib.redirect_stdout(Escaping(sys.stdout, names)),
        contextlib.redirect_stderr(Escaping(sys.stderr, names)),
    ):
        return _execute(arguments)


def _execute(arguments: Sequence[str]) -> int:
    from rgjax._cli.app import app

    try:
        with warnings.catch_warnings(), UNTIL_THE_END:
            warnings.showwarning = _show_warning
            app(list(arguments), prog_name="rgjax")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except SolveError as error:
        return _fail(str(error), UNSOLVED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", SYSTEM_FAULT)
    except (MemoryError, RuntimeError, ValueError) as error:
        if not is_out_of_memory(error):
            raise
        return _fail("out of memory; use fewer levels, couplings or spectra", SYSTEM_FAULT)
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    sys.stdout.flush()
    print(f"error: {message}", file=sys.stderr)
    return status
