"""Lines of the form `key = value`: those that hold the table, and settings that stand beside it."""

import collections
import re
from pathlib import Path
from typing import NamedTuple

from rgjax._files.levels import cells, headings, orbits
from rgjax._files.levels.cells import Line, line_error

_KEYED = re.compile(r"""\s*+["']?([^=:"',;\t]++)["']?\s*+[=:](.*)""")
_PAIR = re.compile(
    rf"(?<![^\s=,;])([^\s=,;]++)\s*+=\s*([^\s=,;]+(?:,\d++(?![\w+]*\s*=))?)(?: +({cells.UNIT})\b)?"
)
_ARRAY = re.compile(r"\w+\.(?:as)?array\((.*)\)")
_LEVEL_KEYS = ("level", "levels", "shell", "orbit")
_SETTINGS = re.compile(
    r"(?i)[agzlmn]|coupling|pairs|particles|units?|scale|factor|shift|offset|mass|count|size"
    r"|n_?(levels|pairs)|deg(eneracy|eneracies)?"
)


class Setting(NamedTuple):
    line: int
    key: str
    value: str

    def __str__(self) -> str:
        return f"{self.key} = {self.value}"[:40]


def setting(line: Line) -> Setting | None:
    found = _KEYED.fullmatch(line.text)
    if not found or not re.search(r"[^\W\d]", found[1]):
        return None
    value = found[2].strip().rstrip(" \t,;")
    value = array[1] if (array := _ARRAY.fullmatch(value)) else value
    return Setting(line.number, found[1].strip(), value) if value else None


def values(text: str) -> list[str]:
    """The entries of a list, each with its unit."""
    text = re.sub(rf"(?<!\s)\s++(?={cells.UNIT}\b)", "", re.sub(r"""[\[\]{}"']""", " ", text))
    words = [word.strip(",") for word in re.split(r"[;\s]+", text) if word.strip(",")]
    return words[0].split(",") if len(words) == 1 else words


def separate(lines: list[Line], path: Path) -> tuple[list[Line], list[Setting]]:
    """The lines as those of a plain table, and the settings that were among them."""
    if not any(re.search("[=:{}]", line.text) for line in lines if not line.is_comment):
        return lines, []
    lines = _with_records_as_rows(_with_lists_joined(lines), path)
    keyed = [found for line in lines if not line.is_comment and (found := setting(line))]
    taken = {entry.line for entry in keyed}
    others = [line for line in lines if line.number not in taken or line.is_comment]
    plain = [line for line in others if not line.is_comment and _holds_data(line.text)]
    rows, used = _table_in(keyed, bool(plain), path)
    if rows and plain:
        raise line_error(path, plain[0].number, "has no key, while the other levels have one")
    if rows:
        # What stands between the keys, such as [[level]], is no row of their table.
        others = [x._replace(is_comment=x.is_comment or x.number > rows[0].number) for x in others]
        kept = sorted([*others, *rows], key=lambda line: line.number)
        return kept, sorted(set(keyed) - set(used))
    if not plain:
        _require_labels(keyed, path)
        return lines, []
    signs = {line.number: "=" in line.text for line in lines}
    settings = [x for x in keyed if signs[x.line] or _SETTINGS.fullmatch(x.key)]
    for entry in settings:
        if plain[0].number < entry.line < plain[-1].number:
            raise line_error(path, entry.line, f"'{entry}' stands in the middle of the table")
    dropped = {entry.line for entry in settings}
    return [line for line in lines if line.number not in dropped], settings


def _holds_data(text: str) -> bool:
    words = re.findall(r"""[^\s,;|"'\[\]]+""", text)
    numbers = sum(cells.is_number(re.sub(f"{cells.UNIT}$", "", word)) for word in words)
    return numbers > 0 and (2 * numbers >= len(words) or any(map(orbits.parse, words)))


def _with_lists_joined(lines: list[Line]) -> list[Line]:
    """A list in brackets may run over many lines. One that never closes is no list."""
    joined: list[Line] = []
    start = None
    for line in (line for line in lines if line.text.strip() not in ("{", "}")):
        joined.append(line)
        if line.is_comment:
            continue
        if line.text.count("[") > line.text.count("]") and setting(line):
            start = len(joined) - 1
        elif start is not None and line.text.count("]") > line.text.count("["):
            text = " ".join(part.text for part in joined[start:] if not part.is_comment)
            joined[start:], start = [joined[start]._replace(text=text)], None
    return joined


