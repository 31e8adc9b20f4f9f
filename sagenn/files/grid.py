"""What every format is turned into: a grid of text cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

import pandas as pd

from sagenn.files.formulas import Exact, clean
from sagenn.text import label_text

CAPTION = re.compile(
    r"(?i)(?:(?:supplementa\w+|appendix|web|online|extended data) |e)?"
    r"t ?a ?b ?l ?e[ \xa0]*(?:[a-z]?[-.]?\d|[ivx]+\b)"
)
_TITLE = re.compile(r"(?i)(supplementa\w+ )?(table|figure)\b")
_FOOTNOTES = 4


class Box(NamedTuple):
    """A place on a page that is counted from zero, in the PDF's own points, which run upwards."""

    page: int
    left: float
    top: float
    right: float
    bottom: float


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, row by row. Rows may differ in length.

    A merged cell's text stands in its first row and column, and the rest of it is blank.

    Attributes:
        name: The file's name, for messages.
        delimiter: That of a delimited text file.
        caption, footnotes: The text above and below the table, where the format sets it apart.
        indents: How far each row's label is indented, by position, in any unit.
        boxes: For a PDF, where each cell with text stands, by row and column.
    """

    name: str
    rows: list[list[str]]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    caption: str = ""
    footnotes: str = ""
    indents: dict[int, float] = field(default_factory=dict)
    boxes: dict[tuple[int, int], Box] = field(default_factory=dict)


def indent_of(text: str) -> int:
    """The number of spaces of any kind that a label starts with."""
    return len(text) - len(text.lstrip()) if text.strip() else 0


def prose_around(items: Sequence[object], position: int) -> dict[str, Any]:
    """The caption and the footnotes of the table at `position` among a document's paragraphs."""
    nearest = takewhile(lambda item: isinstance(item, str), reversed(items[:position][-3:]))
    above = [str(item) for item in nearest][::-1]
    start = max((i for i, text in enumerate(above) if CAPTION.match(text)), default=-1)
    following = items[position + 1 :][:_FOOTNOTES]
    below = takewhile(lambda item: isinstance(item, str) and not _TITLE.match(item), following)
    return {"caption": " ".join(above[start:]), "footnotes": "\n".join(map(str, below))}


def frame_grid(frame: pd.DataFrame) -> Grid:
    """The grid that a DataFrame would be saved as."""
    index = frame.index
    numbered = index.name is None and pd.api.types.is_integer_dtype(index)
    labelled = not numbered or not any(_is_text(frame.iloc[:, i]) for i in range(frame.shape[1]))
    labelled &= not (isinstance(index, pd.RangeIndex) and index.name is None)
    names = [_cell(name) for name in index.names] if labelled else []
    levels = [frame.columns.get_level_values(i) for i in range(frame.columns.nlevels)]
    rows = [[""] * len(names) + [_cell(name) for name in level] for level in levels]
    rows[-1][: len(names)] = names
    indents: dict[int, float] = {}
    for key, values in zip(index, frame.itertuples(index=False, name=None), strict=True):
        keys = key if isinstance(index, pd.MultiIndex) else (key,)
        row = (*keys[: len(names)], *values)
        indents[len(rows)] = indent_of(str(row[0])) if row else 0
        rows.append([_cell(value) for value in row])
    return Grid("the DataFrame", rows, indents=indents)


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def _cell(value: Any) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    return Exact(label_text(value)) if pd.api.types.is_number(value) else clean(str(value))
