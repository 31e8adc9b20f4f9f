"""The groups of a table that has one in each row."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from sagenn.summaries.headings import is_total
from sagenn.summaries.layouts.sheet import TOTAL, Group, Line, group_of, is_number
from sagenn.text import loose

_GROUPING_HEADINGS = {
    "grouping",
    "by",
    "characteristic",
    "variable",
    "dimension",
    "stratifier",
    "breakdown",
}


def label_columns(
    names: Sequence[str], free: Sequence[int], lines: Sequence[Line], keys: Sequence[object]
) -> list[int]:
    """The fewest of the `free` columns that, with each line's key, tell the lines apart."""
    free = list(free)
    if len(free) > 1 and _is_row_number(names[free[0]], [line.cells[free[0]] for line in lines]):
        free.pop(0)
    texts = [
        i for i in free if not all(is_number(line.cells[i]) for line in lines if line.cells[i])
    ]
    if texts and free[0] > 0:  # Where the labels do not come first, they are not numbers.
        free = texts + [i for i in free if i not in texts]
    for count in range(1, len(free) + 1):
        rows = {
            (key, *(line.cells[i] for i in free[:count]))
            for line, key in zip(lines, keys, strict=True)
        }
        if len(rows) == len(lines) and all(any(row[1:]) for row in rows):
            return free[:count]
    merged = len(free) > 1 and free[1] == free[0] + 1 and free[1] in texts
    return free[: 1 + merged]


def row_groups(
    name: str, names: Sequence[str], columns: Sequence[int], lines: Sequence[Line]
) -> list[Group]:
    """Each line's group. Two label columns are either several groupings or one crossed one."""
    rows = [[line.cells[i] for i in columns] for line in lines]
    for row, line in zip(rows, lines, strict=True):
        if columns and not any(row):
            raise ValueError(
                f"{name}, row {line.number}, has no group label. Give it one. If pandas read the "
                "label 'NA' as missing, pass keep_default_na=False or the file's path."
            )
    if len(columns) < 2:
        return [group_of(row[0]) if row else TOTAL for row in rows]

    named = [
        [
            (names[c], cell)
            for c, cell in zip(columns, row, strict=True)
            if cell and not is_total(cell)
        ]
        for row in rows
    ]
    if all(len(parts) < 2 for parts in named):  # A column per grouping, blank outside it.
        return [Group(parts[0][1], parts[0][0]) if parts else TOTAL for parts in named]

    for above, row in pairwise(rows):  # Merged cells.
        row[0] = row[0] or above[0]
    repeats = Counter(row[1] for row in set(map(tuple, rows)) if not is_total(row[1]))
    crossed = (
        max(repeats.values(), default=0) > 1 and loose(names[columns[0]]) not in _GROUPING_HEADINGS
    )
    if len(columns) == 2 and not crossed:
        return [
            TOTAL if is_total(first) or is_total(second) else Group(second, first)
            for first, second in rows
        ]
    return [
        TOTAL if all(is_total(c) or not c for c in row) else Group(" / ".join(row)) for row in rows
    ]


def _is_row_number(heading: str, cells: list[str]) -> bool:
    counts_up = any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))
    return counts_up and loose(heading) in ("", "#", "index", "row", "unnamed 0")
