"""Joining the parts of a table that runs over several pages or columns."""

import re
from dataclasses import replace
from itertools import takewhile, zip_longest

from sagenn.files.formats.aligned import VALUE
from sagenn.files.grid import CAPTION, Grid

CONTINUED = re.compile(r"(?i)\bcont(?:inue[ds]\b|['’]?d\b|\.)")
_LONGEST_FOOTER = 80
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
    noted = (_noted(*pair) for pair in zip_longest(joined, joined[1:]))
    # A line or two at the top of a page is a table only as the end of one.
    return [grid for grid in noted if grid.caption or not grid.boxes or len(grid.rows) > 3]


def _noted(grid: Grid, following: Grid | None) -> Grid:
    """Say so if it seems to go on, though no part that fits it was found."""
    is_cut = (
        following and _is_overleaf(grid, following) and not (grid.footnotes or following.caption)
    )
    if not (is_cut or _GOES_ON.search(grid.footnotes)):
        return grid
    note = (
        f"The table may go on overleaf in {grid.name}, but no part with the same columns was found."
    )
    return replace(grid, notes=[*grid.notes, note])


def _number(grid: Grid) -> str:
    """Such as "table14.1.2a"."""
    found = CAPTION.match(grid.caption)
    rest = found and re.match(r"(?:\.?\d)*[a-zA-Z]?\b", grid.caption[found.end() :])
    return re.sub(r"\s", "", found[0] + rest[0]).lower() if found and rest else ""


def _pages(grid: Grid) -> list[int]:
    return sorted(box.page for box in grid.boxes.values())


def _is_overleaf(first: Grid, second: Grid) -> bool:
    return bool(first.boxes and second.boxes) and _pages(second)[0] == _pages(first)[-1] + 1


def _is_same_table(first: Grid, second: Grid) -> bool:
    return bool(first.boxes) and _number(first) == _number(second) != ""


def _repeated_rows(first: Grid, second: Grid) -> int | None:
    """How many rows of its header `second` repeats, if it continues `first`."""
    is_overleaf, numbers = _is_overleaf(first, second), {_number(first), _number(second)}
    if not is_overleaf and _pages(first)[-1:] != _pages(second)[:1]:
        return None
    says_so = bool(CONTINUED.search(second.caption)) and len(numbers - {""}) < 2
    is_same = second.caption == first.caption or (len(numbers) == 1 and "" not in numbers)
    # A caption below a table comes with its last part.
    is_last = is_overleaf and not (first.caption or _GOES_ON.sub("", first.footnotes).strip())
    if second.caption and not (says_so or is_same or is_last):
        return None
    pairs = zip(first.rows, second.rows[:-1], strict=False)
    same = list(takewhile(lambda pair: _letters(pair[0]) == _letters(pair[1]), pairs))
    if any(any(row[1:]) for row, _ in same):
        return len(same)
    # Footnotes end a table, but a page's footer may have been taken for a short one.
    is_open = is_overleaf and len(first.footnotes) < _LONGEST_FOOTER
    return 0 if (says_so or is_open) and _lacks_only_a_header(second, first) else None


def _letters(row: list[str]) -> list[str]:
    """What must be the same in a repeated row. Over the labels, "continued" may be added."""
    is_headings = any(row[1:]) and not any(map(VALUE.fullmatch, row[1:]))
    return [re.sub(r"\s", "", cell) for cell in row[is_headings:]]


def _lacks_only_a_header(grid: Grid, like: Grid) -> bool:
    top = next((row for row in grid.rows if any(row[1:])), [])
    is_as_wide = bool(like.rows) and len(top) == len(like.rows[0])
    return is_as_wide and all(VALUE.fullmatch(cell) for cell in top[2:] or top[1:] if cell)


def _followed_by(first: Grid, second: Grid, repeated: int) -> Grid:
    move = len(first.rows) - repeated
    # An indent that is measured on another page of a PDF may differ by a point.
    known = set(first.indents.values()) if first.boxes else set()
    same = {depth + error: depth for error in (-1, 1, 0) for depth in known}
    indents = {i + move: same.get(d, d) for i, d in second.indents.items() if i >= repeated}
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
