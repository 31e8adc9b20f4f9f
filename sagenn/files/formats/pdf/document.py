"""Opening a PDF, reading its tables, and drawing what was read on its pages."""

import base64
import re
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from io import BytesIO
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from sagenn.files import kinds
from sagenn.files.formats.pdf.cells import indents_of, rows_of
from sagenn.files.formats.pdf.page import Phrase, characters_by_direction, rules_on
from sagenn.files.formats.pdf.regions import find_regions
from sagenn.files.formats.pdf.signs import Ink, with_signs
from sagenn.files.formats.pdf.text import lines_of
from sagenn.files.formats.spans import Span, Spreader
from sagenn.files.grid import Box, Grid
from sagenn.files.load import RefusedError, library, reading_as, require_within

_MOST_PAGES = 100
_ENDS_IN_NUMBER = re.compile(r"(?m)[\d)\]%]\W{0,3}$")
_PICTURE_SIDE, _SIGN_HEIGHT = 1500, 80  # In pixels.


def read_pdf(data: bytes, name: str, limit: int) -> list[Grid]:
    """The tables on every page."""
    pdfium = library("pypdfium2", name, kinds.PDF)
    if re.search(rb"/Encrypt\b", data):
        data = _decrypted(data, name, pdfium)
    _check_streams(data, name, limit)
    grids: list[Grid] = []
    spreader, has_text = Spreader(name, limit), False
    with reading_as("PDF", name), closing(pdfium.PdfDocument(data)) as document:
        if len(document) > _MOST_PAGES:
            raise RefusedError(
                f"{name} has more than {_MOST_PAGES} pages. Save the table's pages on their own."
            )
        for number, page in enumerate(document):
            text = page.get_textpage().get_text_bounded()
            has_text |= bool(text.strip())
            if _ENDS_IN_NUMBER.search(text):
                grids += _grids(page, number, pdfium.raw, name, spreader)
            page.close()
    if not has_text:
        raise ValueError(
            f"{name} is a PDF without a text layer, such as a scan. Run it through text "
            "recognition, or type the table into a spreadsheet."
        )
    return grids


def draw_pages(data: bytes, name: str, marked: dict[Box, str]) -> Any:
    """A PIL picture of the pages that have `marked` boxes, with each box in its colour."""
    from PIL import Image

    with closing(library("pypdfium2", name, kinds.PDF).PdfDocument(data)) as document:
        pictures = [
            _drawn(document[page], {box: c for box, c in marked.items() if box.page == page})
            for page in sorted({box.page for box in marked})
        ]
    tops = [0, *accumulate(picture.height for picture in pictures)]
    whole = Image.new("RGB", (max(picture.width for picture in pictures), tops[-1]), "white")
    for picture, top in zip(pictures, tops, strict=False):
        whole.paste(picture, (0, top))
    return whole


def _drawn(page: Any, marked: dict[Box, str]) -> Any:
    from PIL import ImageDraw

    rotation, (left, _, _, top) = page.get_rotation(), page.get_cropbox()
    page.set_rotation(0)
    scale = _PICTURE_SIDE / max(page.get_size())
    picture = page.render(scale=scale).to_pil().convert("RGB")
    for box, colour in marked.items():
        corners = box.left - left - 1, top - box.top - 1, box.right - left + 1, top - box.bottom + 1
        ImageDraw.Draw(picture).rectangle([scale * corner for corner in corners], outline=colour)
    return picture.rotate(-rotation, expand=True)


def _grids(page: Any, number: int, raw: Any, name: str, spreader: Spreader) -> Iterator[Grid]:
    page.set_rotation(0)
    for turn, characters in characters_by_direction(page, raw).items():
        lines = lines_of(with_signs(characters, partial(_ink, page, turn)))
        rules = rules_on(page, raw, turn) if len(lines) > 3 else []
        for region in find_regions(lines, rules):
            header, body = rows_of(region, rules)
            rows = header + body
            cells = ((i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row))
            yield Grid(
                name,
                spreader.rows([Span(cell.text if cell else "") for cell in row] for row in rows),
                caption=region.around.caption,
                footnotes=region.around.footnotes,
                indents=indents_of(header, body),
                boxes={(i, j): cell.box(number, turn) for i, j, cell in cells if cell},
            )


def _ink(page: Any, turn: int, character: Phrase) -> Ink:
    """Which pixels of a character's picture differ from the paper."""
    box, (left, bottom, right, top) = character.box(0, turn), page.get_cropbox()
    crop = box.left - left, box.bottom - bottom, right - box.right, top - box.top
    if min(crop) < 0 or not 0.2 < (character.right - character.left) / character.size < 2:
        return np.zeros((1, 1), bool)
    picture = page.render(scale=_SIGN_HEIGHT / character.size, crop=crop, grayscale=True)
    shades = np.rot90(picture.to_numpy().squeeze().astype(int), -turn)
    return np.asarray(abs(shades - np.median(shades)) > 80)


def _decrypted(data: bytes, name: str, pdfium: Any) -> bytes:
    """Some journals encrypt with no password. The size of the text shows only in a plain copy."""
    copy = BytesIO()
    try:
        with closing(pdfium.PdfDocument(data)) as document:
            document.save(copy, flags=pdfium.raw.FPDF_REMOVE_SECURITY)
    except pdfium.PdfiumError as error:
        raise ValueError(
            f"{name} is a PDF that needs a password or is damaged. Print it to a new PDF."
        ) from error
    return copy.getvalue()


def _check_streams(data: bytes, name: str, limit: int) -> None:
    """Hold what the text unpacks to within the limit, since the reader itself has none."""
    if re.search(rb"/(LZWDecode|RunLengthDecode)\b", data):
        raise ValueError(f"{name} is a PDF that is packed in an old way. Print it to a new PDF.")
    size = 0
    parts = re.split(rb"(?<!end)stream\r?\n", data)
    for before, stream in pairwise(parts):
        if re.search(rb"/Subtype ?/Image", before[-500:].rpartition(b" obj")[2]):
            continue  # Images are never unpacked.
        if b"/ASCII85Decode" in before[-500:].rpartition(b" obj")[2]:
            with suppress(ValueError):
                stream = base64.a85decode(stream.partition(b"~>")[0])
        with suppress(zlib.error):
            while stream:  # A stream may be packed several times over.
                stream = zlib.decompressobj().decompress(stream, limit + 1 - size)
                size += len(stream)
                require_within(limit, size, name)
