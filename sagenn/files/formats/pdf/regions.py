"""The lines of each table on a page, apart from the prose around and beside them.

A table's labels lie to the left of its numbers, up to the nearest paragraph or other table. Its
header is above them, and its caption is the nearest above or below.
"""

import math
import re
from dataclasses import dataclass
from itertools import takewhile
from statistics import median

from sagenn.files.formats.pdf.page import Extent, Line, Phrase
from sagenn.files.formats.pdf.stacks import Stack, extent_of, find_tables
from sagenn.files.formats.pdf.text import text_of

# Gaps in units of the font's size: between the lines of one block, and between a table's parts.
_LINES, _PARTS = 2.6, 5.5
_WIDEST_MARGIN = 17.0
_MOST_LINES_ABOVE, _MOST_LINES_BELOW = 18, 24


@dataclass(frozen=True)
class Region:
    """A table's lines. `columns` are the stretches that its numbers cover."""

    caption: str
    header: list[Line]
    body: list[Line]
    footnotes: str
    columns: list[Extent]


def find_regions(lines: list[Line]) -> list[Region]:
    """In the order of reading: the left column's first."""
    tables = sorted(find_tables(lines), key=lambda table: -len(_cells(table)))
    regions: list[Region] = []
    taken: set[Phrase] = set()
    for table in tables:
        others = {c for other in tables if other is not table for c in _cells(other, fewest=4)}
        is_new = 2 * len(taken.intersection(_cells(table))) < len(_cells(table))
        if is_new and (region := _region(table, lines, others)):
            regions.append(region)
            taken.update(phrase for line in region.header + region.body for phrase in line)

    def place(region: Region) -> tuple[bool, float]:
        first = region.body[0][0]
        return any(other.columns[-1][1] < first.left for other in regions), first.y

    return sorted(regions, key=place)


def _cells(table: list[Stack], fewest: int = 0) -> list[Phrase]:
    return [cell for stack in table if len(stack.cells) >= fewest for cell in stack.cells.values()]


def _region(table: list[Stack], lines: list[Line], others: set[Phrase]) -> Region | None:
    numbers = sorted({number for stack in table for number in stack.cells})
    edge, size = table[0].extent[0], median(cell.size for cell in _cells(table))
    before = ([p for p in lines[n] if p.middle < edge and p.left < edge - size] for n in numbers)
    labels = [phrases[-1] for phrases in before if phrases]
    if 3 * len(labels) < len(numbers):  # The first numbers are the labels, if any are.
        rest = [stack for stack in table if stack.extent[0] > table[0].extent[1]]
        return _region(rest, lines, others) if rest else None
    top, bottom = lines[numbers[0]][0].y - _PARTS * size, lines[numbers[-1]][0].y + size
    level = [phrase for line in lines for phrase in line if top <= phrase.y <= bottom]
    left, right = _sides(table, labels, level, others)
    inside = [kept for line in lines if (kept := [p for p in line if left <= p.left < right])]
    own = set(_cells(table))
    rows = _rows(inside, own, edge)
    if not rows:
        return None
    above, body, below = (
        inside[: rows.start][::-1],
        inside[rows.start : rows.stop],
        inside[rows.stop :],
    )
    columns = _columns(body, edge)
    if not columns:
        return None
    upper, header = _above(above[:_MOST_LINES_ABOVE], body, edge, others)
    footnotes, lower = _below(below[:_MOST_LINES_BELOW], body[-1][0].y, size, others)
    if upper and lower:  # One of the two is that of another table.
        is_nearer = _gap((footnotes or body)[-1], lower[0]) < _gap(upper[-1], (header or body)[0])
        upper = [] if is_nearer and _ends_a_table(above, upper[0], others) else upper
    elif lower and any(phrase in others for line in below[len(footnotes) :][:7] for phrase in line):
        lower = lower if _gap((footnotes or body)[-1], lower[0]) < _LINES else []
    caption = text_of(upper or lower) or _caption_in_margin([p for p in level if p.left < left])
    if not caption and not _is_tabular(body, edge):
        return None
    notes = footnotes or _notes_in_margin([p for p in level if p.left >= right], size)
    return Region(caption, header, body, "\n".join(text_of([line]) for line in notes), columns)


