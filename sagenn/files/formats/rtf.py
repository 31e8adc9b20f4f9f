"""RTF, in which SAS and R write trial reports."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, AnyStr

from sagenn.files.formats.marks import SYMBOL_FONT, raised
from sagenn.files.formats.spans import Placed, Spreader, by_position
from sagenn.files.grid import CAPTION, Grid, indent_of, prose_around
from sagenn.files.load import reading_as

_TOKEN = re.compile(
    r"\\(?P<word>[a-zA-Z]{1,32})(?P<number>-?\d{1,10})? ?|(?P<hex>(?:\\'[0-9a-fA-F]{2})+)"
    r"|\\(?P<sign>.)|(?P<brace>[{}])|(?P<text>[^\\{}\r\n]+)",
    re.DOTALL,
)
_SYMBOL = re.compile(r"\\f(\d+)[^;{}]{0,80}(?:\{[^{}]{0,80}\})? ?Symbol;")
# Groups whose text is not in the body of the page.
_ELSEWHERE = {
    *("fonttbl", "colortbl", "stylesheet", "info", "pict", "object", "fldinst", "footnote"),
    *("listtable", "shp", "nonesttables"),
}
_MARGIN = re.compile(r"(header|footer)[lrf]?")
_SIZE = re.compile(r"\bN ?= ?\d")
_CHARACTERS = {
    **{"line": "\n", "tab": " ", "emdash": "—", "endash": "–", "bullet": "•", "~": "\xa0"},
    **{"lquote": "‘", "rquote": "’", "ldblquote": "“", "rdblquote": "”", "_": "-", "-": ""},
    **{"emspace": " ", "enspace": " ", "\\": "\\", "{": "{", "}": "}"},
}
_TWIPS_PER_SPACE = 60

_Row = tuple[list[Placed], float]  # A row's cells, and its label's indent.


@dataclass
class _Table:
    """SAS puts a table's titles and footnotes in the `margins`: the page's header and footer."""

    margins: dict[str, str]
    rows: list[_Row] = field(default_factory=list)


@dataclass
class _Style:
    """What a pair of braces restores."""

    elsewhere: bool = False
    margin: str = ""
    hidden: bool = False
    is_raised: bool = False
    font: int = 0
    fallback: int = 1  # How many characters stand in for each Unicode one.


@dataclass
class _Parser:
    """Gathers `items`: paragraphs as text, and tables."""

    encoding: str
    symbol_fonts: set[int]
    items: list[str | _Table] = field(default_factory=list)
    margins: dict[str, str] = field(default_factory=lambda: {"header": "", "footer": ""})
    style: _Style = field(default_factory=_Style)
    text: str = ""
    cells: list[tuple[str, float]] = field(default_factory=list)
    edges: list[tuple[int, bool]] = field(default_factory=list)  # And whether merged leftwards.
    left: int = 0
    indent: int = 0
    is_merged: bool = False
    in_table: bool = False
    is_new_page: bool = False
    to_skip: int = 0
    header: "_Parser | None" = None  # Lays out the page's header, which may hold the headings.

    def parse(self, source: str) -> None:
        stack: list[_Style] = []
        for token in _TOKEN.finditer(source):
            if token["brace"] == "{":
                stack.append(replace(self.style))
            elif token["brace"]:
                self.style, self.to_skip = stack.pop() if stack else self.style, 0
            elif self.style.elsewhere:
                continue
            elif token["text"]:
                self._add_in_font(self._unskipped(token["text"]))
            elif token["hex"]:
                codes = self._unskipped(bytes.fromhex(token["hex"].replace("\\'", "")))
                is_symbol = self.style.font in self.symbol_fonts
                self._add_in_font(
                    codes.decode("latin-1" if is_symbol else self.encoding, "replace")
                )
            else:
                self._obey(token["word"] or token["sign"], int(token["number"] or 1))
        if stack:
            raise EOFError("The file is cut short.")
        self._end_paragraph()

    def _unskipped(self, text: AnyStr) -> AnyStr:
        """Without what stands in for the last Unicode character."""
        text, self.to_skip = text[self.to_skip :], max(self.to_skip - len(text), 0)
        return text

    def _add_in_font(self, text: str) -> None:
        self._add(text.translate(SYMBOL_FONT) if self.style.font in self.symbol_fonts else text)

    def _add(self, text: str) -> None:
        if self.style.hidden:
            return
        if self.style.margin:
            self.margins[self.style.margin] += text
            if self.header and self.style.margin == "header" and not self.style.is_raised:
                self.header.text += text
        else:
            self.text += raised(self.text, text) if self.style.is_raised else text

    def _obey(self, word: str, number: int) -> None:
        style = self.style
        if word in _CHARACTERS:
            self._add(_CHARACTERS[word])
        elif word == "u":
            code = number % 2**16
            is_half = 0xD800 <= code < 0xE000  # Of an emoji or the like.
            self._add("\ufffd" if is_half else SYMBOL_FONT.get(code - 0xF000, chr(code)))
            self.to_skip = style.fallback
        elif word == "*" or word in _ELSEWHERE:
            style.elsewhere = True
        elif margin := _MARGIN.fullmatch(word):
            style.margin = margin[1]
            self.header = _Parser(self.encoding, set()) if word == "header" else self.header
            # A section may have others for its first page and its left pages.
            self.margins[style.margin] = "" if word == style.margin else self.margins[style.margin]
        elif word in ("v", "deleted"):
            style.hidden = number != 0
        elif word in ("super", "up", "nosupersub"):
            style.is_raised = word != "nosupersub" and number != 0
        elif word == "plain":
            style.hidden, style.is_raised, style.font = False, False, 0
        elif word in ("f", "uc"):
            setattr(style, "font" if word == "f" else "fallback", number)
        elif style.margin:
            self.margins[style.margin] += "\n" * (word in ("par", "cell"))
            if self.header and style.margin == "header":
                self.header._lay_out(word, number)
        else:
            self._lay_out(word, number)

    def _lay_out(self, word: str, number: int) -> None:
        if word in ("par", "\n", "\r", "sect", "page"):
            self._end_paragraph()
            self.is_new_page |= word in ("sect", "page")
        elif word == "pard":
            self.indent, self.in_table = 0, bool(self.cells)
        elif word == "intbl":
            self.in_table = True
        elif word in ("li", "fi"):
            self.indent += number
        elif word == "trowd":
            self.edges, self.left = [], 0
        elif word == "trleft":
            self.left = number
        elif word in ("clmrg", "cellx"):
            self.edges += [(number, self.is_merged)] * (word == "cellx")
            self.is_merged = word == "clmrg"
        elif word == "cell":
            self.cells.append((self.text, self.indent / _TWIPS_PER_SPACE))
            self.text = ""
        elif word == "row":
            self._end_row()

    def _end_paragraph(self) -> None:
        if self.in_table:
            self.text += "\n"
        else:
            self.items += filter(None, [self.text.strip()])
            self.text = ""

    def _headings(self) -> list[_Row]:
        """The rows of the page's header from the first that gives the sizes of several groups."""
        tables = (
            [item for item in self.header.items if isinstance(item, _Table)] if self.header else []
        )
        rows = tables[-1].rows if tables else []
        sized = (
            i for i, row in enumerate(rows) if sum(bool(_SIZE.search(c.text)) for c in row[0]) > 1
        )
        return rows[next(sized, len(rows)) :]

    def _end_row(self) -> None:
        placed: list[Placed] = []
        for (text, _), (right, is_merged) in zip(self.cells, self.edges, strict=True):
            if is_merged and placed:
                placed[-1] = replace(placed[-1], right=right)
            else:
                placed.append(Placed(text, placed[-1].right if placed else self.left, right))
        table = self.items[-1] if self.items else ""
        if isinstance(table, str) or self.is_new_page:
            self.items.append(table := _Table(dict(self.margins), self._headings()))
        if self.cells:
            table.rows.append((placed, indent_of(self.cells[0][0]) + self.cells[0][1]))
        self.cells, self.in_table, self.is_new_page = [], False, False


