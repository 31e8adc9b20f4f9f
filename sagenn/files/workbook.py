"""Reading and writing xlsx worksheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from sagenn.files.cells import Exact
from sagenn.rows.columns import label_text
from sagenn.text import choose, listing

# A cell takes about this many bytes in a text file; it turns the size limit into a cell count.
_BYTES_PER_CELL = 5


def read_sheet(data: bytes, name: str, limit: int, sheet: str | None) -> list[list[str]]:
    """The cells of the named worksheet, or of the only one that holds a table."""
    from openpyxl import load_workbook

    too_large = ValueError(
        f"{name} unpacks to more than the limit of {limit // 10**6:,} MB. Save the sheet as CSV."
    )
    damaged = (
        f"{name} is damaged, or is a zip archive and not an xlsx file. Unpack it or save it again."
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles that it cannot keep.
        try:
            size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            book = None if size > limit else load_workbook(io.BytesIO(data), True, data_only=True)
        except Exception as error:  # What openpyxl raises depends on where the damage is.
            raise ValueError(damaged) from error
        if book is None:
            raise too_large
        worksheet: Any = book[_choose_sheet(book, name, sheet)]
        worksheet.reset_dimensions()
        rows, room = [], limit // _BYTES_PER_CELL
        try:
            for row in worksheet.iter_rows():
                rows.append([_text(cell) for cell in row])
                room -= len(row) + 1
                if room < 0:
                    raise too_large
        except (SyntaxError, zipfile.BadZipFile) as error:
            raise ValueError(damaged) from error
    return rows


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


def _choose_sheet(book: Any, name: str, sheet: str | None) -> str:
    if sheet is not None:
        return choose(sheet, book.sheetnames, "sheet")

    def holds_table(worksheet: Any) -> bool:
        worksheet.reset_dimensions()
        rows = islice(worksheet.iter_rows(values_only=True), 100)
        return sum(sum(value is not None for value in row) > 1 for row in rows) > 1

    tables = [s.title for s in book.worksheets if s.sheet_state == "visible" and holds_table(s)]
    if len(tables) > 1:
        raise ValueError(
            f"{name} has several sheets with data ({listing(tables)}). Name one with the "
            "sheet option."
        )
    return str(tables[0] if tables else book.sheetnames[0])


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip().removesuffix(" 00:00:00" * cell.is_date)
    shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if "%" in shown:
        return Exact(f"{100 * value:.15g}%")
    if re.fullmatch("00+", shown) and value == int(value):
        return f"{int(value):0{len(shown)}d}"
    return Exact(label_text(value))