def _is_tabular(body: list[Line], edge: float) -> bool:
    """Numbers also fall in line by chance, in paragraphs and in lists of references."""
    cells = [phrase for line in body for phrase in line if phrase.right > edge]
    return len(body) > 2 and 3 * sum(phrase.is_words for phrase in cells) < len(cells)


def _gap(upper: Line, lower: Line) -> float:
    """In units of the font's size."""
    return abs(lower[0].y - upper[0].y) / min(upper[0].size, lower[0].size)


def _sides(table: list[Stack], labels: Line, level: list[Phrase], others: set[Phrase]) -> Extent:
    """Where the table's text may start. `level` is all that stands at its height on the page."""
    size = median(label.size for label in labels)
    start = sorted(label.left for label in labels)[len(labels) // 4]
    ends = [
        phrase.right
        for phrase in level
        if phrase.right < start - size / 2
        and (phrase.is_prose or phrase.is_caption or phrase in others)
    ]
    # Some of that may be a heading of the table's own that is set out.
    left = min(max(ends, default=-math.inf), start - size / 2)
    if any(phrase.is_caption and phrase.right <= left for phrase in level):
        left = max(left, start - 2 * size)
    end = max(stack.extent[1] for stack in table)
    words = [p.left for p in level if p.left > end and p.is_words and p.y >= labels[0].y]
    beyond = sorted(words)[1] - 2 * size if len(words) > 2 else math.inf
    # A column of P values may have few numbers, or have them between the lines.
    sparse = (p.right for p in level if p.is_value and p.left < min(beyond, end + 12 * size))
    return left, max([end + size, *sparse])


def _rows(lines: list[Line], own: set[Phrase], edge: float) -> range:
    """From the first line with a label and a number to the last."""
    rows = [i for i, line in enumerate(lines) if own.intersection(line)]
    labelled = [i for i in rows if lines[i][0].left < edge - lines[i][0].size]
    # A page's number may stand in line with a column.
    while len(labelled) > 1 and _is_apart(lines, labelled[-2], labelled[-1]):
        labelled.pop()
    while len(labelled) > 1 and _is_apart(lines, labelled[0], labelled[1]):
        labelled.pop(0)
    if not labelled:
        return range(0)
    first, last = labelled[0], labelled[-1]
    while first - 1 in rows and _gap(lines[first - 1], lines[first]) < 0.9:
        first -= 1
    while last + 1 < len(lines) and _trails(lines[last], lines[last + 1], edge):
        last += 1
    return range(first, last + 1)


def _is_apart(lines: list[Line], first: int, last: int) -> bool:
    """Whether a wide gap or a caption parts two lines, which have unlike numbers of cells."""
    is_wide = any(_gap(lines[i], lines[i + 1]) > 1.3 * _LINES for i in range(first, last))
    counts = [sum(phrase.is_value for phrase in lines[i]) for i in (first, last)]
    return (
        is_wide
        and min(counts) == 1
        and (max(counts) > 1 or _gap(lines[first], lines[last]) > _PARTS)
    )


def _trails(last: Line, line: Line, edge: float) -> bool:
    """Whether a line is the rest of a table's last row, or a row with cells in words."""
    label, cells = line[0], [phrase for phrase in line if phrase.middle > edge - phrase.size]
    if abs(label.size - last[0].size) > 0.2 or label.is_caption or _gap(last, line) > _LINES:
        return False
    if cells:
        return all(re.match(r"\W{0,2}\d", cell.text) and not cell.is_prose for cell in cells)
    is_rest = re.match(r"[a-z]{2,}\b|\((?![Cc]ont)", label.text) and not re.search(
        "[=:;]", label.text
    )
    return bool(is_rest) and label.right < edge and _gap(last, line) < 1.4


def _columns(body: list[Line], edge: float) -> list[Extent]:
    """Narrow cells found the columns, so that one which spans two does not merge them."""
    cells = [p for line in body for p in line if p.is_value and p.right > edge]
    columns: list[tuple[Extent, list[Phrase]]] = []
    for cell in sorted(cells, key=lambda cell: cell.right - cell.left):
        under = [column for column in columns if cell.overlaps(*column[0])]
        members = [member for _, found in under for member in found]
        # Two stacks are one column unless some line has a cell in both.
        if len(under) < 2 or len({round(member.y) for member in members}) == len(members):
            members.append(cell)
            reach = min(m.left for m in members), max(m.right for m in members)
            columns = [*(column for column in columns if column not in under), (reach, members)]
    return sorted(extent_of(members) for _, members in columns)


def _above(
    lines: list[Line], body: list[Line], edge: float, others: set[Phrase]
) -> tuple[list[Line], list[Line]]:
    """The caption and the header among `lines`, which run upwards."""
    halfway = (min(line[0].left for line in body) + edge) / 2

    def is_running(line: Line) -> bool:
        return line[0].left < halfway and line[0].right > edge and line[0].text.count(" ") > 3

    near = _run(lines, body[0], _PARTS)
    end = next((i for i, line in enumerate(near) if line[0].is_caption), None)
    if end is not None and sum(bool(others.intersection(line)) for line in near[:end]) < 3:
        first, *rest = near[end::-1]
        more = list(takewhile(lambda x: is_running(x) or x[-1].left < halfway, rest))
        if more == rest:  # With no header, the last may be a variable's name.
            more = list(
                takewhile(lambda x: is_running(x) or "continued" in x[0].text.lower(), rest)
            )
        # The words of a caption may stand a little higher than its number.
        beside = [line for line in near[end + 1 : end + 2] if _gap(line, first) < 0.8]
        return [first, *beside, *more], rest[len(more) :]
    start = next((i for i, line in enumerate(near) if line[-1].left > halfway), None)
    if start is None or any(map(is_running, near[:start])):
        return [], _run(list(takewhile(lambda x: not is_running(x), near))[:1], body[0], _LINES)
    higher = takewhile(lambda x: not is_running(x), _run(near[start + 1 :], near[start], _LINES))
    return [], [*near[: start + 1], *higher][::-1]


def _below(
    lines: list[Line], y: float, size: float, others: set[Phrase]
) -> tuple[list[Line], list[Line]]:
    """The footnotes, which are no larger than the table's text, and a caption after them."""
    near = _run(lines, [Phrase("", 0, 0, y, size)], _PARTS)
    notes = takewhile(lambda line: not line[0].is_caption and line[0].size < 1.1 * size, near)
    footnotes = [*near[:0], *notes]
    footnotes = footnotes[:1] + _run(footnotes[1:], footnotes[0], _LINES) if footnotes else []
    rest = near[len(footnotes) :]
    if not rest or not rest[0][0].is_caption:
        return footnotes, []
    more = takewhile(lambda line: not others.intersection(line), _run(rest[1:6], rest[0], 1.5))
    return footnotes, [rest[0], *more]


def _run(lines: list[Line], start: Line, widest: float) -> list[Line]:
    """The lines that follow `start` without a wider gap."""
    pairs = takewhile(lambda pair: _gap(*pair) <= widest, zip([start, *lines], lines, strict=False))
    return [line for _, line in pairs]


def _ends_a_table(above: list[Line], caption: Line, others: set[Phrase]) -> bool:
    higher = _run(above[above.index(caption) + 1 :][:10], caption, _LINES + 1)
    return any(others.intersection(line) for line in higher)


def _caption_in_margin(phrases: list[Phrase]) -> str:
    """One to the left of the table, where it wraps in short lines."""
    first = next((phrase for phrase in phrases if phrase.is_caption), None)
    if first is None or any(p.right - p.left > _WIDEST_MARGIN * p.size for p in phrases):
        return ""
    return text_of([[phrase for phrase in phrases if phrase.y >= first.y - 1]])


def _notes_in_margin(phrases: list[Phrase], size: float) -> list[Line]:
    """Footnotes to the right of the table, in a column too narrow for the article's prose."""
    width = max((p.right for p in phrases), default=0) - min((p.left for p in phrases), default=0)
    return [[phrase] for phrase in phrases] if width < _WIDEST_MARGIN * size else []
