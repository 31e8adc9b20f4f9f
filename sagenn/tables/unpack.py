"""Tables that hold a variable's levels side by side, rewritten with a line for each level."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sagenn.tables.cells import split
from sagenn.tables.tidy import Row

_LEVEL = re.compile(r"\s*([^:;]{1,60}?)\s*:\s*([^:;]+?)\s*")


def unpacked(rows: list[Row]) -> list[Row]:
    """The same table, with levels down the side."""
    return _from_blocks(rows) or [part for row in rows for part in _from_packed_cells(row)]


def _from_packed_cells(row: Row) -> Iterator[Row]:
    """Split cells such as `F: 70 (70%); M: 30 (30%)`."""
    cells = [_levels(text) for text in row.texts[1:]]
    if not any(cells):
        yield row
        return
    yield replace(row, texts=[row.texts[0], *[""] * len(cells)])
    for level in dict.fromkeys(level for cell in cells for level in cell):
        texts = [level, *(cell.get(level, "") for cell in cells)]
        yield replace(row, texts=texts, indent=row.indent + 1)


def _levels(text: str) -> dict[str, str]:
    found = [_LEVEL.fullmatch(part) for part in text.split(";")] if ";" in text else []
    levels = {match[1]: match[2] for match in found if match and split(match[2])[0] == "nn"}
    return levels if len(levels) == len(found) else {}


def _from_blocks(rows: list[Row]) -> list[Row]:
    """Turn blocks of two rows, each the levels above one variable's counts. Empty if not so."""
    blocks = list(zip(rows[::2], rows[1::2], strict=False))
    if len(blocks) < 2 or len(rows) % 2 or not all(_is_block(*block) for block in blocks):
        return []
    turned = [Row(0, ["Variable", "Total"], 2)]
    for levels, counts in blocks:
        turned.append(Row(counts.number, [counts.texts[0], ""], 2))
        pairs = zip(levels.texts[1:], counts.texts[1:], strict=True)
        turned += [Row(counts.number, [*pair], 2, indent=1) for pair in pairs if pair[0]]
    return turned if len({tuple(levels.texts) for levels, _ in blocks}) > 1 else []


def _is_block(levels: Row, counts: Row) -> bool:
    pairs = [pair for pair in zip(levels.texts[1:], counts.texts[1:], strict=True) if any(pair)]
    in_place = all(level and split(count)[0][:1] == "n" for level, count in pairs)
    are_words = not any(split(level)[0][:1] == "n" for level, _ in pairs)
    return not levels.texts[0] and bool(counts.texts[0]) and len(pairs) > 1 and in_place & are_words
