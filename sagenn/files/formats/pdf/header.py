"""A table's header: headings that wrap are joined, and those over several columns stand apart."""

import re
from dataclasses import dataclass
from itertools import pairwise

from sagenn.files.formats.pdf.page import Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.text import joined

# A row has a phrase, or nothing, in each column.
Row = list[Phrase | None]


@dataclass
class _Heading:
    """`tier` counts up from 0, for a single column's heading. Text below those has -1."""

    phrase: Phrase | None
    span: range
    tier: int


def header_rows(lines: list[Line], columns: list[Extent], rules: list[Rule]) -> list[Row]:
    """The rows for `lines`, which hold only what stands over the `columns` of numbers."""
    headings: list[_Heading] = []
    floor = lines[-1][0].y if lines else 0
    for line in reversed(lines):
        between = [rule for rule in rules if line[0].y < rule.y < floor]
        floor, lower = line[0].y, list(headings)
        for phrase in line:
            ruled = _ruled_span(phrase, line, columns, between)
            # A rule may run on under columns whose headings are higher up.
            headed = [i for i in ruled if any(i in heading.span for heading in lower)]
            ruled = range(ruled.start, headed[-1] + 1) if len(headed) > 1 else ruled
            span = ruled or _span(phrase, line, columns, lower)
            under = [heading for heading in lower if set(heading.span) & set(span)]
            top = max(under, key=lambda heading: heading.tier, default=None)
            if top and not ruled and top.tier >= 0 and set(span) <= set(top.span):
                top.phrase = joined(phrase, top.phrase)
            elif len(span) == 1:
                headings.append(_Heading(phrase, span, 0))
            else:
                headings.append(_Heading(phrase, span, top.tier + 1 if top else -1))
    covered = {column for heading in headings if heading.tier == 0 for column in heading.span}
    rows: dict[int, Row] = {}
    for heading in headings:
        tier = heading.tier if covered.intersection(heading.span) else max(heading.tier, 0)
        row = rows.setdefault(tier, [None] * len(columns))
        row[heading.span[0]] = joined(row[heading.span[0]], heading.phrase)
    return [rows[tier] for tier in sorted(rows, reverse=True)]


def _ruled_span(phrase: Phrase, line: Line, columns: list[Extent], rules: list[Rule]) -> range:
    """The columns, if they are several, of a rule that underlines this heading alone."""
    for rule in rules:
        is_own = [other for other in line if other.overlaps(rule.left, rule.right)] == [phrase]
        under = [i for i, column in enumerate(columns) if rule.left < sum(column) / 2 < rule.right]
        # One that runs under the labels too is a border of the table.
        is_border = len(under) == len(columns) and rule.left < columns[0][0] - 8 * phrase.size
        if is_own and len(under) > 1 and not is_border:
            return range(under[0], under[-1] + 1)
    return range(0)


def _span(phrase: Phrase, line: Line, columns: list[Extent], lower: list[_Heading]) -> range:
    """The columns that a heading stands over, by its place alone."""
    groups = _groups(lower, len(columns))
    over = [[p for p in line if set(_under(p, columns)) & set(group)] for group in groups]
    # Each group has one heading, and they differ.
    if all(len(found) == 1 for found in over) and len({f[0].text for f in over}) == len(groups):
        for group, found in zip(groups, over, strict=True):
            if found == [phrase]:
                return group
    return _under(phrase, columns)


def _under(phrase: Phrase, columns: list[Extent]) -> range:
    """Those that it overlaps or is centred on."""
    offsets = [abs(sum(column) / 2 - phrase.middle) for column in columns]
    found = [i for i, (left, right) in enumerate(columns) if phrase.overlaps(left + 1, right - 1)]
    if len(found) > 1:
        reach = (phrase.right - phrase.left) / 2 + phrase.size
        found = [i for i in found if offsets[i] < reach] or found
    if not found:
        nearest = sorted(range(len(columns)), key=offsets.__getitem__)[:2]
        is_between = offsets[nearest[-1]] < 1.5 * offsets[nearest[0]]
        found = nearest if is_between else nearest[:1]
    return range(min(found), max(found) + 1)


def _groups(headings: list[_Heading], width: int) -> list[range]:
    """The runs of columns whose names repeat, such as "n" and "%", apart from their sizes."""
    texts = {h.span[0]: h.phrase.text for h in headings if h.phrase and h.tier == 0}
    names = [re.sub(r"\(?\b[nN] ?=.*", "", texts.get(i, "")).strip() for i in range(width)]
    first = next((name for name in names if name and names.count(name) > 1), None)
    starts = [i for i, name in enumerate(names) if name == first]
    length = min((after - start for start, after in pairwise(starts)), default=0)
    return [range(start, min(start + length, width)) for start in starts] if length > 1 else []
