"""A clinical "Table 1": a column per group, and cells such as `61.2 (10.1)` or `28 (36.4%)`."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from sagenn.files.numbers import parse_number
from sagenn.summaries.headings import USABLE, Heading, is_total, parse_heading
from sagenn.summaries.layouts.sheet import (
    Entry,
    Line,
    Sheet,
    group_of,
    is_number,
    is_suppressed,
    series,
    split_cell,
)
from sagenn.text import loose

_COUNT = re.compile(r"(?is)(.*?)[\s,]*\(?\bn\s*=\s*([^()]+?)\s*\)?[*†‡¹²³]?")
_NOT_GROUPS = {"missing", "p", "p value", "p-value", "pvalue", "test", "smd", "p-value (adjusted)"}
_GROUP_SIZE = re.compile(r"(?i)(total|patients|participants|subjects|people|rows|sample|group)s?")


def table_one(sheet: Sheet) -> list[Entry] | None:
    """Variables down the side, with their statistics in the row's label or in a footnote."""
    first = next((i for i, line in enumerate(sheet.lines[:40]) if i and _holds_values(line)), None)
    position = max((i for i in range(first or 0) if any(sheet.lines[i].cells[1:])), default=None)
    if position is None:
        return None
    header = [cell.replace("**", "") for cell in sheet.lines[position].cells]  # Markdown's bold.
    lines = sheet.body(position)
    levels = len(header) > 2 and loose(header[1]) in ("", "level", "category", "statistic")
    columns = [
        i
        for i in range(1 + levels, len(header))
        if header[i]
        and loose(header[i]) not in _NOT_GROUPS
        and any(is_number(line.cells[i]) or is_suppressed(line.cells[i]) for line in lines)
    ]
    if not columns:
        return None
    counts = [_COUNT.fullmatch(header[i]) for i in columns]
    labels = [found[1] if found else header[i] for i, found in zip(columns, counts, strict=True)]
    groups = [
        group_of(*pair) for pair in zip(labels, _groupings(sheet, position, columns), strict=True)
    ]

    where = f"row {sheet.lines[position].number}"
    entries = [
        Entry(g, "", "count", found[2], where)
        for g, found in zip(groups, counts, strict=True)
        if found
    ]
    legend = _legend(sheet.prose())
    for heading, line in _headings(lines, levels, columns, entries):
        texts = [
            found[2] if (found := _COUNT.fullmatch(line.cells[i])) else line.cells[i]
            for i in columns
        ]
        places = [f"row {line.number}, column {label!r}" for label in labels]
        meaning = () if _may_be_cases(line.cells[columns[0]], entries) else legend
        entries += series(heading, list(zip(groups, texts, places, strict=True)), meaning)
    return entries if any(entry.statistic in USABLE for entry in entries) else None


def statistics_under_groups(sheet: Sheet) -> list[Entry] | None:
    """A "Table 1" in which each `Site A (n=91)` spans columns such as `Mean` and `SD`."""
    for position, line in sheet.headers():
        lower = [parse_heading(cell) for cell in line.cells]
        above = [_COUNT.fullmatch(cell) for cell in sheet.lines[position - 1].cells]
        if position == 0 or not any(
            g and h.has("mean") and not h.variable for g, h in zip(above, lower, strict=True)
        ):
            continue
        entries, group = [], None
        for i, (found, heading) in enumerate(zip(above, lower, strict=True)):
            if found:
                group = group_of(found[1])
                entries.append(Entry(group, "", "count", found[2], f"row {line.number - 1}"))
            for row in sheet.body(position) if group and not heading.variable else ():
                assert group is not None
                cell = group, row.cells[i], f"row {row.number}, column {i + 1}"
                entries += series(Heading(row.cells[0], heading.statistics), [cell])
        return entries
    return None


def _holds_values(line: Line) -> bool:
    counts = [_COUNT.fullmatch(cell) for cell in line.cells[1:]]
    if any(found and not found[1] for found in counts):
        return True
    described = any(
        parse_heading(cell).statistics for cell in line.cells[:2] if not is_number(cell)
    )
    paired = any(len(split_cell(cell)) == 2 and is_number(cell) for cell in line.cells[1:])
    return (described and any(map(is_number, line.cells[1:]))) or (paired and not any(counts))


