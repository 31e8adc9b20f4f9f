"""A grid divided into prose, header and body, with typed cells. Every layout starts from it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile

from sagenn.files.formulas import Exact
from sagenn.files.grid import Grid
from sagenn.files.numbers import decimal_mark, possible_marks
from sagenn.tables.cells import Cell, read_cell, split, split_size
from sagenn.tables.headings import parse_heading
from sagenn.tables.margins import flush_left, header_span, is_footnote, is_numeric
from sagenn.tables.tidy import Row, tidied
from sagenn.tables.unpack import unpacked
from sagenn.text import loose

OUR_COLUMN = re.compile(r"(?s).+_(mean|sd|median|q1|q3)")
# A decimal mark in fewer than this share of the numbers is a slip in those cells.
_SLIPS = 0.2


@dataclass(frozen=True)
class Line:
    """A row of the body."""

    number: int
    cells: list[Cell]
    indent: float

    def text(self, column: int) -> str:
        """One cell's text."""
        return self.cells[column].text


@dataclass(frozen=True)
class Column:
    """A column's place, and its headings from the top down.

    Attributes:
        path: With the text of merged headings in every column that they span.
        own: Without that.
        numeric: Whether it holds numbers, or marks for withheld ones, more than other text.
    """

    index: int
    path: tuple[str, ...]
    own: tuple[str, ...]
    numeric: bool

    @property
    def name(self) -> str:
        """The headings as one text."""
        return " ".join(self.path)


class Sheet:
    """One table of a file.

    Attributes:
        ours: Whether the header is that of `Summaries.write`. Labels are then taken as they are.
        above, below: The lines of prose before the header and after the body.
        header: The header's rows.
    """

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.name, self._grid, self._decimal = grid.name, grid, decimal
        rows = _filled(grid)
        names = rows[0].texts if rows else []
        self.ours = names[:2] == ["group", "n"] and all(map(OUR_COLUMN.fullmatch, names[2:]))
        rows = rows if self.ours else _labels_first(_without_row_names(unpacked(tidied(rows))))
        if len(rows) < 2:
            raise ValueError(
                f"{self.name} is empty, or has only a header. It needs a row per group."
            )
        self._width = len(rows[0].texts)
        start, end = (0, 1) if self.ours else header_span(rows)
        header = [row.texts for row in rows[start:end]]
        body = [row for row in rows[end:] if row.texts not in header]
        self.header = flush_left(header)
        feet: list[Row] = []
        while len(body) > 1 and is_footnote(body[-1], body[-2], rows[start]):
            feet.append(body.pop())
        self._body = body
        self._require_no_overflow(rows[start:end])
        self.above = [grid.caption, *(_prose(row) for row in rows[:start])]
        self.below = [*(_prose(row) for row in reversed(feet)), grid.footnotes]

    @cached_property
    def columns(self) -> list[Column]:
        """Every column."""
        columns: list[Column] = []
        spanning = [""] * len(self.header)
        for i in range(self._width):
            own = [row[i] for row in self.header]
            numeric = is_numeric([row.texts[i] for row in self._body], with_header=False)
            # A heading reaches to the right over columns that have only lower headings.
            first = next((depth for depth, text in enumerate(own) if text), len(own))
            is_gap = i > 1 and not any(row.texts[i - 1] for row in self._body)
            reached = first < len(own) and i > 1 and (columns[-1].numeric or not numeric or is_gap)
            spanning = (spanning[:first] if reached else [""] * first) + own[first:]
            path, own_path = (tuple(filter(None, texts)) for texts in (spanning, own))
            columns.append(Column(i, path, own_path, numeric))
            whole = parse_heading(" ".join(own_path))
            if whole.bare and len(whole.form) == 1 < len(own_path):  # "Lower" above "Quartile"
                spanning = [""] * len(own)
        return columns

    @cached_property
    def lines(self) -> list[Line]:
        """The body."""
        return [Line(r.number, [*map(self.cell, r.texts)], r.indent) for r in self._body]

    def cell(self, text: str) -> Cell:
        """Type a text by this table's decimal mark."""
        return read_cell(text, self._mark)

    @cached_property
    def _mark(self) -> str:
        read = [
            c for c in self.columns[1:] if c.numeric and not parse_heading(c.name).has("ignored")
        ]
        texts = [row.texts[c.index] for row in self._body for c in read]
        shapes = [split(text) for text in texts if not isinstance(text, Exact)]
        numbers = [piece for _, parts in shapes if parts for piece in parts[0]]
        # Inside brackets a comma may also part two numbers, so those count only as a last resort.
        if not any(len(possible_marks(number)) == 1 for number in numbers):
            inner = [piece for _, parts in shapes for part in parts[1:] for piece in part]
            numbers += [number for number in inner if "." in number] or inner
        # Sizes and counts are whole numbers, so a mark in them separates thousands.
        counts = [split_size(text)[1] for row in self.header for text in row]
        counts += [p[0][0] for shape, p in shapes if shape == "nn" and "%" in p[1][0][-1:]]
        whole = (found for count in counts if (found := re.fullmatch(r"\d+([.,])\d{3}", count)))
        numbers += ["0.5" if found[1] == "," else "0,5" for found in whole]
        marks = Counter(marks for number in numbers if len(marks := possible_marks(number)) == 1)
        if len(marks) == 2 and min(marks.values()) < _SLIPS * marks.total() and not self._decimal:
            return marks.most_common(1)[0][0]
        return decimal_mark(numbers, self.name, self._grid.delimiter, self._decimal)

    def _require_no_overflow(self, header: list[Row]) -> None:
        if not header or not self._grid.delimiter:
            return
        widest = max(row.length for row in header)
        last = max(i for row in header for i, text in enumerate(row.texts) if text)
        for row in self._body:
            if row.length > widest and any(row.texts[last + 1 :]):
                raise ValueError(
                    f"{self.name}, row {row.number}, has more cells than the header. Put "
                    "quotation marks around labels and numbers that contain the delimiter."
                )


