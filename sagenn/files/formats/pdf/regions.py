"""The parts of a page that are tables."""

from dataclasses import dataclass
from statistics import median

from sagenn.files.formats.pdf.body import body_of, columns_of, label_of
from sagenn.files.formats.pdf.page import Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.sides import sides_of
from sagenn.files.formats.pdf.stacks import Stack, find_tables
from sagenn.files.formats.pdf.surround import PARTS, Surround, surround_of


@dataclass(frozen=True)
class Region:
    """A table's lines of numbers, the stretches that their columns cover, and the text around."""

    body: list[Line]
    columns: list[Extent]
    around: Surround


def find_regions(lines: list[Line], rules: list[Rule]) -> list[Region]:
    """In the order of reading: the left column's first."""
    tables = sorted(find_tables(lines), key=lambda table: -len(_cells(table)))
    # A few numbers in line, or a single row, may be part of another table.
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
    labels = [label for n in numbers if (label := label_of(lines, n, edge)) and label not in others]
    if 4 * len(labels) < len(numbers):  # The first numbers are the labels, if any are.
        rest = [stack for stack in table if stack.extent[0] > table[0].extent[1]]
        return _region(rest, lines, rules, others) if rest else None
    top, bottom = lines[numbers[0]][0].y, lines[numbers[-1]][0].y
    level = [p for line in lines for p in line if top - PARTS * size <= p.y <= bottom + size]
    near = [rule for rule in rules if top - PARTS * size < rule.y < bottom + 1.5 * size]
    end = max(stack.extent[1] for stack in table)
    left, right = sides_of(labels, end, level, near, others)
    inside = [kept for line in lines if (kept := [p for p in line if left <= p.left < right])]
    rows = body_of(inside, set(_cells(table)), edge)
    body = inside[rows]
    if not (columns := columns_of(body, edge)):
        return None
    margins = [p for p in level if p.left < left], [p for p in level if p.left >= right]
    around = surround_of(inside, rows, edge, rules, others, margins)
    columns += _empty_columns(around.header, columns[-1])
    heads_page = rows.start - len(around.header) < 3  # So it may be the end of a table.
    is_table = around.caption or _is_tabular(body, edge, fewest=1 if heads_page else 3)
    return Region(body, columns, around) if is_table else None


def _is_tabular(body: list[Line], edge: float, fewest: int) -> bool:
    """Numbers also fall in line by chance, in paragraphs and in lists of references."""
    cells = [phrase for line in body for phrase in line if phrase.right > edge]
    filled = [line for line in body if line[-1].is_value]
    has_rows = len(filled) >= max(fewest, 0.4 * len(body))
    return has_rows and 3 * sum(phrase.is_words for phrase in cells) < len(cells)


def _empty_columns(header: list[Line], last: Extent) -> list[Extent]:
    """Those with a heading but no number on this page, to the right of the `last` with numbers."""
    line = next((line for line in reversed(header) if line[-1].left > last[1]), [])
    is_headed = any(phrase.overlaps(*last) for phrase in line)
    return [(p.left, p.right) for p in line if p.left > last[1] and is_headed]
