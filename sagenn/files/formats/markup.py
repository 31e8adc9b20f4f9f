"""HTML, JATS XML and Markdown. No entity is expanded, and nothing that is linked is fetched."""

import html
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sagenn.files.formats.marks import raised
from sagenn.files.formats.spans import Span, Spreader
from sagenn.files.grid import Grid, indent_of
from sagenn.files.load import RefusedError, reading_as

# Footnote marks, what is not a cell's, and what a browser does not show as the cell's text.
_SKIPPED = {"xref", "script", "style", "table", "del", "template", "annotation", "mphantom"}
_HIDDEN = re.compile(r"display ?: ?none|visibility ?: ?hidden|\b(sr-only|visually-?hidden)\b")
_RAISED = re.compile(r"vertical-align ?: ?super|\bgt_footnote_marks\b")
_BREAKS = {"br", "break", "p", "div", "li", "fn", "label", "title"}
_INDENT = re.compile(r"(?:padding-left|margin-left|text-indent) ?: ?(\d+(?:\.\d+)?)|gt_indent_(\d)")
_LONGEST_PROSE, _TALLEST = 2000, 1000


def read_markdown(text: str, name: str, limit: int) -> list[Grid]:
    """Pipe tables, and tables written in HTML."""
    from markdown_it import MarkdownIt

    # Markdown would take the marks in `N = 140^1^` for text, and a footnote for a row.
    text = re.sub(r"\^[\w,*†‡]{1,4}\^|\[\^\w+\]", "", text)
    text = re.sub(r"(?m)^ *(\|.*\|) *\r?$(?!\n *\|)", "\\1\n", text)
    with reading_as("Markdown file", name):
        page = MarkdownIt("commonmark").enable("table").render(text)
    return read_markup(page, name, limit)


def read_markup(text: str, name: str, limit: int) -> list[Grid]:
    """Every table of a page or an article."""
    from lxml import etree

    parser: Any = etree.HTMLParser(encoding="utf-8", no_network=True, remove_comments=True)
    if re.search(r"<(table-wrap|tgroup)\b", text) or text.lstrip().startswith("<?xml"):
        parser = etree.XMLParser(
            encoding="utf-8", recover=True, resolve_entities=False, remove_comments=True
        )
        text = re.sub(r"&\w+;", lambda named: html.escape(html.unescape(named[0])), text.lstrip())
    spreader = Spreader(name, limit)
    with reading_as("HTML or XML file", name):
        root = etree.fromstring(text.encode(errors="replace"), parser)
        if any("depth" in error.message for error in parser.error_log):
            raise RefusedError(f"{name} is nested too deeply to read. Save its table on its own.")
        tables = [] if root is None else root.iter("{*}table")
        return [_grid(table, name, spreader) for table in tables]


def _grid(table: Any, name: str, spreader: Spreader) -> Grid:
    rows = list(_rows(table))
    columns = [spec.get("colname") for spec in table.iter("{*}colspec")]
    spans = [_spans(row, columns) for row in rows]
    firsts = (next(_cells(row), None) for row in rows)
    indents = {i: _indent(cell) for i, cell in enumerate(firsts) if cell is not None}
    frame = next(table.iterancestors("{*}table-wrap"), None)
    if frame is None:
        frame = table
        while frame.getparent() is not None and _is_alone(frame):
            frame = frame.getparent()
        above = table.findall("{*}caption") or _prose_beside(frame, preceding=True)[:1]
        below = _prose_beside(frame, preceding=False)
    else:
        above = frame.findall("{*}label") + frame.findall("{*}caption")
        below = frame.findall("{*}table-wrap-foot")
    feet = [row for foot in table.findall("{*}tfoot") for row in foot if len(row) == 1]
    caption, footnotes = (
        "\n".join(_text(part)[:_LONGEST_PROSE] for part in parts) for parts in (above, feet + below)
    )
    return Grid(name, spreader.rows(spans), caption=caption, footnotes=footnotes, indents=indents)


def _cells(row: Any) -> Iterator[Any]:
    return (cell for cell in row if _tag(cell) in ("td", "th", "entry") and not _is_hidden(cell))


