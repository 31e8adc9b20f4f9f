"""The text around a table's numbers: its header, its footnotes and its caption."""

import math
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median

from sagenn.files.formats.pages import CONTINUED
from sagenn.files.formats.pdf.page import HALF_A_LINE, Extent, Line, Phrase, Rule
from sagenn.files.formats.pdf.text import text_of

# Gaps in units of the font's size: between the lines of one block, and between a table's parts.
LINES, PARTS = 2.6, 5.5
_WIDEST_MARGIN = 17.0
_MOST_LINES_ABOVE, _MOST_LINES_BELOW = 18, 24


@dataclass(frozen=True)
class Surround:
    """`header` has all the lines between the caption and the first numbers."""

    caption: str
    header: list[Line]
    footnotes: str


def gap(first: Line, second: Line) -> float:
    """Between two baselines, in units of the font's size."""
    return abs(second[0].y - first[0].y) / min(first[0].size, second[0].size)


def is_page_number(line: Line) -> bool:
    """Whether it has only a whole number."""
    return len(line) == 1 and line[0].text.isdigit()


def surround_of(
    lines: list[Line],
    rows: slice,
    edge: float,
    rules: list[Rule],
    others: set[Phrase],
    margins: tuple[list[Phrase], list[Phrase]],
) -> Surround:
    """That of the table whose numbers start at `edge`, in these `rows` of `lines`.

    `others` are the numbers of other tables, and `margins` the text to its left and its right.
    """
    body, above, below = lines[rows], lines[: rows.start][::-1], lines[rows.stop :]
    size = median(line[0].size for line in body)
    upper, header = _above(
        _run(above[:_MOST_LINES_ABOVE], body[0], PARTS), body, edge, rules, others
    )
    footnotes, lower = _below(_run(below[:_MOST_LINES_BELOW], body[-1], PARTS), size, others)
    # A caption between two tables is that of the nearer.
    distance = gap((footnotes or body)[-1], lower[0]) if lower else PARTS
    if upper and lower and distance < gap(upper[-1], (header or body)[0]):
        higher = _run(above[above.index(upper[0]) + 1 :][:10], upper[0], LINES + 1)
        upper = [] if _has_any(higher, others) else upper
    if distance > LINES and _has_any(below[len(footnotes) :][:7], others):
        lower = []
    caption = text_of(upper or lower) or _caption_in_margin(margins[0])
    footnotes = footnotes or _notes_in_margin(margins[1], size)
    notes = (text_of([line]) for line in footnotes if not is_page_number(line))
    return Surround(caption, header, "\n".join(notes))


def _run(lines: list[Line], start: Line, widest: float) -> list[Line]:
    """The lines that follow `start` without a wider gap."""
    pairs = zip([start, *lines], lines, strict=False)
    return [line for _, line in takewhile(lambda pair: gap(*pair) <= widest, pairs)]


def _has_any(lines: list[Line], phrases: set[Phrase]) -> bool:
    return any(phrases.intersection(line) for line in lines)


def _above(
    lines: list[Line], body: list[Line], edge: float, rules: list[Rule], others: set[Phrase]
) -> tuple[list[Line], list[Line]]:
    """The caption and the header among `lines`, which run upwards."""
    labels = min(line[0].left for line in body), edge
    end = next((i for i, line in enumerate(lines) if line[0].is_caption), None)
    if end is not None and sum(_has_any([line], others) for line in lines[:end]) < 3:
        first, *rest = lines[end::-1]
        more = _rest_of_caption(first, rest, labels, rules)
        # The words of a caption may stand a little higher than its number.
        beside = [line for line in lines[end + 1 : end + 2] if gap(line, first) < HALF_A_LINE]
        return [first, *beside, *more], rest[len(more) :]
    lines = list(takewhile(lambda x: not _is_running(x, labels) and not x[0].is_caption, lines))
    start = next((i for i, line in enumerate(lines) if _has_headings(line, labels)), None)
    if start is None:
        return [], _run(lines[:2], body[0], LINES)[::-1]
    return [], [*lines[: start + 1], *_run(lines[start + 1 :], lines[start], LINES)][::-1]


def _rest_of_caption(
    first: Line, rest: list[Line], labels: Extent, rules: list[Rule]
) -> list[Line]:
    """Up to the table's top rule, or else up to its headings."""
    across = (rule for rule in rules if rule.left < sum(labels) / 2 and labels[1] < rule.right)
    border = next((rule.y for rule in across if rule.y > first[0].y), -math.inf)
    fenced = list(takewhile(lambda line: line[0].y < border, rest))
    # Spaces in a justified caption may be wide, but not as wide as those between headings.
    is_text = all(
        line[0].left < sum(labels) / 2
        and all(b.left - a.right < 3 * a.size for a, b in pairwise(line))
        for line in fenced
    )
    if fenced and is_text and any(_has_headings(line, labels) for line in rest[len(fenced) :]):
        return fenced
    more = list(takewhile(lambda line: not _has_headings(line, labels), rest))
    if more != rest and (fenced or math.isinf(border)):
        return more
    # A short line under the rule, or in a table with no header, is the table's.
    return list(takewhile(lambda x: _is_running(x, labels) or CONTINUED.search(x[0].text), rest))


def _is_running(line: Line, labels: Extent) -> bool:
    """Whether it is a line of text that runs on from the column of `labels` over the numbers."""
    first = line[0]
    return first.left < sum(labels) / 2 and first.right > labels[1] and first.text.count(" ") > 3


def _has_headings(line: Line, labels: Extent) -> bool:
    return line[-1].left > sum(labels) / 2 and not _is_running(line, labels)


def _below(lines: list[Line], size: float, others: set[Phrase]) -> tuple[list[Line], list[Line]]:
    """The footnotes, which are no larger than the table's text, and a caption after them."""
    small = list(takewhile(lambda x: not x[0].is_caption and x[0].size < 1.1 * size, lines))
    footnotes = small[:1] + _run(small[1:], small[0], LINES) if small else []
    rest = lines[len(footnotes) :]
    if not rest or not rest[0][0].is_caption:
        return footnotes, []
    more = takewhile(lambda line: not others.intersection(line), _run(rest[1:6], rest[0], 1.5))
    return footnotes, [rest[0], *more]


def _is_narrow(phrases: list[Phrase], size: float) -> bool:
    """Whether they fit a margin, which is narrower than a column of the article's prose."""
    width = max((p.right for p in phrases), default=0) - min((p.left for p in phrases), default=0)
    return width < _WIDEST_MARGIN * size


def _caption_in_margin(phrases: list[Phrase]) -> str:
    first = next((phrase for phrase in phrases if phrase.is_caption), None)
    if first is None or not _is_narrow(phrases, first.size):
        return ""
    return text_of([[phrase for phrase in phrases if phrase.y >= first.y - 1]])


def _notes_in_margin(phrases: list[Phrase], size: float) -> list[Line]:
    return [[phrase] for phrase in phrases] if _is_narrow(phrases, size) else []
