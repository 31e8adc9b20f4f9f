"""Exports from data.census.gov, whose headings are paths such as `Texas!!Total!!Estimate`."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sagenn.remarks import Remarks
from sagenn.tables.cells import Cell
from sagenn.tables.headings import CENTRES, Heading, parse_heading
from sagenn.tables.series import TOTAL, Entry, Found, Group, Series
from sagenn.tables.sheet import Sheet

_PERCENT = re.compile(r"(?i)percent (.+)")
_IS_PERCENT = re.compile(r"%|\.\d$")  # Downloads drop the sign, and keep one decimal.
_NOT_COUNTS = re.compile(r"(?i)\b(ratio|rate|index|per capita|aggregate|allocated|percent)\b")


@dataclass(frozen=True)
class _Estimate:
    """One number: of a place, in a column such as "Total", on a line with these ancestors."""

    place: str
    measure: str
    path: tuple[str, ...]
    cell: Cell
    where: str

    @property
    def is_percent(self) -> bool:
        return bool(_IS_PERCENT.search(self.cell.text))


def census(sheet: Sheet, rows_are: str | None) -> Found | None:
    """For one place, the lines are groups. For several, the places are, and lines are shares."""
    if sheet.ours or not any("!!" in column.name for column in sheet.columns):
        return None
    estimates = [e for e in _estimates(sheet) if e.cell.text and e.path]
    if not estimates:
        return None
    first, one_place = estimates[0], len({estimate.place for estimate in estimates}) == 1
    entries: dict[Heading, list[Entry]] = defaultdict(list)
    for estimate in estimates:
        is_whole, label = estimate.path == first.path, estimate.path[-1]
        below = estimate.path[len(first.path) :] if estimate.path[:1] == first.path[:1] else ()
        *parents, _ = below or estimate.path
        grouping = " / ".join(parents)
        group = TOTAL if one_place else Group(estimate.place)
        heading = parse_heading(label)
        percent = _PERCENT.fullmatch(estimate.measure)
        if percent and percent[1].lower() not in ("male", "female", "estimate"):
            heading = Heading(percent[1], ("percent",))
            if not is_whole and not one_place:
                continue
            group = group if is_whole else Group(label, grouping)
        elif estimate.measure != first.measure or _NOT_COUNTS.search(label):
            continue
        elif heading.has(*CENTRES):
            heading = Heading(heading.variable or grouping, heading.form[:1])
        elif is_whole:
            heading = Heading("", ("count",))
        elif one_place:
            group = Group(label, grouping)
            heading = Heading("", ("percent" if estimate.is_percent else "count",))
        else:
            form = "percent" if estimate.is_percent else "cases"
            heading = Heading(f"{grouping}={label}" if grouping else label, (form,))
        entries[heading].append(Entry(group, estimate.cell, estimate.where))
    note = "Census counts are population estimates. If you know the sample's size, give it as n."
    return Found([Series(heading, under) for heading, under in entries.items()], Remarks([note]))


def _estimates(sheet: Sheet) -> Iterator[_Estimate]:
    columns = [
        (column, [part.strip(": ") for part in column.path[-1].split("!!")])
        for column in sheet.columns
        if "!!" in column.name and not re.search(r"(?i)margin of error|annotation", column.name)
    ]
    names = next((c for c in sheet.columns if c.own[:1] == ("NAME",)), None)
    ancestors: list[tuple[float, str]] = []
    for line in sheet.lines:
        ancestors = [above for above in ancestors if above[0] < line.indent]
        ancestors.append((line.indent, line.text(0).rstrip(":")))
        for column, parts in columns:
            cell, where = line.cells[column.index], f"row {line.number}, column {column.index + 1}"
            if names is None:  # As shown on the site: Place!!Measure!!Estimate.
                measure = " ".join(part for part in parts[1:] if part != "Estimate")
                yield _Estimate(
                    parts[0], measure, tuple(label for _, label in ancestors), cell, where
                )
            elif parts[0] == "Estimate":  # As downloaded: Estimate!!Measure!!Line!!Line.
                measured = column.own[0].startswith("S") and len(parts) > 2
                path = tuple(parts[1 + measured :])
                yield _Estimate(line.text(names.index), parts[1] * measured, path, cell, where)
