"""Accounting for a table's numbers. Where they show that its structure is lost, refuse."""

import re
from collections.abc import Iterable
from itertools import takewhile

from sagenn.tables.cells import Cell, split_size
from sagenn.tables.checks.sizes import is_percent_of
from sagenn.tables.checks.values import Values
from sagenn.tables.headings import parse_heading
from sagenn.tables.series import Series
from sagenn.text import listing

# A cell's numbers at the end of a label, such as the `54 (45.0)` of `Women 54 (45.0)`.
_VALUE_IN_NAME = re.compile(r"(?:^|\s)[-−]?\d[\d.,]* ?(?:\(\d[\d.,]* ?%?\)|± ?\d[\d.,]*)(?:\s|$)")
_INTERVAL_IN_NAME = re.compile(r"\s[-−]?\d[\d.]* [(\[][-−]?\d[-−–\d., ]+[)\]]$")
_SIZE_IN_NAME = re.compile(r"(?<![^\s(\[,])[nN] ?(?:[^\w\s(\[,/%-]|[¼5] |[A-Z](?=\d+\))) ?\d")
_TWO_CELLS = re.compile(r"\d ?%?[)\]] +[-−]?\d|± ?[\d.]+ +[-−]?[\d.]+ ?±")
_TWO_COUNTS = re.compile(r"\d{1,3} \d{3}")
_FEWEST_LOST = 3


def lost(name: str, sign: str) -> ValueError:
    """The error for a table whose cells are not where they belong. `sign` is what shows that."""
    return ValueError(
        f"The structure of the table in {name} is lost: {sign}. No option mends that. Copy the "
        "table into a spreadsheet, check that each number has its own cell under its heading, and "
        "read that."
    )


def require_plain_headings(name: str, headings: Iterable[str]) -> None:
    """The headings of groups, whose sizes have been taken out, hold no size and no value."""
    for heading in headings:
        if _SIZE_IN_NAME.search(heading):
            raise lost(name, f"the size in the heading {heading!r} cannot be read")
        if _VALUE_IN_NAME.search(heading):
            raise lost(name, f"the heading {heading!r} holds a value")


def without_value(label: str, cells: list[Cell]) -> str:
    """A line's label, up to any cell that has slipped into it."""
    found = _VALUE_IN_NAME.search(split_size(label)[0])
    if not cells[0].text and cells[-1].text:  # Otherwise `Tertile 1 (0-4)` is a label.
        found = found or _INTERVAL_IN_NAME.search(label)
    return label[: found.start()] if found else label


def is_crowded(label: str, cells: list[Cell]) -> bool:
    """Whether one of a line's cells holds a neighbour's numbers too."""
    if any(not cell.text for cell in cells):
        return any(_TWO_CELLS.search(c.text) or _TWO_COUNTS.fullmatch(c.text) for c in cells)
    return len(parse_heading(label).form) < 3 and any(_TWO_CELLS.search(c.text) for c in cells)


def cut_short(name: str, lines: list[list[Cell]], sizes: list[float]) -> list[int]:
    """The last lines, if they all lack their last cell: the others may have moved up to fill in.

    Lines whose percentages show that their cells are in place do not count.
    """
    paired = [i for i, cells in enumerate(lines) if any(cell.shape[1:] for cell in cells)]
    if len(sizes) < 2 or len(paired) < 2:
        return []
    run = list(takewhile(lambda i: _is_hole(lines[i][-1]), reversed(paired)))
    short = [i for i in reversed(run) if not _are_in_place(lines[i], sizes)]
    if len(run) == len(paired) or 2 * len(short) > len(paired):
        raise lost(name, f"the last column has no cell in {len(run)} of {len(paired)} lines")
    return short


def _is_hole(cell: Cell) -> bool:
    """Blank, or what may be a p-value from the column beside it."""
    return bool(re.fullmatch(r"([<>] ?)?(0?[.,]\d+|1[.,]0+)|", cell.text)) and cell.text != "0.0"


def _are_in_place(cells: list[Cell], sizes: list[float]) -> bool:
    pairs = [(cell.count_and_percent, size) for cell, size in zip(cells, sizes, strict=True)]
    fits = [is_percent_of(*pair, size) for pair, size in pairs if pair]
    return bool(fits) and all(fits) and len(set(sizes)) == len(sizes)


def settle_accounts(values: Values, series: list[Series], unread: list[str]) -> None:
    """Report the lines that gave nothing, and refuse if too many did not fit."""
    lines = {line.row for line in series if line.row and line.given}
    if len(unread) >= _FEWEST_LOST and 2 * len(unread) > len(lines):
        raise lost(values.name, f"{listing(unread, 3, quote=False)} cannot be read")
    # Where the groups are rows, a stray cell in each variable's column is no loss of structure.
    is_spread = len(values.faults) > len(values.groups) / 2
    if len(values.misfits) >= max(_FEWEST_LOST, len(values.figures) / 2) and is_spread:
        raise lost(values.name, f"most variables do not fit ({values.faults[0]})")
    if unread:
        values.remarks.doubts.append(
            f"Left out of {values.name}, since their numbers have no cell or no label of their "
            f"own: {listing(unread, quote=False)}. If you need them, correct the table."
        )