def _record(line: Line) -> list[tuple[str, str]]:
    """The names and values of a level such as "0g7/2 energy=0.15" or "0.15 j=7/2"."""
    if line.is_comment or "=" not in line.text:
        return []
    pairs = [
        (headings.without_index(x), value + unit) for x, value, unit in _PAIR.findall(line.text)
    ]
    rest = _PAIR.sub("", line.text).strip(" \t,;:")
    label = re.sub(r"[\s,;:]", "", rest)
    roles = [headings.role(name) for name, _ in pairs if name != "Z"]
    if headings.ENERGY_ROLES & set(roles):
        is_level = len(pairs) > 1 or orbits.parse(label)
        return [("label", label)] * bool(label) + pairs if is_level else []
    is_shell = roles in (["degeneracy"], ["2j+1"], ["j"], ["2j"]) and cells.is_number(rest)
    # Before the energy, "j=1" is more often an index.
    is_shell = is_shell and (line.text.lstrip().startswith(rest) or orbits.has_half(pairs[0][1]))
    return [("energy", rest), *pairs] if is_shell else []


def _with_records_as_rows(lines: list[Line], path: Path) -> list[Line]:
    records = list(map(_record, lines))
    others = (x for x, record in zip(lines, records, strict=True) if not (record or x.is_comment))
    if sum(map(bool, records)) == 1 and any(_holds_data(line.text) for line in others):
        return lines  # a line of settings
    result, first = [], None
    for line, record in zip(lines, records, strict=True):
        if not record:
            result.append(line)
            continue
        names, row = zip(*record, strict=True)
        if first is None:
            first = names
            result.append(Line(line.number, " ".join(names), False))
        if names != first:
            raise line_error(path, line.number, f"must give {', '.join(first)}, in that order")
        result.append(line._replace(text=" ".join(row)))
    return result


def _role(key: str) -> str | None:
    name = key if headings.role(key) else headings.without_index(key)
    return "energy" if name.lower() in _LEVEL_KEYS else headings.role(name)


def _is_orbit(key: str) -> bool:
    orbit = orbits.parse(key)
    return bool(orbit and orbit.exists and orbit.twice_j and ("/" in key or orbit.n is not None))


def _table_in(keyed: list[Setting], has_rows: bool, path: Path) -> tuple[list[Line], list[Setting]]:
    """The lines of the table that the keys hold, if they hold one, and the entries that it uses."""
    labelled = [x for x in keyed if _is_orbit(x.key) or orbits.has_half(x.key)]
    if labelled and not any(len(x.key.split()) > 2 for x in labelled):
        rows = [Line(x.line, f"{x.key.replace(' ', '')} {x.value}", False) for x in labelled]
        if all(_holds_data(row.text) for row in rows):
            return rows, labelled
    groups: dict[str, list[Setting]] = {}
    for entry in keyed:
        if _role(entry.key) and (_role(entry.key) != "energy" or _holds_data(entry.value)):
            groups.setdefault(headings.without_index(entry.key).lower(), []).append(entry)
    lists = {
        name: entries
        for name, entries in groups.items()
        if len(entries) > 1 or (len(values(entries[0].value)) > 1 and not has_rows)
    }
    energies = [x for x in lists.values() if _role(x[0].key) in headings.ENERGY_ROLES]
    if not energies:
        return [], []
    used = [entry for entries in lists.values() for entry in entries]
    if len(lists) > 1:
        return _side_by_side(list(lists.values()), path), used
    # The title keeps what the key says of the energies.
    title = [Line(used[0].line, "pair energy", True)] * (_role(used[0].key) == "pair-energy")
    rows = [Line(x.line, re.sub(r"[\[\]{}]", " ", x.value), False) for x in used]
    return [line._replace(number=line.number - 1) for line in title] + rows, used


def _side_by_side(lists: list[list[Setting]], path: Path) -> list[Line]:
    columns = [values(x[0].value) if len(x) == 1 else [y.value for y in x] for x in lists]
    indices = [[y.key.removeprefix(headings.without_index(y.key)) for y in x] for x in lists]
    for entries, column, index in zip(lists, columns, indices, strict=True):
        if len(column) != len(columns[0]) or (all(index + indices[0]) and index != indices[0]):
            cause = f"the entries of {entries[0].key} do not match those of {lists[0][0].key}"
            raise line_error(path, entries[0].line, cause)
    line = lists[0][0].line
    names = [_role(entries[0].key) or "" for entries in lists]
    return [Line(line, " ".join(row), False) for row in (names, *zip(*columns, strict=True))]


def _require_labels(keyed: list[Setting], path: Path) -> None:
    """Keys that mean nothing to us label the levels, unless one of them reads like a setting."""
    keys = "".join(entry.key.lower() for entry in keyed)
    counts = collections.Counter(entry.key for entry in keyed)
    for entry in keyed if keys not in "abcdefghijklmnopqrstuvwxyz" else ():
        if counts[entry.key] == 1 and _SETTINGS.fullmatch(entry.key) and _holds_data(entry.value):
            cause = f"'{entry}' could be a level or a setting; start the line with #, or rename it"
            raise line_error(path, entry.line, cause)
