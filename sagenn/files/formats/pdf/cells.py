"""From a table's lines on a page to its rows and columns."""

import re
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

from sagenn.files.formats.pdf.header import Row, header_rows
from sagenn.files.formats.pdf.page import Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.regions import Region
from sagenn.files.formats.pdf.text import joined
from sagenn.files.formats.pdf.wraps import Cells, unwrapped

_SAME_INDENT = 2.0  # In points.


def rows_of(region: Region, rules: list[Rule]) -> tuple[list[Row], list[Row]]:
    """The header's rows and the body's."""
    columns, above = region.columns, region.around.header
    start = min(line[0].left for line in region.body)
    headings = [[p for p in line if _is_heading(p, start, columns[0])] for line in above]
    end = _header_length(headings, columns, rules)
    second = _second_labels(region.body, columns[0])
    lines = above[end:] + region.body
    if second is None:
        lines = [_flush_left(line, start, columns[-1][1]) for line in lines]
    body = unwrapped([_row(line, columns, second) for line in lines], rules)
    header = header_rows(list(filter(None, headings[:end])), columns, rules)
    corner = [p for line in above[:end] for p in line if not _is_heading(p, start, columns[0])]
    labels = _labels(corner, second)
    blank: Row = [None] * len(labels)
    header = [(labels if row is header[-1] else blank) + row for row in header]
    return header, [row.labels + row.cells for row in body]


def indents_of(header: list[Row], body: list[Row]) -> dict[int, float]:
    """How many points each label is set in. Centred labels have no indents."""
    labels = {i: row[0] for i, row in enumerate(body, len(header)) if row[0]}
    middles = [label.middle for label in labels.values()]
    if not labels or (len(labels) > 2 and max(middles) - min(middles) < _SAME_INDENT):
        return {}
    starts = sorted(label.left for label in labels.values())
    steps = [starts[0], *(b for a, b in pairwise(starts) if b - a > _SAME_INDENT)]
    # On a later page all labels may be levels, and only the header shows the margin.
    margin = min([starts[0], *(row[0].left for row in header if row[0])])
    depths = {i: max(step for step in steps if step <= label.left) for i, label in labels.items()}
    return dict.fromkeys(range(len(header)), 0) | {i: round(x - margin) for i, x in depths.items()}


def _header_length(headings: list[Line], columns: list[Extent], rules: list[Rule]) -> int:
    """Up to a rule under a heading for every column, or else up to the last line with headings."""
    filled = [i for i, line in enumerate(headings) if any(map(_has_text, line))]
    left, right = columns[0][0], columns[-1][1]
    for i, following in pairwise(filled):
        first, below = headings[i][0], headings[following][0]
        across = [
            r for r in rules if r.left < left - 4 * first.size and r.right > right - first.size
        ]
        is_ruled = any(first.y < rule.y < below.y for rule in across)
        is_size = all(re.match(r"\(?[nN] ?=", phrase.text) for phrase in headings[following])
        rows = header_rows(list(filter(None, headings[: i + 1])), columns, rules)
        if is_ruled and not is_size and all(rows[-1]):
            return i + 1
    return filled[-1] + 1 if filled else 0


def _flush_left(line: Line, start: float, end: float) -> Line:
    """Make a label of a heading that is centred on the whole table."""
    first = line[0]
    is_centred = abs(first.middle - (start + end) / 2) < 2 * first.size
    if (
        len(line) == 1
        and first.is_words
        and first.text[0].isupper()
        and is_centred
        and first.left > start + 4 * first.size
    ):
        return [replace(first, left=start, right=start + first.size)]
    return line


def _has_text(phrase: Phrase) -> bool:
    return any(map(str.isalnum, phrase.text)) or "%" in phrase.text


def _is_heading(phrase: Phrase, start: float, first: Extent) -> bool:
    is_over = phrase.right > first[0] - phrase.size
    return is_over and phrase.left > start + 2 * phrase.size


def _is_label(phrase: Phrase, first: Extent) -> bool:
    if phrase.is_value:
        return phrase.right <= first[0] - phrase.size / 2
    return phrase.left < first[0] - 2 * phrase.size and (
        phrase.middle < first[0] or phrase.left < first[0] - 5 * phrase.size
    )


def _second_labels(body: list[Line], first: Extent) -> float | None:
    """Where a second column of labels starts, if there is one."""
    labels = [[phrase for phrase in line if _is_label(phrase, first)] for line in body]
    # A bullet is no label.
    seconds = [line[1].left for line in labels if len(line) > 1 and _has_text(line[0])]
    if not seconds:
        return None
    start, size = median_low(seconds), body[0][0].size
    in_line = [p for line in labels for p in line if abs(p.left - start) < 1.5 * size]
    is_column = len(in_line) > 1 and 2 * sum(
        abs(left - start) < 1.5 * size for left in seconds
    ) > len(seconds)
    return start - 1.5 * size if is_column else None


def _labels(phrases: list[Phrase], second: float | None) -> Row:
    labels: Row = [None] if second is None else [None, None]
    for phrase in phrases:
        place = int(second is not None and phrase.left >= second)
        labels[place] = joined(labels[place], phrase)
    return labels


def _row(line: Line, columns: list[Extent], second: float | None) -> Cells:
    labels = [phrase for phrase in line if _is_label(phrase, columns[0])]
    cells: Row = [None] * len(columns)
    for phrase in line:
        if phrase not in labels:
            overlaps = [
                min(phrase.right, right) - max(phrase.left, left) for left, right in columns
            ]
            place = overlaps.index(max(overlaps))
            cells[place] = joined(cells[place], phrase)
    return Cells(_labels(labels, second), cells, line[0].y)
