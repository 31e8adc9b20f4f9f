"""Which lines make one row, because a label or a cell runs over several."""

from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from sagenn.files.formats.pdf.header import Row
from sagenn.files.formats.pdf.page import HALF_A_LINE, Phrase, Rule
from sagenn.files.formats.pdf.text import is_open, joined

# The lines of one row may be closer than rows are, by this share.
_TIGHT = 0.88


@dataclass(frozen=True)
class Cells:
    """A line or a row. `labels` has two places where variables and levels stand side by side."""

    labels: Row
    cells: Row
    y: float

    @property
    def first(self) -> Phrase:
        """Its leftmost text."""
        return next(phrase for phrase in self.labels + self.cells if phrase)


@dataclass(frozen=True)
class _Break:
    """What tells whether a label goes on in the next line, apart from the words.

    Attributes:
        is_tight: Whether the lines are closer than the table's rows are.
        room: How much of the column the upper line leaves empty.
        following: The label after the lower line.
    """

    is_tight: bool
    room: float
    following: Phrase | None


def unwrapped(lines: list[Cells], rules: list[Rule]) -> list[Cells]:
    """The rows that the lines make."""
    pitch, rows = _pitch(lines), lines[:1]
    places = range(len(lines[0].labels))
    widths = [
        max((p.right for x in lines if (p := x.labels[i]) and any(x.cells)), default=0)
        for i in places
    ]
    for position, (previous, line) in enumerate(pairwise(lines), start=2):
        above, step = rows[-1], line.y - previous.y
        breaks = [
            _Break(
                step < _TIGHT * pitch,
                widths[i] - (previous.labels[i] or above.labels[i] or line.first).right,
                next(filter(None, (later.labels[i] for later in lines[position:])), None),
            )
            for i in places
        ]
        is_beside = step < HALF_A_LINE * line.first.size
        may_join = _has_room(above, line) and not _is_ruled(previous, line, rules)
        if may_join and (is_beside or _goes_on(above, line, breaks)):
            labels = list(map(joined, above.labels, line.labels))
            rows[-1] = Cells(labels, list(map(joined, above.cells, line.cells)), above.y)
        else:
            rows.append(line)
    return _with_names_joined(rows) if len(places) > 1 else rows


def _pitch(lines: list[Cells]) -> float:
    """The usual step down to a line that looks like the start of a row."""
    steps = (
        line.y - previous.y
        for previous, line in pairwise(lines)
        if not _is_lower(line.first) and line.first.text[0] not in "([±"
        if line.y - previous.y > HALF_A_LINE * line.first.size
    )
    return median([*steps] or [0])


def _is_ruled(previous: Cells, line: Cells, rules: list[Rule]) -> bool:
    first = line.first
    between = (rule for rule in rules if previous.y < rule.y < line.y - first.size / 2)
    return any(rule.left < first.middle < rule.right for rule in between)


def _has_room(above: Cells, line: Cells) -> bool:
    """Whether each cell of a line is empty in the row above, or completes the cell there."""

    def completes(first: str, second: str) -> bool:
        return is_open(first) or first[-1] in "±/" or (second[0] in "([±" and first[0] not in "([")

    pairs = zip(above.cells, line.cells, strict=True)
    return all(completes(first.text, second.text) for first, second in pairs if first and second)


def _goes_on(above: Cells, line: Cells, breaks: list[_Break]) -> bool:
    completes = any(a and b for a, b in zip(above.cells, line.cells, strict=True))
    labels = [
        (a, b, c) for a, b, c in zip(above.labels, line.labels, breaks, strict=True) if a and b
    ]
    if completes and (breaks[0].is_tight or not labels):
        return True
    if not labels:
        return breaks[0].is_tight
    # A variable's name may have a P value, and its levels the other numbers.
    if any(above.cells) and any(line.cells) and not completes:
        return False
    may_be_level = any(line.cells) and not completes
    return all(_wraps(first, second, how, may_be_level) for first, second, how in labels)


def _wraps(first: Phrase, second: Phrase, how: _Break, may_be_level: bool) -> bool:
    """Whether `second` is the rest of the label `first`, and no level of it or new heading."""
    if is_open(first.text) or (first.text.endswith((",", "-", "—", "/")) and len(first.text) > 3):
        return True
    if second.text[0] in "([—" and (not may_be_level or second.is_words):
        return True
    # A line wraps where its next word would not have fitted.
    word = (second.right - second.left) * (len(second.text.split()[0]) + 1) / len(second.text)
    is_full = word > how.room - 2 * first.size and " " in first.text
    is_lower, following = _is_lower(second), how.following
    if may_be_level:
        is_set_in = second.left > first.left + 2
        is_like_next = following and abs(following.left - second.left) < 2 and _is_lower(following)
        if first.text.endswith((":", "%)", "%")) or (is_set_in and is_like_next):
            return False
        return (is_lower and is_full) or (how.is_tight and (is_lower or not is_set_in))
    if second.left < first.left - 2 and not is_lower:
        return False
    # A heading is not set in further than the line after it.
    hangs = second.left > max(first.left, following.left if following else 0) + 2
    return how.is_tight or is_full + is_lower + hangs > 1


def _is_lower(phrase: Phrase) -> bool:
    """Whether it starts with a small letter, and is no name such as "eGFR"."""
    return phrase.text[0].islower() and not phrase.text[1:2].isupper()


def _with_names_joined(rows: list[Cells]) -> list[Cells]:
    """A long name in a column of its own may run down beside several of its levels."""
    rows, last = list(rows), -1
    for i, row in enumerate(rows):
        name, level = row.labels
        first = rows[last].labels[0] if last >= 0 else None
        if name and first and _is_rest(first, name) and level and rows[last].labels[1]:
            rows[last] = replace(rows[last], labels=[joined(first, name), rows[last].labels[1]])
            rows[i] = replace(row, labels=[None, level])
        elif name:
            last = i
    return rows


def _is_rest(first: Phrase, second: Phrase) -> bool:
    is_small = _is_lower(second) and not _is_lower(first)
    return is_small or second.text[0] == "(" or is_open(first.text) or first.text.endswith(",")
