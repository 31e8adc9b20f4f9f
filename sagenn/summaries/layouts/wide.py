"""Tables with a row per group and a column per statistic."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from sagenn.summaries.headings import USABLE, Heading, parse_heading
from sagenn.summaries.layouts.labels import label_columns, row_groups
from sagenn.summaries.layouts.sheet import (
    Entry,
    Group,
    Line,
    Sheet,
    is_number,
    is_suppressed,
    series,
)

_SPREADS = ("sd", "variance", "standard error", "margin of error")
_DESCRIBES = ("mean", "sd", "variance", "proportion", "percent", "median", "standard error")


def ours(sheet: Sheet) -> list[Entry] | None:
    """`group,n,<variable>_mean,<variable>_sd,...`, as `Summaries.write` gives it."""
    names = sheet.lines[0].cells
    if names[:2] != ["group", "n"] or not all(
        re.search(r"._(mean|sd)$", n, re.DOTALL) for n in names[2:]
    ):
        return None
    return _by_columns(sheet, names, [parse_heading(name) for name in names], sheet.body(0))


def wide(sheet: Sheet) -> list[Entry] | None:
    """One header row, whose headings name a variable and a statistic in any common way."""
    return _one_header_row(sheet, _DESCRIBES)


def counts_only(sheet: Sheet) -> list[Entry] | None:
    """One header row, in which only the counts can be told."""
    return _one_header_row(sheet, ("count",))


def two_header_rows(sheet: Sheet) -> list[Entry] | None:
    """Variables above statistics, as from pandas' `groupby().agg()` and `describe()`."""
    for position, line in sheet.headers():
        if position == 0 or _holds_data(line):
            continue
        above, below = sheet.lines[position - 1].cells, line.cells
        if _names_statistics(above) and not _names_statistics(below):  # As from `pivot_table`.
            merged: list[str] = list(accumulate(above, _keep_last))
            above, below = below, merged
        lower = [parse_heading(cell) for cell in below]
        bare = [i for i, heading in enumerate(lower) if heading.statistics and not heading.variable]
        if not any(lower[i].has(*_DESCRIBES) for i in bare) or not any(above[i] for i in bare):
            continue
        names, headings, variable = [], [], ""
        for top, cell, heading in zip(above, below, lower, strict=True):
            variable = top or variable  # A merged cell's text stands in its first column only.
            names.append(f"{variable} {cell}" if heading.statistics else cell or top)
            if heading.statistics:
                headings.append(replace(heading, variable=heading.variable or variable))
            else:
                headings.append(parse_heading(top) if not cell else Heading(names[-1]))
                variable = variable if cell and len(names) > bare[0] else ""
        lines = sheet.body(position)
        if lines and not any(lines[0].cells[i] for i in bare):  # pandas' row of index names.
            names = [given or name for given, name in zip(lines.pop(0).cells, names, strict=True)]
        return _by_columns(sheet, names, headings, lines)
    return None


def _one_header_row(sheet: Sheet, signs: Sequence[str]) -> list[Entry] | None:
    for position, line in sheet.headers():
        if sum(map(bool, line.cells)) < 2 or _holds_data(line):
            continue
        headings = [parse_heading(cell) for cell in line.cells]
        below = [other.cells for other in sheet.lines[position + 1 : position + 4]]
        described = [i for i, heading in enumerate(headings) if heading.has(*signs)]
        holds_values = (
            is_number(row[i]) or (row[i] and is_suppressed(row[i]))
            for row in below
            for i in described
        )
        if any(holds_values) and not _is_title(line, below[0]):
            return _by_columns(sheet, line.cells, headings, sheet.body(position))
    return None


def _keep_last(last: str, cell: str) -> str:
    return cell or last


def _names_statistics(cells: list[str]) -> bool:
    headings = [parse_heading(cell) for cell in cells[1:] if cell]
    return any(h.has("mean") for h in headings) and not any(h.variable for h in headings)


def _holds_data(line: Line) -> bool:
    """A header has no numbers, apart from the percentiles of `describe()`."""
    return any(is_number(cell) and not re.fullmatch(r"\d\d?%", cell) for cell in line.cells)


def _is_title(line: Line, below: list[str]) -> bool:
    usable_below = sum(
        parse_heading(cell).has(*USABLE) and not is_number(cell) for cell in below[1:]
    )
    return usable_below > 0 and sum(map(bool, below)) > sum(map(bool, line.cells))


def _by_columns(
    sheet: Sheet, names: Sequence[str], headings: list[Heading], lines: list[Line]
) -> list[Entry]:
    free = [i for i, heading in enumerate(headings) if not heading.statistics]
    first = [line.cells[0] for line in lines]
    holds_labels = not any(map(is_number, first)) or (not free and len(lines) > 1)
    if 0 not in free and headings[0].variable and holds_labels:
        free.insert(0, 0)  # A heading such as "Age range" that only sounds like a statistic.
    lines, sections = _sections(lines)
    if not free and len(lines) > 1:
        raise ValueError(
            f"{sheet.name} has no column of group labels. Add one, as the first column."
        )
    columns = label_columns(names, free, lines, sections) if free else []
    groups = [
        group if group.total or not section else Group(group.label, section)
        for group, section in zip(
            row_groups(sheet.name, names, columns, lines), sections, strict=True
        )
    ]
    entries = []
    for i, heading in enumerate(headings):
        before = headings[i - 1] if i else heading
        if not heading.variable and heading.has(*_SPREADS) and before.statistics == ("mean",):
            heading = replace(heading, variable=before.variable)  # "Mean cost", then "SD".
        cells = [
            (g, line.cells[i], f"row {line.number}, column {names[i]!r}")
            for g, line in zip(groups, lines, strict=True)
        ]
        if i not in columns and (
            heading.statistics or (names[i] and any(is_number(c[1]) for c in cells))
        ):
            entries += series(heading, cells)
    return entries


def _sections(lines: list[Line]) -> tuple[list[Line], list[str]]:
    """Take lines such as "Sex" and "Age band", each above two groups or more, as groupings."""
    bare = [i for i, line in enumerate(lines) if not any(line.cells[1:])]
    sizes = [end - start - 1 for start, end in zip(bare, [*bare[1:], len(lines)], strict=False)]
    if len(bare) < 2 or bare[0] > 1 or min(sizes) < 2:
        return lines, [""] * len(lines)
    kept = [i for i in range(len(lines)) if i not in bare]
    titles = [next((lines[b].cells[0] for b in reversed(bare) if b < i), "") for i in kept]
    return [lines[i] for i in kept], titles