def _filled(grid: Grid) -> list[Row]:
    """The rows and columns that are not empty."""
    rows = {number: row for number, row in enumerate(grid.rows, 1) if any(row)}
    # R's write.table and SPSS leave out a heading over the labels, so the header is one short.
    top, *below = [number for number, row in rows.items() if len(row) > 1] or [0]
    shorter = len(below) > 1 and all(len(rows[number]) == len(rows[top]) + 1 for number in below)
    if shorter and grid.delimiter and rows[below[0]][-1] and rows[top][-1]:
        rows[top] = ["", *rows[top]]
    used = sorted({i for row in rows.values() for i, cell in enumerate(row) if cell})
    if len(rows) * len(used) > 10 * sum(map(len, rows.values())) + 10**5:
        raise ValueError(f"{grid.name} is not a table: its rows differ too much in length.")
    return [
        Row(n, [row[i] if i < len(row) else "" for i in used], len(row), grid.indents.get(n - 1, 0))
        for n, row in rows.items()
    ]


def _labels_first(rows: list[Row]) -> list[Row]:
    """Where cells such as `61.3 (9.4)` come first, move the column of labels to the front."""
    if 2 * sum(split(row.texts[0])[0] == "nn" for row in rows) < len(rows) or not rows:
        return rows
    words = [
        sum(bool(t) and not split(t)[0] for t in texts)
        for texts in zip(*(row.texts for row in rows), strict=True)
    ]
    i = words.index(max(words)) if 2 * max(words) >= len(rows) else 0
    return [replace(row, texts=[row.texts[i], *row.texts[:i], *row.texts[i + 1 :]]) for row in rows]


def _without_row_names(rows: list[Row]) -> list[Row]:
    """Drop the row numbers that R, pandas and SAS write."""
    table = [row for row in rows if sum(map(bool, row.texts)) > 1]
    body = list(dropwhile(lambda row: not row.texts[0], table[1:]))
    if not body or len(rows[0].texts) < 3:
        return rows
    (heading, next_heading, *_), numbers = table[0].texts, [row.texts[0] for row in body]
    numbered = loose(heading) in ("", "#", "index", "row", "unnamed 0", "obs", "x", "...1")
    numbered &= all(re.fullmatch(r"\d+(\.\d)?", text) for text in numbers)
    in_order = any(numbers == [str(i + first) for i in range(len(numbers))] for first in (0, 1))
    labels_follow = not is_numeric([row.texts[1] for row in body])
    named_next = bool(next_heading) and not parse_heading(next_heading).form and len(numbers) > 1
    if not numbered or not (labels_follow or (in_order and named_next)):
        return rows
    # Prose stands in the first column too.
    prose = (not any(row.texts[1:]) and not row.texts[0].isdecimal() for row in rows)
    rows = [
        replace(r, texts=r.texts[:-1] if kept else r.texts[1:])
        for r, kept in zip(rows, prose, strict=True)
    ]
    return [row for row in rows if any(row.texts)]


def _prose(row: Row) -> str:
    return ", ".join(filter(None, row.texts))
