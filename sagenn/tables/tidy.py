"""Undoing what exports do to a table's text, before it is read."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sagenn.files.formulas import Exact
from sagenn.files.grid import indent_of
from sagenn.files.numbers import FULL_WIDTH
from sagenn.tables.cells import split

_EMPHASIS = re.compile(r"(?<!\w)(\*\*|__)(?=\S)([^*]{1,300}?)(?<=\S)\1(?![^\W\d])")
_TAG = re.compile(r"(?i)<sup>[^<]{0,20}</sup>|</?(?:b|i|strong|em|span|sub)\b[^<>]{0,200}>")
_POWER = re.compile(r"(?<=\d)\s?[×x*·]\s?10(\^[-−–+]?\d\d?|⁻?[⁰¹²³⁴-⁹]{1,2})")
_EXPONENT = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−–", "0123456789---", "^")
_BULLET = re.compile(r"(?:[-–•]|\.{2,4})\s+(?=\S)|\.{3,4}(?=\w)")

# A row of column numbers, as in economics, or of a tibble's types.
_ORNAMENT = re.compile(r"\(\d\d?\)( ?- ?\(\d\d?\))?|<[a-z]{3,4}>")
_COUNTED = re.compile(r"^[nN] ?= ?(?=\d[\d,]* ?\([\d.]+ ?%\)$)")
_HEADER = 3


@dataclass(frozen=True)
class Row:
    """A row that is not empty. `length` is how many cells it had in the file."""

    number: int
    texts: list[str]
    length: int
    indent: float = 0


def tidied(rows: list[Row]) -> list[Row]:
    """Rows without markup, and with one line of the table in each."""
    rows = [part for row in rows for part in _unstacked(_without_markup(row))]
    rows = [*map(_without_ornaments, rows[:_HEADER]), *map(_without_equals, rows[_HEADER:])]
    dotted = sum(
        bool(re.search(r"\w\.\.", row.texts[0])) and " " not in row.texts[0] for row in rows
    )
    if dotted > 1:
        rows = [replace(row, texts=[_undotted(row.texts[0]), *row.texts[1:]]) for row in rows]
    return _with_brackets_from_below(rows)


def _without_markup(row: Row) -> Row:
    texts: list[str] = []
    indent = row.indent
    for text in row.texts:
        if text and not isinstance(text, Exact):
            text = text.translate(FULL_WIDTH)
            text = _TAG.sub("", re.sub(r"(?i)<br ?/?>", "\n", text)) if "<" in text else text
            text = re.sub(r"&\w{2,6};", lambda named: html.unescape(named[0]), text)
            text = _POWER.sub(lambda power: "e" + power[1].translate(_EXPONENT), text)
            text = _EMPHASIS.sub(r"\2", text)
            if not texts or (not any(texts) and not split(text)[0]):
                bullet = _BULLET.match(text)
                indent += indent_of(text) + bool(bullet)
                text = text[bullet.end() :] if bullet else text
            text = text.strip()
        texts.append(text)
    return replace(row, texts=texts, indent=indent)


def _without_ornaments(row: Row) -> Row:
    found = [bool(_ORNAMENT.fullmatch(text)) for text in row.texts]
    if row.texts[0].isalpha() or not {"(1)", "<dbl>", "<int>"} & {*row.texts}:
        return row
    return replace(
        row, texts=["" if is_one else t for t, is_one in zip(row.texts, found, strict=True)]
    )


def _without_equals(row: Row) -> Row:
    """In the body, `Women | n = 14 (70%)` is a count and no size."""
    cells = [_COUNTED.sub("", text) if _COUNTED.match(text) else text for text in row.texts[1:]]
    return replace(row, texts=[row.texts[0], *cells]) if row.texts[0] else row


def _unstacked(row: Row) -> Iterator[Row]:
    """Split a row whose cells each hold several lines, one for each level of a variable."""
    if not any("\n" in text for text in row.texts):
        yield row
        return
    labels, *stacks = ([line.strip() for line in t.split("\n") if line.strip()] for t in row.texts)
    values = [stack for stack in stacks if len(stack) > 1]
    height = len(values[0]) if values else 0
    regular = all(len(s) == height and all(split(line)[0] for line in s) for s in values)
    if values and regular and len(labels) - height in (0, 1):
        has_heading = len(labels) > height
        if has_heading:
            yield replace(row, texts=[labels.pop(0), *[""] * len(stacks)])
        for i, label in enumerate(labels):
            texts = [label, *(stack[i] if len(stack) > 1 else "" for stack in stacks)]
            yield replace(row, texts=texts, indent=row.indent + has_heading)
    else:
        yield replace(row, texts=[_one_line(t) if "\n" in t else t for t in row.texts])


def _one_line(text: str) -> str:
    first, _, second = (part.strip() for part in text.partition("\n"))
    two_numbers = split(first)[0] == split(second)[0] == "n" and not second.startswith("(")
    return f"{first} ({second})" if two_numbers else " ".join(text.split())


def _undotted(label: str) -> str:
    """What a label was before R's `make.names`: `age..mean..SD..` or `stage....`."""
    label = re.sub(r"^X(\.\d+)?$|^X\.*(?=[\d.])", "", label)
    label = re.sub(r"\.{4}$", " (%)", label)
    label = re.sub(r"\.\.(mean|median)\.\.(\w+)\.\.$", r", \1 (\2)", label)
    return label.lstrip(".").replace("...", "=")


def _with_brackets_from_below(rows: list[Row]) -> list[Row]:
    """Join `61.30` to the `(9.40)` that stands under it on a line with no label."""
    kept: list[Row] = []
    for row in rows:
        filled = [i for i, text in enumerate(row.texts) if text]
        continued = {i for i in filled if kept and _is_continued(kept[-1], row, i)}
        if filled and filled[0] and 2 * len(continued) > len(filled):
            texts = [
                f"{a} {row.texts[i]}" if i in continued else a for i, a in enumerate(kept[-1].texts)
            ]
            kept[-1] = replace(kept[-1], texts=texts)
        elif filled:
            kept.append(row)
    return kept


def _is_continued(above: Row, row: Row, column: int) -> bool:
    text = row.texts[column]
    in_brackets = text.startswith(("(", "[", "±")) and bool(split(text)[0])
    return in_brackets and bool(above.texts[0]) and split(above.texts[column])[0] == "n"
