"""Lines with `key = value`. A key that repeats or holds a list is a column; others are remarks."""

import collections
import re

from rgjax._files.levels import cells, headings, orbits
from rgjax._files.levels.cells import Line, Row

_PAIR = re.compile(
    r"(?<![^\s,;])([^\s=:,;]++) *+([=:]) *+([^\s=,;]++(?:,\d++(?![\w+]*+ *=))?)[,;]?"
)
_SETTING = re.compile(r"""\s*+["']?(\d?[^\W\d][\w+ ]*+)["']? *([=:])(.*)""")


def _name(key: str) -> str:
    return "energy" if key.lower() in ("level", "levels", "shell") else key


def _is_orbit(key: str) -> bool:
    orbit = orbits.parse(key)
    return orbits.has_half(key) or bool(orbit and orbit.exists and orbit.n is not None)


def _values(text: str) -> list[str]:
    words = re.findall(r"""[^\s;\[\]()"']+""", re.sub(r"\b\w++\.(as)?array|,(?=\s|$)", " ", text))
    return words[0].split(",") if len(words) == 1 else words


def take_columns(lines: list[Line]) -> tuple[list[Line], list[Row]]:
    """The lines without their keys, and the columns that those give: a name, and then its cells."""
    keyed = [x for x in lines if not x.is_remark and ("=" in x.text or ":" in x.text)]
    counts = collections.Counter(
        _name(key)
        for key, sign, value in _PAIR.findall("\n".join(line.text for line in keyed))
        if re.search(r"\d", value) and (sign == "=" or headings.role(_name(key)))
    )
    columns: dict[str, Row] = {}

    def take(pair: re.Match[str], line: int) -> str:
        key, _, value = pair.groups()
        if _is_orbit(key):
            return f"{key} {value}"
        if counts[name := _name(key)] < 2:
            return pair[0]
        name = "orbit" if name == "energy" and _is_orbit(value) else name
        columns.setdefault(name, Row(line, [name])).cells.append(value)
        return ""

    rewritten = {}
    for number, written, *_ in keyed:
        text = _PAIR.sub(lambda pair: take(pair, number), written)  # noqa: B023
        if setting := _SETTING.fullmatch(text):
            name, values = _name(setting[1].strip()), _values(setting[3])
            role, is_assigned = headings.role(name), setting[2] == "="
            is_list = len(values) > 1 or role in ("degeneracy", "2j+1")
            are_cells = [cells.is_number(x) or orbits.has_half(x) for x in values] or [False]
            # A slip in a list of levels must not turn it into a remark.
            is_data = all(are_cells) or (role == "energy" and is_assigned and "=" not in setting[3])
            if is_list and is_data and name != "g" and (is_assigned or role):
                columns[name], text = Row(number, [name, *values]), ""
        is_setting = bool(setting and "=" in text and not _is_orbit(setting[1].strip()))
        rewritten[number] = Line(number, text, is_setting, is_setting)
    lines = [rewritten.get(line.number, line) for line in lines]
    return [line for line in lines if re.search(r"[^\s,;]", line.text)], list(columns.values())
