"""Excel workbooks: reading xlsx and xls, and writing xlsx."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from sagenn.files import kinds
from sagenn.files.formulas import Exact
from sagenn.files.grid import Grid, indent_of
from sagenn.files.load import BYTES_PER_CELL, RefusedError, library, reading_as, require_within
from sagenn.text import choose, label_text

_NO_RESULT = re.compile(rb"</f>(?!<v>[^<])")
# A row's cells and its label's indent.
_Rows = Iterator[tuple[list[str], float]]
# For each sheet's name, whether it is visible and how to read it.
_Sheets = dict[str, tuple[bool, Callable[[], _Rows]]]


def read_workbook(data: bytes, name: str, kind: str, limit: int, sheet: str | None) -> list[Grid]:
    """The named worksheet, or all that hold a table. Each grid's caption is its sheet's name."""
    with reading_as("Excel file", name):
        sheets = _xlsx_sheets(data, name) if kind == kinds.XLSX else _xls_sheets(data, name)
        titles = [
            title for title, (visible, rows) in sheets.items() if visible and _is_table(rows())
        ]
    titles = titles or list(sheets)[:1] if sheet is None else [choose(sheet, list(sheets), "sheet")]
    grids, cells = [Grid(name, [], caption=title) for title in titles], 0
    with reading_as("Excel file", name):
        for grid in grids:
            for row, indent in sheets[grid.caption][1]():
                cells += len(row) + 1
                require_within(limit, cells * BYTES_PER_CELL, name)
                if indent:
                    grid.indents[len(grid.rows)] = indent
                grid.rows.append(row)
    return grids


def write_sheet(rows: Iterable[Sequence[Any]], path: Path) -> None:
    """Write one worksheet in which all text is text, even if it starts with "="."""
    from openpyxl import Workbook

    book = Workbook()
    sheet: Any = book.worksheets[0]
    for row in rows:
        sheet.append(row)
    for row in sheet.iter_rows():
        for cell in row:
            if isinstance(cell.value, str):
                cell.data_type = "s"
    book.save(path)


def _is_table(rows: _Rows) -> bool:
    return sum(sum(map(bool, row)) > 1 for row, _ in islice(rows, 100)) > 1


def _xlsx_sheets(data: bytes, name: str) -> _Sheets:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> _Rows:
        sheet.reset_dimensions()
        for row, formulas in zip(sheet.iter_rows(), formulas_of(sheet.title), strict=False):
            for cell, formula in zip(row, formulas, strict=False):
                if cell.value is None and cell.data_type == "n" and formula.data_type == "f":
                    raise RefusedError(
                        f"{name}, cell {formula.coordinate}, holds a formula that has never been "
                        "calculated. Open the file in a spreadsheet program and save it."
                    )
            label = next((cell for cell in row if cell.value is not None), None)
            indent = (label.alignment.indent or 0) + indent_of(str(label.value)) if label else 0
            yield [_text(cell.value, cell.number_format or "") for cell in row], indent

    def formulas_of(title: str) -> Iterator[Any]:
        if written is None:
            return repeat(())
        written[title].reset_dimensions()
        return written[title].iter_rows()

    load = partial(load_workbook, read_only=True, keep_links=False)
    book = load(io.BytesIO(data), data_only=True)
    # Reading the formulas too doubles the time, so it is done only if one seems to lack its result.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        written = load(io.BytesIO(data)) if any(map(_NO_RESULT.search, parts)) else None
    return {s.title: (s.sheet_state == "visible", partial(rows, s)) for s in book.worksheets}


def _xls_sheets(data: bytes, name: str) -> _Sheets:
    xlrd = library("xlrd", name, kinds.XLS)
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        value, style = cell.value, book.format_map.get(book.xf_list[cell.xf_index].format_key)
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return _text(value, style.format_str if style else "")

    def rows(sheet: Any) -> _Rows:
        for row in sheet.get_rows():
            yield [text(cell) for cell in row], indent_of(str(row[0].value)) if row else 0

    return {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}


def _text(value: Any, number_format: str) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00")
    shown = re.sub(r'"[^"]*"|\\.', "", number_format)
    if "%" in shown:
        return Exact(f"{100 * value:.15g}%")
    if re.fullmatch("00+", shown) and value == int(value):
        return f"{int(value):0{len(shown)}d}"
    return Exact(label_text(value))
