"""What stands in a table but is no data: units after numbers, summary rows and a count line."""

import bisect
import collections
import re
import statistics
from collections.abc import Callable
from pathlib import Path

from rgjax._files.levels import cells
from rgjax._files.levels.cells import Row, line_error

_ALSO_LABELS = ("σ", "min(imum)?", "max(imum)?")
_WITH_UNIT = re.compile(rf"(.*[\d.,]) ?({cells.UNIT})")
_STATISTICS: dict[str, Callable[[list[float]], float] | None] = {
    r"(grand |sub)?totals?|tot|sums?|summe|gesamt|suma|somme|∑": sum,
    r"σ": sum,
    r"mean|average|avg|mittelwert": lambda column: sum(column) / len(column),
    r"median": statistics.median,
    r"count": len,
    r"min(imum)?": min,
    r"max(imum)?": max,
    r"std|stde?v|std dev|standard deviation|variance": None,
}


def without_units(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Take off the units in each place where most rows have one; return them by line."""

    def unit_at(row: Row, index: int) -> str | None:
        cell = row.cells[index]
        if (found := _WITH_UNIT.fullmatch(cell)) and cells.is_number(found[1]):
            return found[2]
        after_number = index and cells.is_number(row.cells[index - 1])
        return cell if after_number and cells.is_unit(cell) else None

    if not re.search(rf"(?m){cells.UNIT}$", "\n".join(x for row in rows for x in row.cells)):
        return rows, {}
    found = [{i: x for i in range(len(row.cells)) if (x := unit_at(row, i))} for row in rows]
    numeric = sum(
        bool(x) or any(map(cells.is_number, r.cells)) for x, r in zip(found, rows, strict=True)
    )
    counts = collections.Counter(index for units in found for index in units)
    places = {index for index, count in counts.items() if 2 * count > numeric}
    if not places:
        return rows, {}
    # A delimited header leaves a cell for the units; so does one that names them.
    keeps_cell = any(
        row.cells[i].lower() in ("", "unit", "units")
        for row in rows
        for i in places
        if i < len(row.cells)
    )
    bare, by_line = [], {}
    for row, units in zip(rows, found, strict=True):
        kept = []
        for index, cell in enumerate(row.cells):
            if index in units and index in places:
                by_line[row.line] = " and ".join(dict.fromkeys(units.values()))
                if cell == units[index] and not keeps_cell:
                    continue
                cell = cell if cell == units[index] else cell.removesuffix(units[index]).strip()
            kept.append(cell)
        bare.append(Row(row.line, kept))
    return bare, by_line


def common_unit(rows: list[Row], units: dict[int, str], path: Path) -> str | None:
    first = units.get(rows[0].line)
    for row in rows:
        if (unit := units.get(row.line)) != first or " and " in (unit or ""):
            mixed = f"{unit or 'no unit'} with {first or 'no unit'}" if unit != first else unit
            raise line_error(path, row.line, f"mixes {mixed}; use one unit")
    return first


def _value(cell: str) -> float | None:
    value = cells.number(cell, "point") if "," not in cell else None
    return cells.number(cell, "comma") if value is None else value


def _statistic(row: Row) -> str | None:
    label = next((cell for cell in row.cells if cell), "").lower().strip(" :=*.")
    if not any(map(cells.is_number, row.cells)):
        return None
    matches = (name for name in _STATISTICS if re.fullmatch(rf"(?:{name})([ :].*)?", label))
    return next(matches, None)


def _agreement(row: Row, results: list[float]) -> list[bool]:
    """For each number of the row, whether it is one of the sorted `results`, to its digits."""
    agreeing = []
    for cell in row.cells:
        if (value := _value(cell)) is not None:
            digits = len(re.sub(r"^[^.,]*[.,]?|[eEdD].*", "", cell))
            slack = (0.51 * 10.0**-digits if digits else 0) + 1e-9 * abs(value)
            place = bisect.bisect_left(results, value - slack)
            agreeing.append(place < len(results) and results[place] <= value + slack)
    return agreeing


def without_summaries(rows: list[Row], path: Path) -> tuple[list[Row], list[str]]:
    """Drop rows such as "Total, 6.65, 16", once they are seen to agree with the table."""
    named = {row.line: name for row in rows if (name := _statistic(row))}
    others = [r for r in rows if r.line not in named and any(map(cells.is_number, r.cells))]
    if not (named and others):
        return rows, []
    width = len(others[-1].cells)
    values = [list(map(_value, other.cells)) for other in others if len(other.cells) == width]
    columns = [[x for x in column if x is not None] for column in zip(*values, strict=True)]
    results = {
        name: sorted(statistic(column) for column in columns if column)
        for name in set(named.values())
        if (statistic := _STATISTICS[name])
    }
    dropped = set()
    for row in (row for row in rows if row.line in named):
        name = named[row.line]
        if name in _ALSO_LABELS:
            if row.line > others[-1].line and all(_agreement(row, results[name])):
                dropped.add(row.line)
        elif (
            name not in results
            or any(_agreement(row, results[name]))
            or _agreement(row, [len(values)]) == [True]
        ):
            dropped.add(row.line)
        elif row.line > others[0].line or len(row.cells) == width:
            cause = "reads as a summary, but does not agree with the other rows; mend or remove it"
            raise line_error(path, row.line, f"{' '.join(row.cells)[:40]!r} {cause}")
    shown = ", ".join(map(str, sorted(dropped)[:10]))
    notes = [f"skipped as a summary: line {shown}"] * bool(dropped)
    return [row for row in rows if row.line not in dropped], notes


def without_count(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop a first row of whole numbers that counts the rest, and is too short or long for one."""
    first, rest = [cell for cell in rows[0].cells if cell], rows[1:]
    widths = {sum(map(bool, row.cells)) for row in rest}
    counts = len(rest) > 1 and str(len(rest)) in first and all(map(str.isdigit, first))
    # Several numbers with a gap before or between them are a level that has lost a cell.
    own, usual = ([k for k, cell in enumerate(row.cells) if cell] for row in (rows[0], rows[-1]))
    has_gap = (
        len(own) > 1 and own != usual[: len(own)] and len(rows[0].cells) == len(rows[-1].cells)
    )
    if counts and len(widths) == 1 and len(first) not in widths and not has_gap:
        return rest, [f"skipped as a count: line {rows[0].line}"]
    return rows, []