def read_rtf(data: bytes, name: str, limit: int) -> list[Grid]:
    """Every table, with the paragraphs around it and the page's margins."""
    spreader, grids = Spreader(name, limit), []
    page = re.search(rb"\\ansicpg([1-9]\d*)", data)
    encoding = f"cp{int(page[1][:9]) if page else 1252}"
    with reading_as("RTF document", name):
        source = _decoded(data, encoding)
        parser = _Parser(encoding, {*map(int, _SYMBOL.findall(source))})
        parser.parse(source)
        for position, table in enumerate(parser.items):
            if not isinstance(table, str):
                rows = spreader.rows(by_position([cells for cells, _ in table.rows]))
                indents = {i: indent for i, (_, indent) in enumerate(table.rows)}
                prose = _with_margins(prose_around(parser.items, position), table.margins)
                grids.append(Grid(name, rows, indents=indents, **prose))
    return grids


def _decoded(data: bytes, encoding: str) -> str:
    """Programs and text editors put Unicode into RTF, though it is meant to be escaped."""
    try:
        return data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
    except UnicodeError:
        return data.decode(encoding, errors="replace")


def _with_margins(prose: dict[str, str], margins: dict[str, str]) -> dict[str, Any]:
    """The page's header is the caption, from the table's number on, if no paragraph is."""
    lines = [line.strip() for line in margins["header"].splitlines() if line.strip()]
    start = next((i for i, line in enumerate(lines) if CAPTION.match(line)), None)
    caption = prose["caption"]
    if not caption or (start is not None and not CAPTION.match(caption)):
        caption = " ".join(lines[start:])
    return {"caption": caption, "footnotes": f"{prose['footnotes']}\n{margins['footer']}".strip()}
