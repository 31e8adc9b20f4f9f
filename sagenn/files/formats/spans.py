"""Laying out cells that span several rows or columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from sagenn.files.formulas import clean
from sagenn.files.load import BYTES_PER_CELL, require_within

_WIDEST = 1000  # As in HTML.
_SLIVER = 150  # In twentieths of a point: too narrow for a digit.


@dataclass(frozen=True)
class Span:
    """A cell, how many columns and rows it covers, and the column that it names as its first."""

    text: str
    columns: int = 1
    rows: int = 1
    start: int | None = None


@dataclass(frozen=True)
class Placed:
    """A cell, and where its borders stand."""

    text: str
    left: int
    right: int


def by_position(rows: Sequence[Sequence[Placed]], sliver: int = _SLIVER) -> list[list[Span]]:
    """Spans for cells whose borders count as one if they are no more than `sliver` apart.

    >>> rows = [Placed("a", 0, 900), Placed("b", 900, 1800)], [Placed("c", 0, 1830)]
    >>> [[span.columns for span in row] for row in by_position(rows)]
    [[1, 1], [2]]
    """
    edges = sorted({edge for row in rows for cell in row for edge in (cell.left, cell.right)})
    steps = (after - before > sliver for before, after in pairwise(edges))
    column = dict(zip(edges, accumulate(steps, initial=0), strict=False))
    spans: list[list[Span]] = []
    for row in rows:
        skipped = column[row[0].left] if row else 0
        spans.append([Span("", skipped)] * bool(skipped))
        for cell in row:
            if (width := column[cell.right] - column[cell.left]) or cell.text.strip():
                spans[-1].append(Span(cell.text, max(width, 1)))
    return spans


class Spreader:
    """Turns rows of spans into rows of cells. A document's tables share one size limit."""

    def __init__(self, name: str, limit: int) -> None:
        self._name, self._limit, self._cells = name, limit, 0

    def rows(self, spans: Iterable[Sequence[Span]]) -> list[list[str]]:
        """Rows of equal length, with a blank in every place that another cell covers."""
        rows: list[list[str]] = []
        covered_until: dict[int, int] = {}
        for number, given in enumerate(spans):
            row: list[str] = []
            for span in given:
                while covered_until.get(len(row), 0) > number or len(row) < (span.start or 0):
                    row.append("")
                columns = min(span.columns, _WIDEST)
                self._require_room(len(row) + columns)
                for column in range(len(row), len(row) + columns):
                    covered_until[column] = number + span.rows
                row += [clean(span.text), *[""] * (columns - 1)]
            self._require_room(len(row))
            self._cells += len(row)
            rows.append(row)
        width = max(map(len, rows), default=0)
        padding = sum(width - len(row) for row in rows)
        self._require_room(padding)
        self._cells += padding
        return [row + [""] * (width - len(row)) for row in rows]

    def _require_room(self, cells: int) -> None:
        require_within(self._limit, (self._cells + cells) * BYTES_PER_CELL, self._name)
