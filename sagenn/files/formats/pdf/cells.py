"""From a table's lines on a page to its rows, with the labels that wrap joined."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from sagenn.files.formats.pdf.header import Row, header_rows
from sagenn.files.formats.pdf.page import Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.regions import Region
from sagenn.files.formats.pdf.text import is_open, joined


@dataclass(frozen=True)
class _Row:
    """`labels` has two places where variables and their levels stand side by side."""

    labels: Row
    cells: Row
    y: float


def rows_of(region: Region, rules: list[Rule]) -> tuple[list[Row], list[Row]]:
    """The header's rows and the body's."""
    columns = region.columns
    start = min(line[0].left for line in region.body)
    over = [[p for p in line if _is_heading(p, start, columns[0])] for line in region.around.header]
    # The names of the first variables stand above the first numbers too.
    end = max((i + 1 for i, line in enumerate(over) if any(map(_has_text, line))), default=0)
    second = _second_labels(region.body, columns[0])
    lines = region.around.header[end:] + region.body
    body = _unwrapped([_row(line, columns, second) for line in lines], rules)
    header = header_rows([line for line in over[:end] if line], columns, rules)
    corner = [
        p
        for line, kept in zip(region.around.header[:end], over, strict=False)
        for p in line
        if p not in kept
    ]
    labels = _labels(corner, second)
    blank: Row = [None] * len(labels)
    header = [(labels if row is header[-1] else blank) + row for row in header]
    return header, [row.labels + row.cells for row in body]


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
    if len(seconds) > 1 and max(seconds) - min(seconds) < 3 * body[0][0].size:
        return min(seconds) - body[0][0].size
    return None


def _labels(phrases: list[Phrase], second: float | None) -> Row:
    labels: Row = [None] if second is None else [None, None]
    for phrase in phrases:
        place = int(second is not None and phrase.left >= second)
        labels[place] = joined(labels[place], phrase)
    return labels


def _row(line: Line, columns: list[Extent], second: float | None) -> _Row:
    labels = [phrase for phrase in line if _is_label(phrase, columns[0])]
    cells: Row = [None] * len(columns)
    for phrase in line:
        if phrase not in labels:
            overlaps = [
                min(phrase.right, right) - max(phrase.left, left) for left, right in columns
            ]
            place = overlaps.index(max(overlaps))
            cells[place] = joined(cells[place], phrase)
    return _Row(_labels(labels, second), cells, line[0].y)


def _unwrapped(lines: list[_Row], rules: list[Rule]) -> list[_Row]:
    """Join each label that runs over several lines, and a cell's bracket on the line below."""
    widest = max(
        (row.labels[0].right for row in lines if row.labels[0] and any(row.cells)), default=0
    )
    whole = [row for row in lines if any(row.labels)]
    steps = [b.y - a.y for a, b in pairwise(whole) if any(a.cells) and any(b.cells)]
    pitch = median(steps or [0])
    rows = lines[:1]
    for position, (previous, line) in enumerate(pairwise(lines), start=2):
        step = (line.y - previous.y) / pitch if pitch else 1
        first = next(phrase for phrase in line.labels + line.cells if phrase)
        is_ruled = any(
            previous.y < rule.y < line.y - first.size / 2 and rule.left < first.middle < rule.right
            for rule in rules
        )
        following = next((row.labels[0] for row in lines[position:] if row.labels[0]), None)
        above = rows[-1]
        if (
            not is_ruled
            and _fits(above, line)
            and _goes_on(above, previous, line, following, widest, step)
        ):
            labels, cells = (
                map(joined, above.labels, line.labels),
                map(joined, above.cells, line.cells),
            )
            rows[-1] = _Row(list(labels), list(cells), above.y)
        else:
            rows.append(line)
    return rows


def _fits(above: _Row, line: _Row) -> bool:
    """Whether each cell of a line has room in the row above, or completes the cell there."""
    return all(
        is_open(first.text)
        or first.text[-1] in "±/"
        or (second.text[0] in "([±" and first.text[0] not in "([")
        for first, second in zip(above.cells, line.cells, strict=True)
        if first and second
    )


def _goes_on(
    above: _Row, previous: _Row, line: _Row, following: Phrase | None, widest: float, step: float
) -> bool:
    """Whether a line continues the row above, whose last line is `previous`.

    `following` is the next label, `widest` is where the longest label ends, and `step` is how far
    down the line stands, as a share of the usual distance between rows.
    """
    completes = any(a and b for a, b in zip(above.cells, line.cells, strict=True))
    if not any(line.labels):  # Numbers beside the middle of a label, or their brackets.
        return step < 0.7 or completes
    if not any(above.labels):
        return step < 0.7
    if len(line.labels) > 1 and line.labels[1] and (line.labels[0] or any(line.cells)):
        return False
    place = int(line.labels[0] is None)
    first, label = above.labels[place], line.labels[place]
    if first is None or label is None or (any(above.cells) and any(line.cells) and not completes):
        return False
    if is_open(first.text) or first.text.endswith((",", "-", "—", "/")) and len(first.text) > 3:
        return True
    if label.text[0] in "([—" and (
        not any(line.cells) or completes or label.text[-1] in ")]" and label.is_words
    ):
        return True
    # A line wraps where its next word would not have fitted.
    end = (previous.labels[place] or first).right
    word = (label.right - label.left) * (len(label.text.split()[0]) + 1) / len(label.text)
    is_full = end + word > widest - 2 * first.size and " " in first.text
    is_heading = first.text.endswith((":", "%)", "%")) and not any(above.cells)
    is_lower = label.text[0].islower() and not label.text[1:2].isupper()
    if is_heading and any(line.cells):
        return False
    if any(line.cells):
        is_level = (
            following is not None
            and first.left + 2 < label.left < following.left + 2
            and following.text[0].islower()
        )
        return step < 0.7 or (is_lower and not is_level and (is_full or step < 0.87))
    # A heading is not set in further than the line after it.
    hangs = label.left > max(first.left, following.left if following else 0) + 2
    is_set_out = label.left < first.left - 2 and not is_lower
    return (
        (step < 0.87 and not is_set_out)
        or (is_full and (is_lower or hangs))
        or (is_lower and hangs)
    )
