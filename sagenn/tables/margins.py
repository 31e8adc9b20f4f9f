"""Where a table's titles end, its header ends, and its footnotes begin."""

import re
from collections import Counter
from itertools import pairwise

from sagenn.files.records import FOOTNOTE
from sagenn.tables.cells import split
from sagenn.tables.headings import heads_variables, parse_heading
from sagenn.tables.tidy import Row
from sagenn.text import loose

_MOST_HEADER_ROWS = 6


def header_span(rows: list[Row]) -> tuple[int, int]:
    """Where the header starts and ends. The rows before it are titles."""
    numeric = [i for i in range(1, len(rows[0].texts)) if is_numeric([r.texts[i] for r in rows])]
    start = 0
    while start < len(rows) - 2 and _is_title(rows[start], rows[start + 1]):
        start += 1
    if any(split(text)[0][1:] for text in rows[start].texts[1:]):
        return start, start  # No header at all.
    end = start + 1
    while end < min(len(rows) - 1, start + _MOST_HEADER_ROWS):
        # Numbers above a row of statistics are the groups' labels.
        headings = [parse_heading(text) for text in rows[end + 1].texts[1:] if text]
        above_statistics = end == start + 1 and 2 * sum(h.bare for h in headings) > len(headings)
        above_statistics &= not rows[end].texts[0]
        if not (above_statistics or _continues_header(rows[start:end], rows[end], numeric)):
            break
        end += 1
    return start, end


def _continues_header(header: list[Row], row: Row, columns: list[int]) -> bool:
    texts = [row.texts[i] for i in columns if row.texts[i]]
    numbers = [t for t in texts if split(t)[0] and not re.fullmatch(r"\d\d?%|[A-Za-z]|NA", t)]
    words = sum(not split(text)[0] for text in texts)
    if not numbers:  # Percentiles and single letters may be headings too.
        is_line = bool(row.texts[0]) and not heads_variables(row.texts[0])
        is_stray = is_line and 2 * len(texts) <= len(columns) and "=" not in "".join(texts)
        return bool(texts) and (_is_incomplete(header, columns) or (words > 0 and not is_stray))
    if any(split(text)[0][1:] or re.search(r"\d[.,](?!0$)\d", text) for text in numbers):
        return False
    label = row.texts[0]
    unlabelled = not label or heads_variables(label) or loose(label) in ("level", "factor")
    return _is_incomplete(header, columns) and (unlabelled or words >= len(numbers) > 0)


def flush_left(header: list[list[str]]) -> list[list[str]]:
    """Move a heading that is centred over `N, Mean, SD` to the first of those columns."""
    lowest = header[-1] if header else []
    counts = Counter(lowest[1:])
    repeated = next((text for text in lowest[1:] if text and counts[text] > 1), None)
    starts = [i for i, text in enumerate(lowest) if i and text == repeated]
    header = [list(row) for row in header]
    for row in header[:-1] if starts else ():
        if any(row[1 : starts[0]]):  # The repeated heading closes each group, as "P" does.
            continue
        for start, end in pairwise([*starts, 2 * starts[-1] - starts[-2]]):
            filled = [text for text in row[start:end] if text]
            if len(filled) == 1 and all(lowest[start:end]):
                row[start:end] = filled + [""] * (len(row[start:end]) - 1)
    return header


def is_numeric(texts: list[str], with_header: bool = True) -> bool:
    """Whether a column has numbers, or marks for withheld ones, more than it has other text."""
    values, words = 0, 0.0
    for position, text in enumerate(texts):
        shape = split(text)[0] if text else "?"
        # An interval in a label, such as 18-39, has neither brackets nor decimals.
        is_interval = shape == "i" and bool(re.search(r"[(\[.]", text))
        is_mark = shape == "?" and bool(text) and not text.isalpha() and text[0] not in "<>≤≥"
        values += shape[:1] in ("n", "f") or is_interval or is_mark
        # The first few may be headings.
        words += (not shape) * (1 / 3 if with_header and position < _MOST_HEADER_ROWS else 1)
    return values > 0 and values >= words


def is_footnote(row: Row, before: Row, header: Row) -> bool:
    """Whether the last row of a table is prose."""
    filled = [text for text in row.texts if text]
    marked = bool(FOOTNOTE.match(filled[0])) and len(filled[0]) > 3
    if any(text and (split(text)[0] or re.fullmatch(r"[\d/ ]+", text)) for text in row.texts[1:]):
        return marked and row.length < header.length
    # A bare label in a row of full width is a group whose cells are all withheld.
    apart = row.number > before.number + 1 or not any(before.texts[1:])
    states = bool(re.search(r"(?i)(mean|median|n) ?[(\[±]", filled[0]))
    long = len(filled) > 1 or len(filled[0].split()) > 3
    return marked or apart or states or long or row.length < header.length


def _is_title(row: Row, below: Row) -> bool:
    filled, under = (sum(map(bool, r.texts)) for r in (row, below))
    if not row.texts[0]:
        centred = filled == 1 and len(row.texts) > 2
        return centred and (below.number > row.number + 1 or under < 2)
    # A title with a comma in it is split into a few cells.
    set_apart = below.number > row.number + 1 or (
        row.length < below.length and all(row.texts[:filled])
    )
    holds_numbers = any(split(text)[0][:1] == "n" for text in below.texts[1:])
    return filled < 2 or (set_apart and filled < under and not holds_numbers)


def _is_incomplete(header: list[Row], columns: list[int]) -> bool:
    """Whether the header so far leaves columns of numbers without headings of their own."""
    names = [tuple(row.texts[i] for row in header) for i in columns]
    return len({name for name in names if any(name)}) < len(names)
