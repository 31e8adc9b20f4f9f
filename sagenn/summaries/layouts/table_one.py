"""A clinical "Table 1": a column per group, and cells such as `61.2 (10.1)` or `28 (36.4%)`."""

import re
from collections.abc import Iterator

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
    header, lines = sheet.lines[position].cells, sheet.body(position)
    levels = len(header) > 2 and loose(header[1]) in ("", "level", "category", "statistic")
    columns = [
        i
        for i in range(1 + levels, len(header))
        if header[i]
        and loose(header[i]) not in _NOT_GROUPS
        and any(is_number(line.cells[i]) or is_suppressed(line.cells[i]) for line in lines)
    ]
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
    for heading, line in _headings(lines, levels, columns, _legend(sheet.prose())):
        texts = [
            found[2] if (found := _COUNT.fullmatch(line.cells[i])) else line.cells[i]
            for i in columns
        ]
        places = [f"row {line.number}, column {label!r}" for label in labels]
        entries += series(heading, list(zip(groups, texts, places, strict=True)))
    return entries if any(entry.statistic in USABLE for entry in entries) else None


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
    lines: list[Line], levels: bool, columns: list[int], legend: tuple[str, ...]
) -> Iterator[tuple[Heading, Line]]:
    """Each line's meaning. A line with only a level or a statistic belongs to the one above."""
    parent = Heading("")
    for line in lines:
        own, level = parse_heading(line.cells[0]), line.cells[1] if levels else ""
        cells = [line.cells[i] for i in columns if line.cells[i]]
        if not cells:
            parent = own
        elif level:
            parent = own if line.cells[0] else parent
            named = parse_heading(level)
            if named.statistics and not named.variable and not parent.has("percent", "count"):
                yield Heading(parent.variable, named.statistics), line
            else:
                yield Heading(f"{parent.variable}={level}", parent.statistics), line
        elif any(_COUNT.fullmatch(cell) for cell in cells) or (
            own.has("count") and _GROUP_SIZE.fullmatch(own.variable)
        ):
            yield Heading("", ("count",)), line
        elif own.statistics and not own.variable:
            yield Heading(parent.variable, own.statistics), line
        elif parent.variable and _is_level(own, parent, cells):
            yield (
                Heading(f"{parent.variable}={own.variable}", own.statistics or parent.statistics),
                line,
            )
        else:
            parent = Heading("")
            statistics = own.statistics or (() if _look_like_shares(cells) else legend)
            yield Heading(re.sub(r" *= *", "=", own.variable), statistics), line


def _is_level(own: Heading, parent: Heading, cells: list[str]) -> bool:
    if own.statistics:
        return False
    return parent.has("percent", "count", "proportion") or _look_like_shares(cells)


def _look_like_shares(cells: list[str]) -> bool:
    """Pairs with a percent sign, or whole numbers throughout, may be counts and not means."""
    firsts = [split_cell(cell)[0] for cell in cells if is_number(cell)]
    return any("%" in cell for cell in cells) or all(first.isdigit() for first in firsts)
