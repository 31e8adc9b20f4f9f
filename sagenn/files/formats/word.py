"""Word documents."""

import io
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from sagenn.files import kinds
from sagenn.files.formats.marks import SYMBOL_FONT, raised
from sagenn.files.formats.spans import Placed, Span, Spreader, by_position
from sagenn.files.grid import Grid, indent_of, prose_around
from sagenn.files.load import library, reading_as

_W = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_M = "{http://schemas.openxmlformats.org/officeDocument/2006/math}"
_CHARACTERS = {f"{_W}tab": " ", f"{_W}br": "\n", f"{_W}cr": "\n", f"{_W}noBreakHyphen": "-"}
# Text that was deleted or moved away, and text boxes, which float elsewhere on the page.
_UNSEEN = {f"{_W}del", f"{_W}moveFrom", f"{_W}txbxContent"}
_WRAPPERS = {f"{_W}sdt", f"{_W}sdtContent", f"{_W}customXml", f"{_W}ins", f"{_W}moveTo"}
_TWIPS_PER_SPACE = 60
_MOST_INHERITED = 20


def read_word(data: bytes, name: str, limit: int) -> list[Grid]:
    """Every table, with the paragraph before it and the first few after it."""
    docx, spreader = library("docx", name, kinds.WORD), Spreader(name, limit)
    with reading_as("Word document", name):
        document = docx.Document(io.BytesIO(data))
        styles = {style.get(f"{_W}styleId"): style for style in document.styles.element}
        reader = _Reader(styles)
        items = [item for item in reader.items(document.element.body) if item != ""]
        grids = []
        for position, item in enumerate(items):
            if not isinstance(item, str):
                spans, indents = reader.table(item)
                prose = prose_around(items, position)
                grids.append(Grid(name, spreader.rows(spans), indents=indents, **prose))
        return grids


def _children(parent: Any, *tags: str) -> Iterator[Any]:
    """Those with these tags, also inside content controls."""
    for child in parent:
        if child.tag in _WRAPPERS:
            yield from _children(child, *tags)
        elif child.tag.removeprefix(_W) in tags:
            yield child


def _value(element: Any, path: str) -> str | None:
    """The value of a property such as `tcPr/gridSpan`; "on" if it has none."""
    found = element.find("/".join(_W + tag for tag in path.split("/")))
    return None if found is None else found.get(f"{_W}val", "on")


class _Reader:
    """Reads the text that Word shows. `styles` are the document's, by their identifiers."""

    def __init__(self, styles: dict[str, Any]) -> None:
        self._styles = styles

    def items(self, parent: Any) -> Iterator[Any]:
        """Paragraphs as text, and tables. A table that only frames others gives way to them."""
        for block in _children(parent, "p", "tbl"):
            if block.tag == f"{_W}p":
                yield self._text(block).strip()
            elif block.find(f".//{_W}tbl") is None:
                yield block
            else:
                cells = [cell for row in _children(block, "tr") for cell in _children(row, "tc")]
                if len(cells) > 4:
                    yield block
                yield from (item for cell in cells for item in self.items(cell))

    def table(self, table: Any) -> tuple[list[list[Span]], dict[int, float]]:
        """Its cells, and its labels' indents."""
        rows: list[list[Placed]] = []
        indents = {}
        for row in _children(table, "tr"):
            cells, end = [], int(_value(row, "trPr/gridBefore") or 0)
            for cell in _children(row, "tc") if _value(row, "trPr/del") is None else ():
                paragraphs = list(_children(cell, "p"))
                is_covered = _value(cell, "tcPr/vMerge") in ("on", "continue")
                text = "" if is_covered else "\n".join(map(self._text, paragraphs))
                if end == 0 and paragraphs:
                    indents[len(rows)] = indent_of(text) + _indent(paragraphs[0])
                start, end = end, end + max(int(_value(cell, "tcPr/gridSpan") or 1), 1)
                cells.append(Placed(text, start, end))
            rows.append(cells)

        widths = [column.get(f"{_W}w", "") for column in table.iterfind(f"{_W}tblGrid/*")]
        needed = max((row[-1].right for row in rows if row), default=0)
        if needed <= len(widths) and all(re.fullmatch(r"\d+", width) for width in widths):
            edges = [0, *accumulate(map(int, widths))]
            if edges[-1] > 500 * len(widths) / 2:  # Some programs write widths in no real unit.
                rows = [[Placed(c.text, edges[c.left], edges[c.right]) for c in r] for r in rows]
                return by_position(rows), indents
        # The borders may differ, but not the cells.
        if len({len(row) for row in rows if row}) == 1:
            return [[Span(cell.text) for cell in row] for row in rows], indents
        return by_position(rows, sliver=0), indents

    def _text(self, paragraph: Any) -> str:
        """Without hidden text, and without raised text, which is a footnote's mark."""
        text = ""
        for run in paragraph.iter(f"{_W}r", f"{_M}r"):
            around = [element.tag for element in run.iterancestors()]
            if _UNSEEN.intersection(around[: around.index(f"{_W}body")]):
                continue
            if self._property(run, paragraph, "vanish") not in (None, "0", "false", "off"):
                continue
            own = "".join(map(_characters, run))
            font = run.find(f"{_W}rPr/{_W}rFonts")
            if font is not None and font.get(f"{_W}ascii") == "Symbol":
                own = own.translate(SYMBOL_FONT)
            is_raised = self._property(run, paragraph, "vertAlign") == "superscript"
            is_raised |= bool(re.fullmatch(r"[4-9]|\d\d+", _value(run, "rPr/position") or ""))
            text += raised(text, own) if is_raised or f"{_M}sup" in around else own
        return text

    def _property(self, run: Any, paragraph: Any, name: str) -> str | None:
        """From the run, or else its style, or else its paragraph's."""
        found = _value(run, f"rPr/{name}")
        for key in (_value(run, "rPr/rStyle"), _value(paragraph, "pPr/pStyle")):
            for _ in range(_MOST_INHERITED):
                if found is not None or key is None or key not in self._styles:
                    break
                style = self._styles[key]
                found, key = _value(style, f"rPr/{name}"), _value(style, "basedOn")
        return found


def _characters(part: Any) -> str:
    if part.tag in (f"{_W}t", f"{_M}t"):
        return re.sub("[\uf020-\uf0ff]", lambda found: _symbol(ord(found[0])), part.text or "")
    if part.tag == f"{_W}sym":
        return _symbol(int(part.get(f"{_W}char", "3F"), 16))
    return _CHARACTERS.get(part.tag, "")


def _symbol(code: int) -> str:
    """Word keeps the font Symbol's characters in a private range."""
    plain = chr(code & 0xFF)
    return SYMBOL_FONT.get(code & 0xFF, plain if plain.isascii() and not plain.isalpha() else "?")


def _indent(paragraph: Any) -> float:
    found = paragraph.find(f"{_W}pPr/{_W}ind")
    sizes = [] if found is None else [v for k, v in found.attrib.items() if k != f"{_W}right"]
    return sum(int(size) for size in sizes if size.isdecimal()) / _TWIPS_PER_SPACE