def _spans(row: Any, columns: list[str]) -> list[Span]:
    """`columns` are the names by which a CALS table places its cells."""
    spans = []
    for cell in _cells(row):
        first, last = cell.get("namest") or cell.get("colname"), cell.get("nameend")
        start = columns.index(first) if first in columns and first else None
        width = _extent(cell, "colspan") or 1
        if start is not None and last in columns[start:]:
            width = columns.index(last) - start + 1
        height = _TALLEST if cell.get("rowspan") == "0" else _extent(cell, "rowspan") or 1
        height = min(height + _extent(cell, "morerows"), _TALLEST)
        # No cell reaches past the head or the body that it starts in.
        below = (other for other in row.itersiblings() if _tag(other) == _tag(row))
        spans.append(Span(_text(cell), width, 1 + len([*islice(below, height - 1)]), start))
    return spans


def _rows(parent: Any) -> Iterator[Any]:
    """The rows of a table in the order shown, without footnotes."""
    for child in sorted(parent, key=lambda child: _tag(child) == "tfoot"):
        if _tag(child) in ("tgroup", "thead", "tbody", "tfoot"):
            yield from _rows(child)
        elif _tag(child) in ("tr", "row") and (_tag(parent) != "tfoot" or len(child) > 1):
            yield from () if _is_hidden(child) else (child,)


def _is_alone(element: Any) -> bool:
    return all(_tag(other) == "style" for other in _siblings(element, True) + _siblings(element))


def _siblings(element: Any, preceding: bool = False) -> list[Any]:
    return list(islice(element.itersiblings(preceding=preceding), 2))


def _prose_beside(element: Any, preceding: bool) -> list[Any]:
    """The nearest paragraphs, up to the next table or its caption."""
    found = []
    for other in _siblings(element, preceding):
        is_next = re.match(r"(?i)\s*table\b", _text(other)) or re.fullmatch(r"h\d", _tag(other))
        if next(other.iter("{*}table"), None) is not None or (is_next and not preceding):
            break
        found.append(other)
    return found


def _tag(element: Any) -> str:
    return element.tag.rpartition("}")[2].lower() if isinstance(element.tag, str) else "script"


def _is_hidden(element: Any) -> bool:
    return (
        _tag(element) in _SKIPPED
        or "hidden" in element.attrib
        or bool(_HIDDEN.search(_looks(element)))
    )


def _looks(element: Any) -> str:
    return f"{element.get('style')} {element.get('class')}"


def _text(element: Any) -> str:
    lines = (line.strip(" ") for line in _shown(element).split("\n"))
    return "\n".join(filter(None, lines))


def _shown(node: Any) -> str:
    children = list(node)
    if _tag(node) == "alternatives":  # The same thing in several forms, of which one is shown.
        children = sorted(children, key=lambda child: _tag(child) != "math")[:1]
    text = _spaced(node.text, node)
    for child in children:
        if not _is_hidden(child):
            own = _shown(child)
            is_exponent = _tag(node) == "msup" and child is not children[0]
            if _tag(child) == "sup" or is_exponent or _RAISED.search(_looks(child)):
                own = raised(text, own)
            text += f"\n{own}\n" if _tag(child) in _BREAKS else own
        text += _spaced(child.tail, node)
    return text


def _spaced(text: str | None, parent: Any) -> str:
    """White space as a browser shows it. Between the parts of a formula there is none."""
    text = re.sub(r"[ \t\r\n]+", " ", text or "")
    return text.strip() if _tag(parent) in ("alternatives", "math", "mrow", "msup") else text


def _extent(cell: Any, attribute: str) -> int:
    given = cell.get(attribute, "").strip()
    return int(given[:9]) if given.isdecimal() else 0


def _indent(cell: Any) -> float:
    styles = " ".join(
        map(_looks, (cell, *(child for child in cell[:1] if _tag(child) != "script")))
    )
    sizes = (float(size or level) for size, level in _INDENT.findall(styles))
    return indent_of(_text(cell)) + sum(sizes)
