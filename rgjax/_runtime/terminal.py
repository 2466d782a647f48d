"""Keeping the control characters of a user's names from a terminal, which would obey them."""

import re
from collections.abc import Iterable
from typing import TextIO

# The controls of ASCII and Latin-1 but the line feed, and those that break or reverse a line.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    """With each control character as Python would write it, such as \\x1b. Lines stay lines."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


class Escaping:
    """A stream whose text is `escaped`, as are the line feeds within any of the `names`."""

    def __init__(self, stream: TextIO, names: Iterable[str] = ()) -> None:
        self.stream = stream
        self._names = [name for name in names if "\n" in name and name.strip()]

    def write(self, text: str) -> int:
        for name in self._names:
            text = text.replace(name, name.replace("\n", "\\n"))
        return self.stream.write(escaped(text))

    def flush(self) -> None:
        self.stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)
