"""The fenced blocks of a Markdown page, each with the note in a comment above it."""

import re
from typing import NamedTuple

BLOCK = re.compile(
    r"(?:^ *<!-- *(?P<note>[^\n]*?) *-->\s*?\n)?"
    r"^(?P<indent> *)```(?P<language>\w*)[^\n]*\n(?P<text>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    line: int
    note: str
    language: str
    text: str
    end: int


def blocks(page: str) -> list[Block]:
    return [
        Block(
            page.count("\n", 0, found.start("text")),
            found["note"] or "",
            found["language"],
            re.sub(f"(?m)^{found['indent']}", "", found["text"]),
            found.end(),
        )
        for found in BLOCK.finditer(page)
    ]
