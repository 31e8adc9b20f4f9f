"""What all layouts share: lines in, entries out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sagenn.files.cells import Exact
from sagenn.files.grid import Grid
from sagenn.files.numbers import possible_marks
from sagenn.files.records import FOOTNOTE
from sagenn.summaries.headings import Heading, is_total

_HEADER_WITHIN = 30
_SUPPRESSED = re.compile(
    r"(?i)[*†‡.\-–—:#~^]*|[<>≤≥]=? ?[\d.,]+ ?%?|\d{1,2}[-–]\d{1,2}|#[a-z/0]+[!?]?"
    r"|[(\[]?([a-z]|n/?a|n\.a\.|n[rdp]|nan|null|none|supp?(ressed)?|masked|withheld|redacted"
    r"|missing|unknown|not (available|reported))[)\]]?"
)
_PAIR = re.compile(r"(.+?) ?(?:[(\[](.*)[)\]]|(?:±|\+/?-) ?(.+))")


@dataclass(frozen=True)
class Group:
    """A row or column of the table. `grouping` is set where the table has several."""

    label: str
    grouping: str = ""
    total: bool = False


TOTAL = Group("Total", total=True)


@dataclass(frozen=True)
class Entry:
    """One statistic, still as text. An empty `variable` means the group itself."""

    group: Group
    variable: str
    statistic: str
    text: str
    where: str


@dataclass(frozen=True)
class Line:
    """A row that is not empty, filled up with blanks. `length` is how many cells it had."""

    number: int
    cells: list[str]
    length: int


class Sheet:
    """A grid without its empty rows and columns."""

    def __init__(self, grid: Grid) -> None:
        self.name = grid.name
        rows = [(number, row) for number, row in enumerate(grid.rows, 1) if any(row)]
        used = sorted({i for _, row in rows for i, cell in enumerate(row) if cell})
        if len(rows) * len(used) > 10 * sum(len(row) for _, row in rows) + 10**6:
            raise ValueError(f"{self.name} is not a table: its rows differ too much in length.")
        self.lines = [
            Line(number, [row[i] if i < len(row) else "" for i in used], len(row))
            for number, row in rows
        ]

    def headers(self) -> Iterator[tuple[int, Line]]:
        """The lines that could be the header, with their positions."""
        return enumerate(self.lines[:-1][:_HEADER_WITHIN])

    def body(self, header: int) -> list[Line]:
        """The lines under a header, without footnotes and repeats of the header."""
        top = self.lines[header]
        lines = [line for line in self.lines[header + 1 :] if line.cells != top.cells]
        while len(lines) > 1 and _is_footnote(lines[-1], lines[-2], top):
            lines.pop()
        widest = max(line.length for line in self.lines[max(header - 1, 0) : header + 1])
        last = max(
            i for line in self.lines[: header + 1] for i, cell in enumerate(line.cells) if cell
        )
        for line in lines:
            if line.length > widest and any(line.cells[last + 1 :]):
                raise ValueError(
                    f"{self.name}, row {line.number}, has more cells than the header. Put "
                    "quotation marks around labels and numbers that contain the delimiter."
                )
        return lines

    def prose(self) -> str:
        """The title and the footnotes."""
        lines = (line.cells for line in self.lines if not any(map(is_number, line.cells[1:])))
        return " ".join(" ".join(cells) for cells in lines)


def group_of(label: str, grouping: str = "") -> Group:
    """A group from its label. An apostrophe marks a real group that is named like a total."""
    if label[:1] == "'" and is_total(label.lstrip("'")):
        return Group(label[1:], grouping)
    return Group(label, total=True) if is_total(label) else Group(label, grouping)


def is_suppressed(text: str) -> bool:
    """Whether a cell is blank or a mark for a value that is withheld."""
    return bool(_SUPPRESSED.fullmatch(text))


def split_cell(text: str) -> list[str]:
    """The values in a cell, without footnote marks.

    >>> split_cell("61.2 (10.1)"), split_cell("28/77 (36.4%)*"), split_cell("5 ± 2")
    (['61.2', '10.1'], ['28', '36.4%'], ['5', '2'])
    """
    if isinstance(text, Exact) or is_suppressed(text) or len(text) > 100:
        return [text]
    text = " ".join(text.rstrip("*†‡¹²³ᵃᵇᶜ").split())
    pair = _PAIR.fullmatch(text)
    if not pair:
        return [text]
    return [
        re.sub(r"(?<=\d)( ?/ ?[\d,.]+|[*†‡¹²³ᵃᵇᶜ]+)$", "", pair[1]),
        (pair[2] or pair[3] or "").strip(),
    ]


def is_number(text: str) -> bool:
    """Whether a cell starts with a number."""
    return bool(possible_marks(split_cell(text)[0]))


def series(
    heading: Heading, cells: Sequence[tuple[Group, str, str]], legend: tuple[str, ...] = ()
) -> list[Entry]:
    """The entries for one heading, from the (group, text, where) of each cell under it.

    `legend` says what a pair of numbers means where the heading does not.
    """
    heading = _fit_to_cells(heading, [text for _, text, _ in cells if is_number(text)], legend)
    statistics = heading.statistics or ("unlabelled",)
    if heading.variable and set(statistics) == {"count", "percent"}:
        statistics = tuple("cases" if name == "count" else name for name in statistics)
    return [
        Entry(group, heading.variable, name, part, where)
        for group, text, where in cells
        for name, part in zip(statistics, split_cell(text), strict=False)
    ]


def _fit_to_cells(heading: Heading, cells: list[str], legend: tuple[str, ...]) -> Heading:
    pairs = [parts for parts in map(split_cell, cells) if len(parts) == 2]
    if not pairs:  # One number under "mean (SE)" could be either.
        doubtful = cells and len(heading.statistics) == 2 and heading.has("mean")
        return Heading(heading.variable) if doubtful else heading
    if heading.statistics not in ((), ("count",), ("percent",)):
        return heading
    whole = not any(re.search(r"%|[.,]\d\d?$", first) for first, _ in pairs)
    spreads = any("±" in cell or "+/-" in cell for cell in cells)
    signed = all("%" in second for _, second in pairs if is_number(second))
    if whole and not spreads and (signed or heading.has("percent")):
        return Heading(heading.variable, ("count", "percent"))
    if not heading.variable or any("%" in first for first, _ in pairs):
        return heading
    # In "CD4 count" or "HbA1c (%)", what looked like a statistic is part of the name.
    return Heading(heading.text if heading.statistics else heading.variable, legend)


def _is_footnote(line: Line, before: Line, header: Line) -> bool:
    filled = [cell for cell in line.cells if cell]
    values = [cell for cell in line.cells[1:] if cell and (is_number(cell) or is_suppressed(cell))]
    marked = bool(FOOTNOTE.match(filled[0])) and len(filled[0]) > 3
    if values:
        return marked and line.length < header.length
    # A bare label in a row of full width is a group whose cells are all withheld.
    apart = line.number > before.number + 1 or not any(before.cells[1:])
    return (
        marked
        or apart
        or len(filled) > 1
        or line.length < header.length
        or len(filled[0].split()) > 3
    )
