"""Which lines are a table's rows, and where its columns of numbers stand.

Throughout, `edge` is where the first of those columns starts.
"""

import re
from itertools import dropwhile, pairwise

from sagenn.files.formats.pages import CONTINUED
from sagenn.files.formats.pdf.page import HALF_A_LINE, Extent, Line, Phrase
from sagenn.files.formats.pdf.stacks import extent_of
from sagenn.files.formats.pdf.surround import LINES, PARTS, gap, is_page_number


def label_of(lines: list[Line], number: int, edge: float) -> Phrase | None:
    """The nearest text to the left of a line's numbers, which may be beside its middle."""
    around = lines[max(number - 1, 0) : number + 2]
    close = (phrase for line in around if gap(line, lines[number]) < HALF_A_LINE for phrase in line)
    before = (p for p in close if p.middle < edge and p.left < edge - p.size)
    return max(before, key=lambda phrase: phrase.left, default=None)


def body_of(lines: list[Line], own: set[Phrase], edge: float) -> slice:
    """From the first line with a label and a number to the last line with a number."""

    def is_row(i: int) -> bool:
        """The label may be on the next line, with the brackets that complete the numbers."""
        is_completed = any(p.is_value and p.text[0] == "(" for x in lines[i + 1 : i + 2] for p in x)
        return bool(label_of(lines, i, edge) or (is_completed and label_of(lines, i + 1, edge)))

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


def columns_of(body: list[Line], edge: float) -> list[Extent]:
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


def _is_stray(lines: list[Line], end: int, nearest: int) -> bool:
    """Whether a number is in line with a column by chance, as that of the page may be."""
    if is_page_number(lines[end]) and gap(lines[end], lines[nearest]) > 1:
        return True
    count, usual = (sum(phrase.is_value for phrase in lines[i]) for i in (end, nearest))
    between = lines[min(end, nearest) : max(end, nearest) + 1]
    is_far = max(gap(*pair) for pair in pairwise(between)) > (1.3 * LINES if usual > 1 else PARTS)
    is_past_prose = sum(line[0].is_prose for line in between[1:-1]) > 1
    return (is_far or is_past_prose) and (count == 1 or lines[end][0].is_value)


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
    is_last = all(gap(line, x) > LINES or x[0].left > edge or x[0].is_value for x in rest)
    return is_wrapped or is_last
