"""One reader for CSV, TSV, xlsx and DataFrames: a grid of text cells."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sagenn.files.cells import Exact, clean
from sagenn.files.decode import decode
from sagenn.files.workbook import read_sheet
from sagenn.rows.columns import label_text
from sagenn.text import did_you_mean

# In the order that settles a tie: commas also occur inside numbers and labels.
_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS, _SAMPLE_ROWS = 2**18, 200


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, row by row. Rows may differ in length. `delimiter` is for text files."""

    name: str
    rows: list[list[str]]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)


def read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    """A file's contents, without any gzip layer. Refuses more than `limit` bytes."""
    path = Path(path)
    if not path.exists() or path.is_dir():
        near = (other.name for other in islice(path.parent.glob("*"), 2000) if other.is_file())
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise ValueError(f"{path} {problem}.{did_you_mean(path.name, near)} Give a file's path.")
    require_within(limit, path.stat().st_size, path.name)
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error):
            raise ValueError(f"{path} is a damaged gzip file. Fetch or save it again.") from None
    require_within(limit, len(data), path.name)
    return data


def require_within(limit: int, size: int, name: str) -> None:
    """Refuse input past the size limit."""
    if size > limit:
        raise ValueError(
            f"{name} holds more than the limit of {limit // 10**6:,} MB. Check that it is the "
            "right file. Rows of any number can be streamed with SummaryAdapter.fit_batches."
        )


def parse_grid(data: bytes, name: str, limit: int, encoding: str | None, sheet: str | None) -> Grid:
    """Tell the format by the contents, not by the name, and read it."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return Grid(name, read_sheet(data, name, limit, sheet))
    text, notes = decode(data, name, encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE_CHARACTERS])
    body = text[declared.end() :] if declared else text
    unclosed = f"{name} has a quotation mark that is never closed. Close or remove it"
    # If the added line does not come back as a row, an open quotation has swallowed it.
    reader = _reader(body + "\n\x1e", delimiter)
    try:
        rows = [[clean(cell) for cell in row] for row in reader]
    except csv.Error:
        raise ValueError(f"{unclosed} (before line {reader.line_num}).") from None
    if rows.pop() != ["\x1e"]:
        raise ValueError(f"{unclosed} (in row {len(rows) + 1}).")
    return Grid(name, rows, delimiter, notes)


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
    for key, values in zip(index, frame.itertuples(index=False, name=None), strict=True):
        keys = key if isinstance(index, pd.MultiIndex) else (key,)
        rows.append([_cell(value) for value in (*keys[: len(names)], *values)])
    return Grid("the DataFrame", rows)


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def _cell(value: Any) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    return Exact(label_text(value)) if pd.api.types.is_number(value) else clean(str(value))


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _delimiter(sample: str) -> str:
    """The delimiter that splits the most lines into the same number of cells."""

    def agreement(delimiter: str) -> float:
        try:
            widths = [len(row) for row in islice(_reader(sample, delimiter), _SAMPLE_ROWS)]
        except csv.Error:
            return 0
        split = [width for width in widths if width > 1]
        # Lines that it splits at all count too, for files with their trailing cells trimmed.
        return max(Counter(split).values(), default=0) + len(split)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) else ","
