"""The lines of each table on a page, apart from the prose around and beside them.

A table's labels lie to the left of its numbers, as far as its rules reach, or else up to the
nearest paragraph or other table.
"""

import math
import re
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from statistics import median

from sagenn.files.formats.pages import CONTINUED
from sagenn.files.formats.pdf.page import HALF_A_LINE, Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.stacks import Stack, extent_of, find_tables
from sagenn.files.formats.pdf.surround import (
    LINES,
    PARTS,
    Surround,
    gap,
    is_page_number,
    surround_of,
)

_COLUMN = 20.0  # The least width of a column of prose, in units of the font's size.


@dataclass(frozen=True)
class Region:
    """A table's lines of numbers, the stretches that their columns cover, and the text around."""

    body: list[Line]
    columns: list[Extent]
    around: Surround


def find_regions(lines: list[Line], rules: list[Rule]) -> list[Region]:
    """In the order of reading: the left column's first."""
    tables = sorted(find_tables(lines), key=lambda table: -len(_cells(table)))
    sure = [table for table in tables if len(_cells(table)) > max(3, len(table))]
    regions: list[Region] = []
    taken: set[Phrase] = set()
    for table in tables:
        others = {cell for other in sure if other is not table for cell in _cells(other)}
        is_new = 2 * len(taken.intersection(_cells(table))) < len(_cells(table))
        if is_new and (region := _region(table, lines, rules, others)):
            regions.append(region)
            taken.update(phrase for line in region.around.header + region.body for phrase in line)

    def place(region: Region) -> tuple[bool, float]:
        first = region.body[0][0]
        return any(other.columns[-1][1] < first.left for other in regions), first.y

    return sorted(regions, key=place)


def _cells(table: list[Stack]) -> list[Phrase]:
    return [cell for stack in table for cell in stack.cells.values()]


