"""Which of a document's tables describes the sample. That is decided before any is read."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from sagenn.files.grid import CAPTION, Grid
from sagenn.tables.headings import heads_variables
from sagenn.tables.layouts.strata import is_no_group
from sagenn.tables.source import Source
from sagenn.tables.table import Table
from sagenn.text import listing, loose

_BASELINE = re.compile(r"(?i)^.{0,50}(?<!from )(?<!after )base-?line|demograph")
_DESCRIBES = re.compile(
    r"(?i)characteristics?\b|descriptive|description of|summary stat|profile of|sample means"
    r"|balance (table|test)|distribution of"
)
_RESULTS = re.compile(
    r"(?i)\b(changes?|effects?|outcomes?|end ?points?|adverse|regression|predictors?|associations?"
    r"|(odds|hazard) ratios?)\b"
)
_FIRST = re.compile(r"(?i)t ?a ?b ?l ?e\s*(1|I)\b(?!\.\d)")
_AGE = re.compile(r"(?i)\bage\b")
_MOST_LISTED = 12
_MOST_LABELS = 200


def chosen(grids: list[Grid], wanted: str) -> int:
    """The position of the table that the user names."""
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(grids):
        return int(wanted) - 1
    words = re.compile(rf"(?<!\w){re.escape(loose(wanted))}(?!\w)")
    found = [i for i, grid in enumerate(grids) if words.search(loose(title(grid)))]
    # "Table 1" is not "Supplementary Table 1".
    found = [i for i in found if words.match(loose(title(grids[i])))] or found
    if len(found) != 1 or wanted.isdecimal():
        raise ValueError(
            f"The option table is {wanted!r}, but it must be the number or part of the caption of "
            f"one table in {grids[0].name}: {listed(grids, range(len(grids)))}."
        )
    return found[0]


def likeliest(grids: list[Grid], source: Source) -> list[int]:
    """The tables with the best signs of describing the sample. Empty if none has any."""
    covered = [source.covered(_labels(grid)) for grid in grids]
    # One variable more does not make a subgroup's table the sample's.
    signs = [
        _signs(grid, 2 * own > max(*covered, 2)) for grid, own in zip(grids, covered, strict=True)
    ]
    best = max(signs)
    return [i for i, own in enumerate(signs) if own == best and any(own)]


def is_first(grid: Grid) -> bool:
    """Whether its caption calls it Table 1."""
    return bool(_FIRST.match(grid.caption))


def is_later(grid: Grid) -> bool:
    """Whether its caption gives it another number, or it has none and is deep in a PDF."""
    is_deep = any(box.page for box in grid.boxes.values())
    return (bool(CAPTION.match(grid.caption)) or is_deep) and not is_first(grid)


def is_supplement(grid: Grid) -> bool:
    """Whether its caption puts it outside the article itself."""
    return bool(re.match(r"(?i)supplement|appendix|etable|table [se]\d", grid.caption))


def is_same_sample(first: Table, second: Table) -> bool:
    """Whether `second` is of one of the first's groups, or of nearly all, with the same means."""
    ours, theirs = (
        dict(zip(table.variables, table.with_overall().means[-1], strict=True))
        for table in (first, second)
    )
    gaps = (
        abs(ours[name] - theirs[name]) - 0.02 * abs(ours[name]) for name in ours.keys() & theirs
    )
    is_same = 0.75 * first.n <= second.n <= first.n and not any(gap > 0.01 for gap in gaps)
    return is_same or (second.n < first.n and second.n in first.counts)


def with_sheets_joined(grids: list[Grid]) -> list[Grid]:
    """Worksheets with one header above different variables are one table."""
    filled = [[row for row in grid.rows if any(row)] for grid in grids]
    if len(grids) < 2 or not all(filled) or not heads_variables(filled[0][0][0]):
        return grids
    labels = [{loose(row[0]) for row in rows[1:]} - {""} for rows in filled]
    overlap = sum(map(len, labels)) > len(set().union(*labels))
    # The last column may name each sheet's own test.
    headers = {tuple(map(loose, rows[0][: max(len(rows[0]) - 1, 2)])) for rows in filled}
    if (
        overlap
        or len(headers) > 1
        or len({loose(h[0][-1]) for h in filled if not is_no_group((h[0][-1],))}) > 1
    ):
        return grids
    rows = [filled[0][0]]
    indents: dict[int, float] = {}
    for grid, own in zip(grids, filled, strict=True):
        start = grid.rows.index(own[0]) + 1
        indents |= {len(rows) + i - start: d for i, d in grid.indents.items() if i >= start}
        rows += grid.rows[start:]
    note = f"Read the sheets {listing(grid.caption for grid in grids)} as one table."
    return [replace(grids[0], rows=rows, indents=indents, caption="", notes=[note])]


def sharing_headings(grids: list[Grid], position: int) -> list[int]:
    """The other tables whose first rows have two of this one's headings."""
    tops = [
        {loose(text) for row in grid.rows[:5] for text in row[1:] if text[:1].isalpha()}
        for grid in grids
    ]
    return [i for i, top in enumerate(tops) if i != position and len(top & tops[position]) > 1]


def title(grid: Grid) -> str:
    """Its caption, or else its first row."""
    first = next((row for row in grid.rows if any(row)), [])
    return " ".join((grid.caption or ", ".join(filter(None, first))).split())


def listed(grids: list[Grid], positions: Iterable[int]) -> str:
    """Some tables, as the option table can name them."""
    shown = list(positions)[:_MOST_LISTED]
    return "; ".join(f"number {i + 1}, {title(grids[i])[:70]!r}" for i in shown)


def _labels(grid: Grid) -> list[str]:
    labels = (text for row in grid.rows for text in row[:2] if re.search(r"[^\W\d]{2}", text))
    return list(islice(labels, _MOST_LABELS))


def _signs(grid: Grid, covers: bool) -> tuple[bool, ...]:
    """The signs, strongest first. `covers` says that it has many of the user's variables."""
    # What a caption is about stands at its start.
    caption = title(grid)[:150]
    said = _BASELINE.search(caption) or _DESCRIBES.search(caption)
    if (results := _RESULTS.search(caption)) and (not said or results.end() < said.end()):
        return (False,)
    has_age = any(map(_AGE.search, _labels(grid)))
    return covers, bool(said), has_age, not has_age and "baseline" in loose(caption)
