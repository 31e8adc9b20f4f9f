"""A row per group and a column per statistic, as from sagenn, pandas, maicplus and CDC WONDER."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, takewhile

from sagenn.remarks import Remarks
from sagenn.tables.cells import split_size
from sagenn.tables.headings import (
    CENTRES,
    SHARES,
    Heading,
    is_total,
    parse_heading,
)
from sagenn.tables.layouts.labels import label_columns, row_groups
from sagenn.tables.layouts.long import statistic_heading
from sagenn.tables.layouts.orientation import has_groups_down, sections_of, statistic_of_samples
from sagenn.tables.series import TOTAL, Entry, Found, Group, Series
from sagenn.tables.sheet import Column, Line, Sheet
from sagenn.text import loose

_SPREADS = ("sd", "variance", "standard error", "margin of error")
_EVENTS = re.compile(r"(?i)deaths|events|cases|responders|(?P<name>.+)[_.]r")
_ANALYSED = re.compile(r"Analysis Variable ?: (\S+)")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|years?|yrs?|months?|days?|[kmµ]?g|[ckm]?m|mm ?hg|[$€£]|usd|eur|\S+/\S+"
)


def wide(sheet: Sheet, rows_are: str | None) -> Found | None:
    """Headings name a variable and a statistic in any common way, in one row or two."""
    if not sheet.header or (rows_are == "variables" and not sheet.ours):
        return None
    lines, columns = list(sheet.lines), list(sheet.columns)
    if len(sheet.header) > 1 and len(lines) > 1 and _names_the_index(lines[0], columns):
        names = lines.pop(0)
        columns = [replace(c, path=(t,)) if (t := names.text(c.index)) else c for c in columns]
    headings = _our_headings(columns) if sheet.ours else _headings(columns)
    remarks = Remarks()
    if (form := statistic_of_samples(columns, lines)) is not None and not sheet.ours:
        headings[1:] = [replace(heading, form=form) for heading in headings[1:]]
    elif not (sheet.ours or rows_are or has_groups_down(columns, headings, lines, remarks)):
        return None
    if lines[0].text(0) == "Valid":  # SPSS's frequencies, with those of missing values below.
        lines = list(takewhile(lambda line: line.text(0) in ("Valid", ""), lines))
        columns, headings = columns[1:], headings[1:]

    free = [c for c, heading in zip(columns, headings, strict=True) if not heading.form]
    holds_labels = not columns[0].numeric or (not free and len(lines) > 1)
    if headings[0].form and headings[0].variable and holds_labels:
        free.insert(
            0, columns[0]
        )  # A heading such as "Age range" that only sounds like a statistic.
    lines, sections = sections_of(lines)
    if not free and len(lines) > 1:
        raise ValueError(
            f"{sheet.name} has no column of group labels. Add one, as the first column."
        )
    # CDC WONDER marks its totals in a column of notes, and SAS leaves their label blank.
    totals = [line for line in lines if not sheet.ours and _is_marked_total(line, columns)]
    sections = [s for s, line in zip(sections, lines, strict=True) if line not in totals]
    lines = [line for line in lines if line not in totals]
    labels = label_columns(free, lines, sections) if free else []
    if len(lines) == 1 and not sheet.ours:
        named_total = any(is_total(lines[0].text(column.index)) for column in free)
        labels = [] if named_total or (labels and labels[0].numeric and labels[0].index) else labels
    groups = [
        group if group.total or not section else Group(group.label, section)
        for group, section in zip(row_groups(sheet.name, labels, lines), sections, strict=True)
    ]
    overall = [line for line in totals if not any(line.text(c.index) for c in labels)]
    lines, groups = lines + overall[-1:], groups + [TOTAL] * bool(overall)

    series = []
    codes = {f"{loose(column.name)} code" for column in columns} | {"type"}
    for column, heading in zip(columns, _with_variables(headings, sheet), strict=True):
        unnamed = not (column.name and column.numeric) or loose(column.name) in codes
        if column not in labels and (heading.form or not unnamed):
            entries = [
                Entry(group, line.cells[column.index], f"row {line.number}, column {column.name!r}")
                for group, line in zip(groups, lines, strict=True)
            ]
            series.append(Series(heading, entries))
    return Found(series, remarks)


def _with_variables(headings: list[Heading], sheet: Sheet) -> Iterator[Heading]:
    """Give bare statistics the variable that they are of."""
    analysed = next((found[1] for found in map(_ANALYSED.search, sheet.above) if found), "")
    sized = False
    for before, heading in pairwise([headings[0], *headings]):
        if heading.bare and heading.has(*_SPREADS) and before.form == ("mean",) and before.variable:
            heading = replace(heading, variable=before.variable)  # "Mean cost", then "SD".
        elif heading.bare and (
            not heading.has(*SHARES, "unweighted count", "other")
            or (sized and heading.form == ("count",))
        ):
            heading = replace(heading, variable=analysed or "y")  # SAS's "N" follows its "N Obs".
        sized |= heading.bare and heading.form == ("count",)
        yield heading


def _our_headings(columns: list[Column]) -> list[Heading]:
    parts = (column.name.rpartition("_") for column in columns[2:])
    return [Heading("group"), Heading("", ("count",)), *(Heading(v, (s,)) for v, _, s in parts)]


def _headings(columns: list[Column]) -> list[Heading]:
    headings = [_heading(column) for column in columns]
    with_sd = {heading.variable for heading in headings if heading.form == ("sd",)}
    # "Age_M" is a mean if there is an "Age_SD"; otherwise it may be of males.
    return [
        Heading(h.text[:-2], ("mean",)) if h.text[:-2] in with_sd and h.text[-1:] == "M" else h
        for h in headings
    ]


def _heading(column: Column) -> Heading:
    if (
        len(column.path) > 1
        and len(parse_heading(column.name).form) == 1
        and statistic_heading(column).bare
    ):
        return statistic_heading(column)
    pieces = [parse_heading(text) for text in column.path]
    bare = [piece for piece in pieces if piece.bare]
    named = [piece for piece in pieces if not piece.bare]
    if len(named) > 1 and _UNIT.fullmatch(named[-1].text):
        named.pop()
    if bare and named:
        if named[-1].has(*CENTRES) and bare[-1].form == ("percent",):
            return named[-1]  # The unit is a percentage.
        return Heading(named[-1].text, bare[-1].form, column.name)
    if len(bare) > 1 and not bare[0].has("mean", "count"):  # "Skewness" above "Std. Error"
        return Heading(bare[0].text, bare[-1].form, column.name)
    heading = (bare or named or [Heading("")])[-1]
    if column.numeric and not heading.form and (events := _EVENTS.fullmatch(heading.text)):
        return Heading(events["name"] or heading.text, ("cases",), heading.text)
    return heading


def _names_the_index(line: Line, columns: list[Column]) -> bool:
    """pandas gives the names of the label columns a row of their own."""
    under = [line.text(c.index) for c in columns if _heading(c).form and c.index]
    has_values = any(cell.has_value for cell in line.cells)
    return (
        bool(under)
        and not (any(under) or has_values)
        and not any(split_size(c.name)[1] for c in columns)
    )


def _is_marked_total(line: Line, columns: list[Column]) -> bool:
    marks = {loose(column.name): line.text(column.index) for column in columns[:4]}
    return marks.get("notes") == "Total" or (marks.get("type") == "0" and "freq" in marks)