def _region(
    table: list[Stack], lines: list[Line], rules: list[Rule], others: set[Phrase]
) -> Region | None:
    """`others` are the numbers of the page's other tables."""
    numbers = sorted({number for stack in table for number in stack.cells})
    edge, size = table[0].extent[0], median(cell.size for cell in _cells(table))
    labels = [label for n in numbers if (label := _label(lines, n, edge)) and label not in others]
    if 4 * len(labels) < len(numbers):  # The first numbers are the labels, if any are.
        rest = [stack for stack in table if stack.extent[0] > table[0].extent[1]]
        return _region(rest, lines, rules, others) if rest else None
    top, bottom = lines[numbers[0]][0].y, lines[numbers[-1]][0].y
    level = [p for line in lines for p in line if top - PARTS * size <= p.y <= bottom + size]
    near = [rule for rule in rules if top - PARTS * size < rule.y < bottom + 1.5 * size]
    # Where a line has no label, prose further to the left was taken for it.
    start = sorted(label.left for label in labels)[3 * len(labels) // 4]
    core = start, max(stack.extent[1] for stack in table)
    left, right = _ruled_sides(core, size, near, level, others) or (
        _left_side(core[0], labels, level, others),
        _right_side(core[1], size, [phrase for phrase in level if phrase.y > top - 4 * size]),
    )
    inside = [kept for line in lines if (kept := [p for p in line if left <= p.left < right])]
    rows = _rows(inside, set(_cells(table)), edge)
    body = inside[rows]
    if not (columns := _columns(body, edge)):
        return None
    margins = [p for p in level if p.left < left], [p for p in level if p.left >= right]
    around = surround_of(inside, rows, edge, rules, others, margins)
    columns += _empty_columns(around.header, columns[-1])
    heads_page = rows.start - len(around.header) < 3  # So it may be the end of a table.
    is_table = around.caption or _is_tabular(body, edge, fewest=1 if heads_page else 3)
    return Region(body, columns, around) if is_table else None


def _label(lines: list[Line], number: int, edge: float) -> Phrase | None:
    """The nearest text to the left of a line's numbers, which may be beside its middle."""
    close = (
        x for x in lines[max(number - 1, 0) : number + 2] if gap(x, lines[number]) < HALF_A_LINE
    )
    before = (p for line in close for p in line if p.middle < edge and p.left < edge - p.size)
    return max(before, key=lambda phrase: phrase.left, default=None)


def _is_tabular(body: list[Line], edge: float, fewest: int) -> bool:
    """Numbers also fall in line by chance, in paragraphs and in lists of references."""
    cells = [phrase for line in body for phrase in line if phrase.right > edge]
    filled = [line for line in body if line[-1].is_value]
    has_rows = len(filled) >= max(fewest, 0.4 * len(body))
    return has_rows and 3 * sum(phrase.is_words for phrase in cells) < len(cells)


def _ruled_sides(
    core: Extent, size: float, rules: list[Rule], level: list[Phrase], others: set[Phrase]
) -> Extent | None:
    """How far the rules reach that run under both labels and numbers, unless they are a page's."""
    across = [rule for rule in rules if rule.left < core[0] + size and rule.right > core[1] - size]
    if not across:
        return None
    left, right = min(rule.left for rule in across), max(rule.right for rule in across)
    beside = [
        p for p in level if left < p.middle < right and not p.overlaps(core[0], core[1] + size)
    ]
    prose = [phrase for phrase in beside if phrase.right - phrase.left > _COLUMN * size]
    numbers = [p for p in others.intersection(beside) if not 0 < p.left - core[1] < 12 * size]
    return None if numbers or len(prose) > 2 else (left - size, right)


def _left_side(start: float, labels: Line, level: list[Phrase], others: set[Phrase]) -> float:
    """`start` is where a typical label starts, and `level` all the text at the table's height."""
    beside = [phrase for phrase in level if phrase.right < start - phrase.size / 2]
    prose = [phrase for phrase in beside if phrase.is_prose]
    # A first column of labels has fewer long lines, and they have the table's size.
    larger = [phrase for phrase in prose if abs(phrase.size - labels[0].size) > 0.3]
    is_paragraph = len(larger) > 1 or 2 * len(prose) > len(labels)
    in_margin = any(p.is_caption and p.y > labels[0].y - 3 * p.size for p in beside)
    ends = (p.right for p in beside if p in others or in_margin or (is_paragraph and p.is_prose))
    return max(ends, default=-math.inf)


def _right_side(end: float, size: float, level: list[Phrase]) -> float:
    """A column of P values may have too few numbers for a stack, or have them between the lines."""
    words = sorted(phrase.left for phrase in level if phrase.left > end and phrase.is_words)
    reach = min(end + 12 * size, words[1] - 2 * size if len(words) > 2 else math.inf)
    return max([end + size, *(p.right for p in level if p.is_value and p.left < reach)])


def _rows(lines: list[Line], own: set[Phrase], edge: float) -> slice:
    """From the first line with a label and a number to the last line with a number."""

    def is_row(i: int) -> bool:
        """The label may be on the next line, with the brackets that complete the numbers."""
        is_completed = any(p.is_value and p.text[0] == "(" for x in lines[i + 1 : i + 2] for p in x)
        return bool(_label(lines, i, edge) or (is_completed and _label(lines, i + 1, edge)))

    numbered = (i for i, line in enumerate(lines) if own.intersection(line))
    rows = list(dropwhile(lambda i: not is_row(i), numbered))
    while len(rows) > 1 and _is_stray(lines, rows[-1], rows[-2]):
        rows.pop()
    while len(rows) > 1 and _is_stray(lines, rows[0], rows[1]):
        rows.pop(0)
    if not rows:
        return slice(0, 0)
    first, last = rows[0], rows[-1]
    # A variable's name may have a P value that is in no stack.
    for i in range(first - 1, max(first - 4, -1), -1):
        cells = [phrase for phrase in lines[i] if phrase.right > edge]
        if gap(lines[i], lines[i + 1]) > LINES or not all(cell.is_value for cell in cells):
            break
        first = i if len(cells) == 1 and is_row(i) else first
    while last + 1 < len(lines) and _trails(lines[last], lines[last + 1 : last + 3], edge):
        last += 1
    return slice(first, last + 1)


def _is_stray(lines: list[Line], end: int, nearest: int) -> bool:
    """Whether a number is in line with a column by chance, as that of the page may be."""
    between = lines[min(end, nearest) : max(end, nearest) + 1]
    count, usual = (sum(phrase.is_value for phrase in lines[i]) for i in (end, nearest))
    widest = max(gap(*pair) for pair in pairwise(between))
    is_apart = (
        widest > (1.3 * LINES if usual > 1 else PARTS)
        or sum(line[0].is_prose for line in between[1:-1]) > 1
    )
    if is_page_number(lines[end]) and gap(lines[end], lines[nearest]) > 1:
        return True
    return is_apart and (count == 1 or lines[end][0].is_value)


def _trails(last: Line, following: list[Line], edge: float) -> bool:
    """Whether the first of the `following` lines is the table's, though it has no plain number."""
    line, *rest = following
    label, cells = line[0], [phrase for phrase in line if phrase.right > edge]
    if abs(label.size - last[0].size) > 0.2 or label.is_caption or gap(last, line) > LINES:
        return False
    if cells:  # Numbers with units, or the rest of the last ones.
        is_numbers = all(re.match(r"\W{0,2}\d", cell.text) and not cell.is_prose for cell in cells)
        return is_numbers and not is_page_number(line)
    if re.search(r"[=:;]|\.$|^[*†‡]", label.text) or CONTINUED.search(label.text):
        return False
    is_wrapped = gap(last, line) < (1.4 if re.match(r"[a-z]\S|\(", label.text) else HALF_A_LINE)
    # A variable's name may end the page, with its levels on the next.
    return is_wrapped or all(
        gap(line, x) > LINES or x[0].left > edge or x[0].is_value for x in rest
    )


def _empty_columns(header: list[Line], last: Extent) -> list[Extent]:
    """Those with a heading but no number on this page, to the right of the `last` with numbers."""
    line = next((line for line in reversed(header) if line[-1].left > last[1]), [])
    is_headed = any(phrase.overlaps(*last) for phrase in line)
    return [(p.left, p.right) for p in line if p.left > last[1] and is_headed]


def _columns(body: list[Line], edge: float) -> list[Extent]:
    """Narrow cells found the columns, so that one which spans two does not merge them."""
    filled = [line for line in body if any(p.is_value and p.right > edge for p in line)]
    cells = [p for line in filled for p in line if p.left > edge or (p.is_value and p.right > edge)]
    columns: list[tuple[Extent, list[Phrase]]] = []
    for cell in sorted(cells, key=lambda cell: (not cell.is_value, cell.right - cell.left)):
        under = [column for column in columns if cell.overlaps(*column[0])]
        members = [member for _, found in under for member in found]
        # Two stacks are one column unless some line has a cell in both.
        is_one = len(under) < 2 or len({round(member.y) for member in members}) == len(members)
        if is_one and (cell.is_value or not under):
            members.append(cell)
            reach = min(m.left for m in members), max(m.right for m in members)
            columns = [*(column for column in columns if column not in under), (reach, members)]
    return sorted(extent_of(members) for _, members in columns)
