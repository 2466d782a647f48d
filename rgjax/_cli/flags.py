"""Numbers, lists and grids as they are typed after a flag."""

import math
import re
from collections.abc import Sequence

from rgjax._cli.config import Range, grid_points
from rgjax._errors import InputError
from rgjax._files import cells


def words(text: str | None) -> list[str] | None:
    return None if text is None else re.findall(r"[^,\s]+", text)


def numbers(flag: str, text: str) -> list[float]:
    return [_number(flag, word) for word in words(text) or []]


def integers(flag: str, text: str | None) -> list[int] | None:
    return None if text is None else [_integer(flag, word) for word in words(text) or []]


def grid(flag: str, texts: Sequence[str]) -> float | list[float]:
    """Return a number for one number, and otherwise a list."""
    points: list[float] = []
    for text in texts:
        match text.split(":"):
            case [number]:
                points.append(_number(flag, number))
            case [start, stop, count]:
                span = Range(_number(flag, start), _number(flag, stop), _integer(flag, count))
                points.extend(grid_points(flag, span).tolist())
            case _:
                raise InputError(f"{flag} takes a number or START:STOP:COUNT, not {text!r}")
    return points[0] if len(texts) == 1 and ":" not in texts[0] else points


def _number(flag: str, text: str) -> float:
    value = None if "," in text else cells.number(cells.plain(text).strip(), "point")
    if value is None or not math.isfinite(value):
        raise InputError(f"{flag}: {text!r} is not a finite number such as 1.5")
    return value


def _integer(flag: str, text: str) -> int:
    value = _number(flag, text)
    if not value.is_integer():
        raise InputError(f"{flag}: {text!r} is not a whole number")
    return int(value)
