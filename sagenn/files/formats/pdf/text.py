"""From characters to lines of phrases."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

from sagenn.files.formats.marks import raised
from sagenn.files.formats.pdf.page import Line, Phrase
from sagenn.files.formats.pdf.signs import UNKNOWN, by_place

# Gaps, in units of the font's size: inside a word, inside a phrase, and inside one cell's numbers.
_LETTERS, _WORDS, _NUMBERS = 0.15, 0.62, 2.2
_SAME_LINE = 0.4
_SIGNS = set(".·-−–±<>≤≥=%")
_POWER = re.compile(r"\^[-−]?\d+$")
_LEADER = re.compile(r"[._…]{5,}")


def lines_of(characters: Iterable[Phrase]) -> list[Line]:
    """From the top down, each from left to right."""
    words = (replace(word, text=_LEADER.sub("", word.text)) for word in _words(characters))
    lines = list(_lines(word for word in words if word.text))
    return [_phrases(line) for line in _without_line_numbers(lines)]


def text_of(lines: list[Line]) -> str:
    """Lines as running text."""
    return " ".join(phrase.text for line in lines for phrase in line)


def joined(first: Phrase | None, second: Phrase | None) -> Phrase | None:
    """Two parts of a cell as one."""
    if first is None or second is None:
        return first or second
    is_broken = first.text[-1] in "-/" and first.y < second.y and first.text[-2:-1].isalnum()
    return first.then(second, "" if is_broken else " ")


def _words(characters: Iterable[Phrase]) -> list[Phrase]:
    """Join letters, and drop the small raised ones that mark footnotes."""
    words: list[Phrase] = []
    after_space, mark_end = False, -math.inf
    for character in characters:
        if character.text.isspace():
            # Some programs put a space of no width after a ligature.
            after_space = not (words and words[-1].text.endswith(("fi", "fl")))
            continue
        last = words[-1] if words else character
        gap = (character.left - max(last.right, mark_end)) / last.size
        is_near, is_in_mark = bool(words) and -1 < gap < _WORDS, mark_end > -math.inf
        is_level = abs(last.y - character.y) < _SAME_LINE * last.size
        kept = _kept(words, character, is_in_mark) if is_near else None
        if kept is not None:
            right = last.right if last.is_value else character.right
            words[-1] = replace(last, text=last.text + kept, right=right)
        elif (
            is_near
            and len(last.text) < 3
            and character.text.isalpha()
            and _is_raised(last, character)
        ):
            words[-1] = character  # The last word was the mark before a footnote.
        elif is_near and last.text in _SIGNS and _is_raised(last, character):
            words[-1] = replace(character, text=last.text + character.text, left=last.left)
        elif is_near and is_level and gap < _LETTERS and not after_space:
            words[-1] = last.then(character, "")
        else:
            words.append(character)
        after_space, mark_end = False, -math.inf if kept is None else character.right
    return words


def _is_raised(small: Phrase, text: Phrase) -> bool:
    return 0.15 < (text.y - small.y) / text.size < 0.8 and small.size < 0.9 * text.size


def _kept(words: list[Phrase], character: Phrase, is_in_mark: bool) -> str | None:
    """What stays of a character if it is a power or a footnote's mark after the last word."""
    last = words[-1]
    if not _is_raised(character, last) or last.text in _SIGNS:
        return None
    if _POWER.search(last.text + character.text):
        return character.text
    kept = raised(text_of([words[-3:]]), character.text)
    # A number's sign or decimal point may be set small and high too.
    is_on_word = last.text[-1].isalpha() and character.left - last.right < _LETTERS * last.size
    return kept if kept or is_in_mark or is_on_word or character.text not in _SIGNS else None


def _lines(words: Iterable[Phrase]) -> Iterator[Line]:
    line: Line = []
    # Bold text may be drawn twice.
    once = {(word.text, round(word.left), round(word.y)): word for word in words}
    for word in sorted(once.values(), key=lambda word: word.y):
        # Prose beside a table has baselines of its own, which must not part one of the table's.
        is_lower = line and word.y - line[0].y > _SAME_LINE * min(word.size, line[0].size)
        if is_lower and word.y - line[-1].y > 0.3:
            yield sorted(line, key=lambda word: word.left)
            line = []
        line.append(word)
    if line:
        yield sorted(line, key=lambda word: word.left)


def _without_line_numbers(lines: list[Line]) -> list[Line]:
    """Those of a manuscript count up, and stand to the left of all its other text."""
    starts = [word.left for line in lines for word in line if not word.text.isdecimal()]
    margin = min(starts, default=0)
    numbers = [word.text for word, *_ in lines if word.right < margin and word.text.isdecimal()]
    if len(numbers) < 3 or any(int(b[:9]) != int(a[:9]) + 1 for a, b in pairwise(numbers)):
        return lines
    return [kept for line in lines if (kept := [word for word in line if word.right >= margin])]


def _phrases(words: Line) -> Line:
    phrases: Line = []
    for word in words:
        if phrases and _continues(phrases[-1], word):
            phrases[-1] = phrases[-1].then(word)
        else:
            phrases.append(word)
    return [replace(phrase, text=by_place(phrase.text)) for phrase in phrases]


def is_open(text: str) -> bool:
    """Whether a bracket in it is still to be closed."""
    return text.count("(") + text.count("[") > text.count(")") + text.count("]")


def _continues(last: Phrase, word: Phrase) -> bool:
    gap, text = (word.left - last.right) / max(last.size, word.size), last.text
    if text.lower() == "table":
        return gap < _NUMBERS / 2
    if not last.is_value:
        # Two headings with their sizes may stand close together.
        return gap < (0.4 if re.search(r"= ?[\d,]+\)$", text) else _WORDS)
    if is_open(text) or text.endswith(("±", UNKNOWN)):
        return gap < _NUMBERS
    if word.text.startswith("±") or word.text == UNKNOWN:
        return gap < _NUMBERS
    if re.fullmatch(r"[(\[][^A-Za-z]*", word.text) and not text.endswith((")", "]")):
        return gap < _NUMBERS
    if word.text[0].isdigit() and text[-1] in "0123456789)]%":  # Unless it parts thousands.
        return gap < 0.35 and text[-1].isdigit() and bool(re.match(r"\d{3}\b", word.text))
    return gap < _WORDS
