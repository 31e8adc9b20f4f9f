"""From a file that may hold summary tables to their grids. To add a format, add it here."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

from sagenn.files import kinds
from sagenn.files.decode import decode
from sagenn.files.formats import latex
from sagenn.files.formats.delimited import read_delimited
from sagenn.files.formats.markup import read_markdown, read_markup
from sagenn.files.formats.pages import with_pages_joined
from sagenn.files.formats.pdf.document import read_pdf
from sagenn.files.formats.plain import is_plain, read_plain
from sagenn.files.formats.registry import read_registry
from sagenn.files.formats.rows import ROW_READERS
from sagenn.files.formats.rtf import read_rtf
from sagenn.files.formats.word import read_word
from sagenn.files.formats.workbook import read_workbook
from sagenn.files.grid import Grid, frame_grid
from sagenn.files.load import read_bytes

_MARKDOWN_RULE = re.compile(r"(?m)^ *+(?=.*\|)\|? *+:?-++:? *+(?:\| *+:?-++:? *+)*+\|? *+\r?$")
_KNITTED = re.compile(r"(?m)^ *+(##|#>) ?")  # What R Markdown puts before printed output.
_LATEX_ROW = re.compile(r"(?m)^[^&\n]*+&.*\\\\ *+\r?$")


def read_grids(
    path: str | PathLike[str], limit: int, encoding: str | None, sheet: str | None
) -> tuple[str, list[Grid]]:
    """What kind of file it is, and the tables in it."""
    name, data = Path(path).name, read_bytes(path, limit)
    kind = kinds.kind_of(data, name, limit)
    if kind == kinds.TEXT:
        text, notes = decode(data, name, encoding)
        return kind, [replace(grid, notes=notes) for grid in _read_text(text, name, limit)]
    if kind in (kinds.XLSX, kinds.XLS):
        return kind, read_workbook(data, name, kind, limit, sheet)
    if kind == kinds.WORD:
        return kind, with_pages_joined(read_word(data, name, limit))
    if kind == kinds.RTF:
        return kind, with_pages_joined(read_rtf(data, name, limit))
    if kind == kinds.PDF:
        return kind, with_pages_joined(read_pdf(data, name, limit))
    if kind in ROW_READERS:  # Such as what SAS's PROC MEANS saves.
        frame = ROW_READERS[kind](data, Path(path), kind, limit, encoding).frame
        return kind, [replace(frame_grid(frame), name=name)]
    raise ValueError(
        f"{name} is {kind}. sagenn does not read that. Save the table as CSV, xlsx, docx, RTF, "
        "HTML or a PDF with text."
    )


def _read_text(text: str, name: str, limit: int) -> list[Grid]:
    if re.match(r'"?group"?[,\t]"?n\b', text):  # As sagenn writes it, whatever its labels hold.
        return [read_delimited(text, name)]
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', text):
        return read_registry(text, name, limit)
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # A terminal's colours.
    if 2 * len(_KNITTED.findall(text)) > text.count("\n") + 1:
        text = _KNITTED.sub("", text)
    if _MARKDOWN_RULE.search(text) and not text.lstrip().startswith("<"):
        return read_markdown(text, name, limit) or read_plain(text, name, limit)
    if re.search(r"(?i)</table>|\A\s*<(\?xml|!doctype|html|table)", text):
        return read_markup(text, name, limit)
    if latex.BEGIN.search(text) or len(_LATEX_ROW.findall(text)) > 1:
        return latex.read_latex(text, name, limit)
    if is_plain(text):
        return read_plain(text, name, limit)
    return [read_delimited(text, name, with_indents=True)]
