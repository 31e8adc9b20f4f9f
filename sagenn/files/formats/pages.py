"""Joining the parts of a table that runs over several pages or columns."""

import re
from dataclasses import replace
from itertools import takewhile

from sagenn.files.formats.aligned import VALUE
from sagenn.files.grid import CAPTION, Grid

CONTINUED = re.compile(r"(?i)\bcont(?:inue[ds]\b|['’]?d\b|\.)")
_GOES_ON = re.compile(r"(?im)^\W?(?:table \w{1,3} )?\W?continue[ds](?: on .{0,20})?\W?$")


def with_pages_joined(grids: list[Grid]) -> list[Grid]:
    """A table goes on in the next if that has the same header or none, and no other caption."""
    joined: list[Grid] = []
    for grid in grids:
        # In a PDF another table, or a figure, may stand between the parts.
        earlier = [i for i, other in enumerate(joined) if _is_same_table(other, grid)]
        place = earlier[-1] if earlier else len(joined) - 1
        repeated = _repeated_rows(joined[place], grid) if joined else None
        if repeated is None:
            joined.append(grid)
        else:
            joined[place] = _followed_by(joined[place], grid, repeated)
    # A line or two at the top of a page is a table only as the end of one.
    return [_noted(grid) for grid in joined if grid.caption or not grid.boxes or len(grid.rows) > 3]


def _noted(grid: Grid) -> Grid:
    if not _GOES_ON.search(grid.footnotes):
        return grid
    note = f"A table in {grid.name} says that it is continued, but its next part was not found."
    return replace(grid, notes=[*grid.notes, note])


def _number(grid: Grid) -> str:
    found = re.match(rf"(?:{CAPTION.pattern[4:]})(?:\.?\d)*[a-z]?\b", grid.caption, re.IGNORECASE)
    return re.sub(r"\s", "", found[0]).lower() if found else ""


def _pages(grid: Grid) -> list[int]:
    return sorted(box.page for box in grid.boxes.values())


def _is_same_table(first: Grid, second: Grid) -> bool:
    return bool(first.boxes) and _number(first) == _number(second) != ""


def _repeated_rows(first: Grid, second: Grid) -> int | None:
    """How many rows of its header `second` repeats, if it continues `first`."""
    numbers, before, after = {_number(first), _number(second)}, _pages(first), _pages(second)
    if before and after and not 0 <= after[0] - before[-1] <= 1:
        return None
    says_so = bool(CONTINUED.search(second.caption)) and len(numbers - {""}) < 2
    is_same = second.caption == first.caption or (len(numbers) == 1 and "" not in numbers)
    # A caption below a table comes with its last part.
    is_last = bool(before) and not first.caption and not first.footnotes and after[0] > before[-1]
    if second.caption and not (says_so or is_same or is_last):
        return None
    pairs = zip(first.rows, second.rows[:-1], strict=False)
    same = list(takewhile(lambda pair: _letters(pair[0]) == _letters(pair[1]), pairs))
    if any(any(row[1:]) for row, _ in same):
        return len(same)
    is_next_page = bool(before and after) and after[0] > before[-1] and not second.caption
    goes_on = says_so or (is_next_page and len(first.footnotes) < 80)
    return 0 if goes_on and _lacks_only_a_header(second, first) else None


def _letters(row: list[str]) -> list[str]:
    return [re.sub(r"\s", "", cell) for cell in row[1:]] if any(row[1:]) else row


def _lacks_only_a_header(grid: Grid, like: Grid) -> bool:
    top = next((row for row in grid.rows if any(row[1:])), [])
    is_as_wide = bool(like.rows) and len(top) == len(like.rows[0])
    return is_as_wide and all(VALUE.fullmatch(cell) for cell in top[1:] if cell)


def _followed_by(first: Grid, second: Grid, repeated: int) -> Grid:
    move = len(first.rows) - repeated
    # Indents count from each page's own margin.
    margin = min(first.indents.values(), default=0) - min(second.indents.values(), default=0)
    indents = {i + move: depth + margin for i, depth in second.indents.items() if i >= repeated}
    boxes = {(i + move, j): box for (i, j), box in second.boxes.items() if i >= repeated}
    return replace(
        first,
        rows=first.rows + second.rows[repeated:],
        caption=first.caption or second.caption,
        footnotes="\n".join(
            dict.fromkeys([_GOES_ON.sub("", first.footnotes), second.footnotes])
        ).strip(),
        indents=first.indents | indents,
        boxes=first.boxes | boxes,
    )
