"""Where a table ends on its left and its right, so that the prose beside it stays out."""

import math

from sagenn.files.formats.pdf.page import Extent, Phrase, Rule

# In units of the font's size: the least width of a column of prose, and how far past the last
# stack a column with few numbers may stand.
_PROSE, _REACH = 20.0, 12.0


def sides_of(
    labels: list[Phrase], end: float, level: list[Phrase], rules: list[Rule], others: set[Phrase]
) -> Extent:
    """The stretch in which the text of a table starts, whose stacks of numbers reach to `end`.

    `level` and `rules` are what stands at its height, and `others` the numbers of other tables.
    """
    # Where a line has no label, prose further to the left was taken for it.
    label = sorted(labels, key=lambda label: label.left)[3 * len(labels) // 4]
    if ruled := _ruled_sides(label, end, level, rules, others):
        return ruled
    below_caption = [phrase for phrase in level if phrase.y > labels[0].y - 4 * label.size]
    return _left_side(label, labels, level, others), _right_side(end, label.size, below_caption)


def _ruled_sides(
    label: Phrase, end: float, level: list[Phrase], rules: list[Rule], others: set[Phrase]
) -> Extent | None:
    """How far the rules reach that run under both labels and numbers, unless they are a page's."""
    start, size = label.left, label.size
    across = [rule for rule in rules if rule.left < start + size and rule.right > end - size]
    if not across:
        return None
    left, right = min(rule.left for rule in across), max(rule.right for rule in across)
    beside = [p for p in level if left < p.middle < right and not p.overlaps(start, end + size)]
    prose = [phrase for phrase in beside if phrase.right - phrase.left > _PROSE * size]
    numbers = [p for p in others.intersection(beside) if not 0 < p.left - end < _REACH * size]
    return None if numbers or len(prose) > 2 else (left - size, right)


def _left_side(
    label: Phrase, labels: list[Phrase], level: list[Phrase], others: set[Phrase]
) -> float:
    """The end of the paragraph, the table or the caption to the left of a typical `label`."""
    beside = [phrase for phrase in level if phrase.right < label.left - phrase.size / 2]
    prose = [phrase for phrase in beside if phrase.is_prose]
    # A first column of labels has fewer long lines, and they have the table's size.
    unlike = [phrase for phrase in prose if abs(phrase.size - label.size) > 0.3]
    is_paragraph = len(unlike) > 1 or 2 * len(prose) > len(labels)
    in_margin = any(p.is_caption and p.y > labels[0].y - 3 * p.size for p in beside)
    ends = (p.right for p in beside if p in others or in_margin or (is_paragraph and p.is_prose))
    return max(ends, default=-math.inf)


def _right_side(end: float, size: float, level: list[Phrase]) -> float:
    """A column of P values may have too few numbers for a stack, or have them between the lines."""
    words = sorted(phrase.left for phrase in level if phrase.left > end and phrase.is_words)
    reach = min(end + _REACH * size, words[1] - 2 * size if len(words) > 2 else math.inf)
    return max([end + size, *(p.right for p in level if p.is_value and p.left < reach)])
