"""A file of rows, with columns that are read as labels or as numbers on request."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sagenn.files import kinds
from sagenn.files.decode import decode
from sagenn.files.formats.delimited import read_delimited
from sagenn.files.formats.rows import ROW_READERS, Typed
from sagenn.files.formats.workbook import read_workbook
from sagenn.files.formulas import Exact
from sagenn.files.grid import Grid
from sagenn.files.load import read_bytes
from sagenn.files.numbers import decimal_mark, parse_number, possible_marks
from sagenn.text import choose, label_text, listing, loose

SIZE_LIMIT = 500 * 10**6

# In a column of numbers only. Among labels, "NA" is a label and only a blank is missing.
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "missing",
    ".",
    "-",
    "\u2013",
    "\u2014",
    "?",
}
_TRUTH = {"true": 1.0, "false": 0.0}
_ANSWERS = {"no": 0.0, "yes": 1.0}  # Labels, unless numbers are asked for.
FOOTNOTE = re.compile(
    r"(?i)[*†‡#¹²³]|\(?[a-z]\)\s|(sources?|notes?|abbreviations?|data|values|generated|exported)\b[:\s]"
)


@dataclass
class Records:
    """Columns of text, or of numbers where the file has types.

    Attributes:
        frame: The cells, indexed by their row's number in the file.
        notes: What was skipped or inferred in reading.
        codes, descriptions: As in `Typed`.
        original: The cells in the file's own types, if they are to be written again.
    """

    name: str
    frame: pd.DataFrame
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    codes: dict[str, pd.Series] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    original: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        """The column names."""
        return list(self.frame.columns)

    def find(self, name: object) -> str:
        """The column that `name` spells, ignoring case and spacing."""
        return choose(name, self.columns, f"column of {self.name}:")

    def labels(self, name: str) -> NDArray[Any]:
        """A column as text; blank where it is missing."""
        return _texts(self.frame[self.find(name)])

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers, not labels. Codes such as 039 are labels."""
        column = self.frame[self.find(name)]
        if column.dtype != object:
            return pd.api.types.is_numeric_dtype(column)
        cells = [
            cell for cell in column.iloc[:: 1 + len(column) // 5000] if cell.lower() not in _MISSING
        ]
        if any(re.fullmatch(r"0\d+", cell) for cell in cells):
            return False
        return sum(bool(possible_marks(c)) or c.lower() in _TRUTH for c in cells) >= 0.8 * len(
            cells
        )

    def numbers(self, name: str) -> NDArray[Any]:
        """A column as floats; NaN where it is missing. Percentages become proportions."""
        column = self.codes.get(self.find(name), self.frame[self.find(name)])
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            bad = np.isinf(values)
        else:
            cells = column.to_numpy() if column.dtype == object else self.labels(name)
            known = {(type(cell), cell): np.nan for cell in cells}
            known = {key: self._number(key[1]) for key in known}
            values = np.array([known[type(cell), cell] for cell in cells], dtype=float)
            bad = np.isinf(values)
        if bad.any():
            row = column.index[bad.argmax()]
            raise ValueError(
                f"{self.name}, row {row}, column {column.name!r}: {str(column[row])!r} is not a "
                "finite number. Correct it or leave it blank. A column of codes must be named as "
                "categorical from the start."
            )
        return values

    def typed(self, labels: Sequence[str]) -> pd.DataFrame:
        """The cells for writing out again: plain numbers as numbers, unless among `labels`."""
        if self.original is not None:
            return self.original
        frame = self.frame.copy()
        keep = {loose(name) for name in labels}
        for name in (name for name in self.columns if loose(name) not in keep):
            cells = frame[name]
            plain = cells.dtype == object and cells.str.fullmatch(r"(-?[\d.,]{1,15})?").all()
            if plain and self.is_numeric(name) and not cells.str.match(r"0\d").any():
                with suppress(ValueError):
                    frame[name] = pd.Series(self.numbers(name), frame.index).convert_dtypes()
        return frame

    @cached_property
    def _mark(self) -> str:
        text = [c for c in self.columns if self.frame[c].dtype == object and self.is_numeric(c)]
        cells = (cell for column in text for cell in set(self.frame[column]))
        # A point in a spreadsheet's text is in doubt, as in a file with semicolons, if whole
        # numbers show that the column does not always have decimals.
        delimiter = self.delimiter or (";" if any(map(self._mixes_whole_numbers, text)) else None)
        return decimal_mark(cells, self.name, delimiter, self.decimal)

    def _mixes_whole_numbers(self, name: str) -> bool:
        cells = [cell for cell in set(self.frame[name]) if not isinstance(cell, Exact)]
        return any(re.fullmatch(r"\d{3}", cell) for cell in cells) and any("." in c for c in cells)

    def _number(self, cell: str) -> float:
        """Infinity stands for a cell that is no number."""
        word = cell.lower()
        if word in _MISSING or word in _TRUTH or word in _ANSWERS:
            return (_TRUTH | _ANSWERS).get(word, np.nan)
        value = parse_number(cell, self._mark)
        return np.inf if value is None else value / 100 if "%" in cell else value


def read_records(
    path: str | PathLike[str],
    wanted: Sequence[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Read rows in any format. The `wanted` column names help to find the header."""
    name, data = Path(path).name, read_bytes(path, SIZE_LIMIT)
    kind = kinds.kind_of(data, name, SIZE_LIMIT)
    if kind in ROW_READERS:
        return typed_records(
            ROW_READERS[kind](data, Path(path), kind, SIZE_LIMIT, encoding), name, decimal
        )
    if kind in (kinds.XLSX, kinds.XLS):
        sheets = read_workbook(data, name, kind, SIZE_LIMIT, sheet)
        if len(sheets) > 1:
            raise ValueError(
                f"{name} has several sheets with data ({listing(s.caption for s in sheets)}). "
                "Name one with the sheet option."
            )
        return grid_records(sheets[0], wanted, decimal)
    if kind == kinds.TEXT:
        text, notes = decode(data, name, encoding)
        markup = re.match(r'(?i)\s*(?:(\{\s*"|\[\s*\{)|<(?:\?xml|!doctype|html|table))', text)
        if not markup:
            return grid_records(replace(read_delimited(text, name), notes=notes), wanted, decimal)
        kind = "JSON" if markup[1] else "HTML or XML"
    raise ValueError(
        f"{name} is {kind}. sagenn does not read rows from that. Save them as CSV, xlsx or Parquet."
    )


def grid_records(grid: Grid, wanted: Sequence[str] = (), decimal: str | None = None) -> Records:
    """Find the header, and drop the title above it and the footnotes below the rows."""
    rows = [(number, row) for number, row in enumerate(grid.rows, 1) if any(row)]
    if not rows:
        raise ValueError(f"{grid.name} is empty. It needs a header and one line per row.")
    start = _header_position([row for _, row in rows[:50]], wanted)
    header = rows[start][1]
    body = [(number, row) for number, row in rows[start + 1 :] if row != header]
    notes, filled = list(grid.notes), sum(map(bool, header))
    while body and filled > 1 and _is_footer(body, len(header), filled):
        number, row = body.pop()
        notes.append(
            f"Skipped row {number} of {grid.name} as a footer: "
            f"{' '.join(filter(None, row))[:60]!r}."
        )
    if not body:
        raise ValueError(f"{grid.name} has a header but no rows. Add one line per row.")

    width = max(i for i, cell in enumerate(header) if cell) + 1
    for number, row in body:
        if len(row) > width and any(row[width:]) and len(row) > len(header):
            raise ValueError(
                f"{grid.name}, row {number}, has {len(row)} cells but the header has {width}. Put "
                "quotation marks around text and numbers that contain the delimiter."
            )
    if short := [number for number, row in body if len(row) < width and grid.delimiter]:
        notes.append(
            f"{len(short)} row(s) of {grid.name} end early, first row {short[0]}; the rest "
            "is missing."
        )
    repeated = [name for name, n in Counter(filter(None, header)).items() if n > 1]
    if repeated:
        raise ValueError(f"{grid.name} has two columns named {repeated[0]!r}. Rename one.")
    columns = {
        str(name): [row[i] if i < len(row) else "" for _, row in body]
        for i, name in enumerate(header)
        if name
    }
    frame = pd.DataFrame(columns, index=[number for number, _ in body], dtype=object)
    return Records(grid.name, frame, grid.delimiter, decimal, notes)


def _header_position(rows: list[list[str]], wanted: Sequence[str]) -> int:
    keys = {loose(name) for name in wanted}
    widest = max(sum(map(bool, row)) for row in rows)

    def score(position: int) -> tuple[int, bool]:
        row = rows[position]
        return len(keys & {loose(cell) for cell in row}), sum(map(bool, row)) >= widest - 1 > 0

    return max(range(len(rows)), key=score)


def _is_footer(body: list[tuple[int, list[str]]], width: int, filled: int) -> bool:
    number, row = body[-1]
    cells = [cell for cell in row if cell]
    if loose(cells[0]) in ("total", "grand total", "totals", "sum"):
        return not any(cells[0] in other for _, other in body[-200:-1])
    if isinstance(cells[0], Exact) or possible_marks(cells[0]) or len(cells) >= filled:
        return False
    apart = len(body) > 1 and number > body[-2][0] + 1
    prose = apart or len(row) < width or len(cells[0].split()) > 3
    return bool(FOOTNOTE.match(cells[0])) or (len(cells) == 1 and prose)


def typed_records(typed: Typed, name: str, decimal: str | None) -> Records:
    """The rows of a file whose columns have types."""
    frame = typed.frame.rename(columns=label_text)
    if frame.empty or frame.columns.has_duplicates:
        raise ValueError(f"{name} has no rows, or two columns of one name. Save it again.")
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    for column in frame.columns:
        if pd.api.types.is_string_dtype(frame[column].dtype) and not isinstance(
            frame[column].dtype, pd.CategoricalDtype
        ):
            frame[column] = pd.Series(_texts(frame[column]), index=frame.index, dtype=object)
    codes = {column: values.set_axis(frame.index) for column, values in typed.codes.items()}
    return Records(name, frame, None, decimal, typed.notes, codes, typed.descriptions)


def _texts(column: pd.Series) -> NDArray[Any]:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Cells that are lists.
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return np.array([*map(label_text, distinct.tolist()), ""], dtype=object)[codes]
