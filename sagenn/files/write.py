"""Writing a DataFrame so that its text stays text."""

import csv
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sagenn.files.atomic import replacing
from sagenn.files.formats.parquet import Parquet
from sagenn.files.formats.rows import arrow_frame
from sagenn.files.formats.workbook import write_sheet
from sagenn.files.formulas import escape
from sagenn.peers import Peers

_NOT_WRITTEN = (".xls", ".ods", ".json", ".gz", ".zip", ".bz2", ".xz")
_SHEET_ROWS = 2**20


def write_frame(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write CSV, or TSV, xlsx or Parquet by the suffix. Numbers keep all their digits."""
    write_frames([frame], path)


def write_frames(frames: Iterable[pd.DataFrame], path: str | PathLike[str]) -> None:
    """The same for frames of the same columns and types, one after another."""
    suffix = Path(path).suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise ValueError(f"sagenn does not write {suffix} files. Use .csv, .tsv or .xlsx.")
    with replacing(path) as temporary:
        if suffix == ".parquet":
            _write_parquet(frames, temporary)
        elif suffix == ".xlsx":
            rows = list(islice(_lines(frames), _SHEET_ROWS + 1))
            if len(rows) > _SHEET_ROWS:
                raise ValueError("The rows are more than a worksheet holds. Use .parquet or .csv.")
            write_sheet(rows, temporary)
        else:
            _write_text(_lines(frames), temporary, "\t" if suffix == ".tsv" else ",")


def write_shares(frames: Iterable[pd.DataFrame], path: Path, peers: Peers) -> None:
    """Write every rank's frames into one file, in the ranks' order."""
    if peers.size == 1:
        return write_frames(frames, path)
    own = path.with_name(f".{uuid.uuid4().hex}.partial.parquet")
    try:
        with peers.together():
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_parquet(frames, own)
        shares = peers.gather(own if own.exists() else None)
        with peers.together():
            if peers.rank == 0:
                files = (Parquet(share) for share in shares if share)
                tables = (table for file in files for table in file.tables([0], None))
                write_frames((arrow_frame(table, keep_types=True) for table in tables), path)
    finally:
        own.unlink(missing_ok=True)


def _write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    import pyarrow.parquet

    with ExitStack() as stack:
        writer = None
        for frame in frames:
            table = pyarrow.Table.from_pandas(frame, preserve_index=False)
            # What pandas notes of Arrow's own types, it cannot always read again.
            if any(isinstance(dtype, pd.ArrowDtype) for dtype in frame.dtypes):
                table = table.replace_schema_metadata()
            writer = writer or stack.enter_context(
                pyarrow.parquet.ParquetWriter(path, table.schema)
            )
            writer.write_table(table)


def _lines(frames: Iterable[pd.DataFrame]) -> Iterator[list[Any]]:
    for number, frame in enumerate(frames):
        if number == 0:
            yield list(frame.columns)
        yield from frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def _write_text(rows: Iterable[list[Any]], path: Path, delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        plain, quoting = (
            csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=how)
            for how in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
        )
        for row in rows:
            cells = [escape(cell) if isinstance(cell, str) else cell for cell in row]
            # Unquoted, these would start a new cell or row in some spreadsheets.
            risky = any(mark in cell for cell in cells if isinstance(cell, str) for mark in ";\t\r")
            (quoting if risky else plain).writerow(cells)
