"""Numbers, lists and grids as they are typed after a flag."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rgjax._cli.config import Range, grid_points
from rgjax._errors import InputError
from rgjax._files.levels import cells


class Typed(list[float]):
    """Numbers with the words that they were typed as, which may have more digits."""

    words: Sequence[str] = ()


def words(text: str | None) -> list[str] | None:
    return None if text is None else re.findall(r"[^,\s]+", text)


def numbers(flag: str, text: str) -> list[float]:
    return [_number(flag, word) for word in words(text) or []]


def integers(flag: str, text: str | None) -> list[int] | None:
    return None if text is None else [_integer(flag, word) for word in words(text) or []]


def levels(text: str) -> str | list[float]:
    """A list if the text is one, and otherwise the name of a file or preset."""
    listed = cells.plain(text).strip().strip("[]")
    if not re.fullmatch(r"[-+.\d][-+.,/\d\seEdD]*", listed) or not re.search(r"\d", listed):
        return text
    if re.search(r",\s*,|^\d+,\d+,?\s+[-+]?\d+,\d", listed):
        raise InputError(f"{text!r} must be numbers between commas, with decimal points")
    typed = Typed(numbers("--levels", listed))
    typed.words = words(listed) or ()
    return typed


def exact(flag: str, text: str) -> Fraction:
    """The number as it was typed, without rounding."""
    rounded = _number(flag, text)
    parts = re.sub("[dD]", "e", cells.plain(text)).split("/")
    if rounded:
        return Fraction(parts[0]) / Fraction((*parts, "1")[1])
    # An exponent that underflows could be too long to write out, so only the digits are looked at.
    if re.search("[1-9]", re.split("[eE]", parts[0])[0]):
        raise InputError(f"{flag}: {text!r} must be zero, or at least 1e-150 in size; rescale it")
    return Fraction(0)


def span(flag: str, text: str) -> range:
    """N, FIRST:LAST or FIRST:LAST:STEP."""
    parts = [_integer(flag, part) for part in text.split(":")]
    first, last, step = (*parts * (2 if len(parts) == 1 else 1), 1)[:3]
    if len(parts) > 3 or not 0 <= first <= last or step < 1:
        raise InputError(f"{flag} takes FIRST:LAST or FIRST:LAST:STEP, rising from 0 or more")
    return range(first, last + 1, step)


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


def complex_grid(flag: str, texts: Sequence[str]) -> Any:
    """As `grid`, but a number may be complex, as 0.3+0.2j; then all are."""
    if not any(re.search(r"[\d.][ij]", text) for text in texts):
        return grid(flag, texts)
    points: list[complex] = []
    for text in texts:
        parts = cells.plain(text).replace(" ", "").split(":")
        try:
            ends = [complex(re.sub("i$", "j", part)) for part in parts[:2]]
        except ValueError:
            ends = []
        if not ends or len(parts) not in (1, 3) or not np.isfinite(ends).all():
            raise InputError(
                f"{flag} takes a number such as 0.3+0.2j, or START:STOP:COUNT, not {text!r}"
            )
        shares = grid_points(flag, Range(0, 1, _integer(flag, parts[2]) if parts[2:] else 1))
        points.extend((ends[0] + shares * (ends[-1] - ends[0])).tolist())
    return points[0] if len(texts) == 1 and ":" not in texts[0] else points


def _number(flag: str, text: str) -> float:
    parts = [cells.number(x.strip(), "point") for x in cells.plain(text).split("/", 1)]
    numerator, denominator = (*parts, 1.0)[:2]
    value = None if "," in text or numerator is None or not denominator else numerator / denominator
    if value is None or not math.isfinite(value):
        raise InputError(f"{flag}: {text!r} is not a finite number such as 1.5 or 2/3")
    return value


def _integer(flag: str, text: str) -> int:
    value = _number(flag, text)
    if not value.is_integer():
        raise InputError(f"{flag}: {text!r} is not a whole number")
    return int(value)