def _groupings(sheet: Sheet, position: int, columns: list[int]) -> list[str]:
    """The names in a row above the header, such as "Sex" and "Age band", if there are several."""
    above, names, name = sheet.lines[position - 1].cells if position else [], [], ""
    for i in columns:
        name = re.sub(r"(?i)^(grouped |stratified )?by ", "", above[i]) or name if above else ""
        names.append(name)
    return names if len({n for n in names if n and not is_total(n)}) > 1 else [""] * len(names)


def _legend(prose: str) -> tuple[str, ...]:
    """What unlabelled pairs mean, where the title or a footnote leaves no doubt."""
    says_sd = re.search(r"(?i)\bmeans? ?(\(|±|\+/-) ?(sd|standard deviation)", prose)
    doubt = re.search(r"(?i)\b(median|se|sem|standard error)s?\b", prose)
    return ("mean", "sd") if says_sd and not doubt else ()


def _headings(
    lines: list[Line], levels: bool, columns: list[int], entries: list[Entry]
) -> Iterator[tuple[Heading, Line]]:
    """Each line's meaning. A line with only a level or a statistic belongs to the one above.

    `entries` grows as the lines are read, and tells the size of the first column's group.
    """
    parent, counted = Heading(""), 0.0
    for line in lines:
        own, level = parse_heading(line.cells[0]), line.cells[1] if levels else ""
        cells = [line.cells[i] for i in columns if line.cells[i]]
        first = line.cells[columns[0]]
        is_size = own.has("count") and _GROUP_SIZE.fullmatch(own.variable)
        # Levels end where their counts have used up the group.
        room = not counted + _leading_count(first) > _first_size(entries)
        shares = parent.has("percent", "count", "proportion") or _may_be_cases(first, entries)
        if not cells:
            parent, counted = own, 0.0
        elif level:
            parent = own if line.cells[0] else parent
            named = parse_heading(level)
            if named.statistics and not named.variable and not parent.has("percent", "count"):
                yield Heading(parent.variable, named.statistics), line
            else:
                yield Heading(f"{parent.variable}={level}", parent.statistics), line
        elif is_size or any(_COUNT.fullmatch(cell) for cell in cells):
            yield Heading("", ("count",)), line
        elif parent.variable and loose(line.cells[0]).strip("()") == "missing":
            if parent.has("percent") or (shares and counted):
                yield Heading(f"{parent.variable}=Missing", parent.statistics), line
        elif own.statistics and not own.variable:
            yield Heading(parent.variable, own.statistics), line
        elif parent.variable and not own.statistics and shares and room:
            counted += _leading_count(first) * (parent.statistics != ("percent",) or "(" in first)
            yield Heading(f"{parent.variable}={own.variable}", parent.statistics), line
        else:
            parent = Heading("")
            yield replace(own, variable=re.sub(r" *= *", "=", own.variable)), line


def _leading_count(cell: str) -> float:
    digits = re.sub(r"[,. ](?=\d{3}\b)", "", split_cell(cell)[0])
    return float(digits) if digits.isdecimal() else 0.0


def _first_size(entries: list[Entry]) -> float:
    sizes = (
        e.text
        for e in entries
        if e.statistic == "count" and not e.variable and e.group == entries[0].group
    )
    return _leading_count(next(sizes, "")) or math.nan


def _may_be_cases(cell: str, entries: list[Entry]) -> bool:
    """Whether a cell of the first column could be a count and its percentage of the group."""
    parts = split_cell(cell)
    if "%" in cell or len(parts) < 2:
        return "%" in cell or parts[0].isdecimal()
    count, percent = _leading_count(cell), parse_number(parts[1].replace(",", "."), ".")
    if "±" in cell or not (count or parts[0] == "0") or percent is None:
        return False
    # Up to three rows in ten may lack the variable, which raises the percentage.
    least = 100 * count / _first_size(entries)
    return math.isnan(least) or least - 0.6 <= percent <= least / 0.7 + 0.6
