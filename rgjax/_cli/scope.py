"""Settings that a config turns on, and that last until its command has ended."""

import contextlib

UNTIL_THE_END = contextlib.ExitStack()
