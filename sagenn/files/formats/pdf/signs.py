"""Repairing the signs of publishers' fonts, which have the codes of other characters or of none."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sagenn.files.formats.marks import SYMBOL_FONT
from sagenn.files.formats.pdf.page import Phrase

UNKNOWN = "\ufffd"
# What fonts of signs have in the places of ordinary characters.
_DISGUISED = dict(zip("5U621,b.N$#e", "==±-+<<>>≥≤–", strict=True))
# And in the places of characters that no table needs.
_ALWAYS: dict[int, str] = {
    **dict(zip(map(ord, "¼þ⫽⫾⫺⫹⬍⬎ⱖⱕϭϮϪϽϾ\xad\ufffe\t"), "=+=±-+<>≥≤=±-<>-- ", strict=True)),
    **{0xF000 + code: sign for code, sign in SYMBOL_FONT.items()},
    **{0xF000 + ord(sign): sign for sign in " =-+<>()%"},
    **{code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)},
}
_NEVER_WIDE = set("0123456789!#$(),./:;?[]e")
_MOST_DRAWN = 16  # On one page. It takes time, and a font with more has no codes at all.
_WIDER_THAN_A_DIGIT = 0.72  # In units of the font's size.

Ink = NDArray[np.bool_]


def with_signs(characters: list[Phrase], ink_of: Callable[[Phrase], Ink]) -> Iterator[Phrase]:
    """The characters as they look. One that cannot be told is `UNKNOWN`."""
    filled = [character for character in characters if character.text != " "]
    pairs = list(pairwise(filled))
    # A font of signs never has two characters in a row.
    of_text = {a.font for a, b in pairs if a.font == b.font and _is_next(a, b)}
    before_number = {id(a) for a, b in pairs if b.text in "0123456789." and _is_next(a, b)}
    after_number = {id(b) for a, b in pairs if a.text in "0123456789nN" and _is_next(a, b)}
    shapes: dict[tuple[bytes, str], str] = {}

    def shape(character: Phrase) -> str:
        if (key := (character.font, character.text)) not in shapes:
            shapes[key] = _by_shape(ink_of(character)) if len(shapes) < _MOST_DRAWN else UNKNOWN
        return shapes[key]

    for character in characters:
        text = character.text.translate(_ALWAYS)
        is_wide = character.right - character.left > _WIDER_THAN_A_DIGIT * character.size
        if unicodedata.category(text[0]) in ("Cc", "Co", "Cs") or text == UNKNOWN:
            text = shape(character)
        elif character.font in of_text:
            pass
        elif is_wide and text in _NEVER_WIDE:
            text = (
                _DISGUISED.get(text, UNKNOWN) if shape(character) == UNKNOWN else shape(character)
            )
        elif id(character) in before_number:
            is_between = id(character) in after_number and text not in "=±-–−.·,"
            drawn = shape(character) if is_between else UNKNOWN
            text = drawn if drawn in "=±" else _DISGUISED.get(text, text)
        yield character if text == character.text else replace(character, text=text)


def by_place(text: str) -> str:
    """Repair the signs that their place in a phrase gives away.

    >>> by_place("(n 5 120)")
    '(n = 120)'
    """
    text = re.sub(rf"(?<![^\W\d])([nN]) (?:5 |{UNKNOWN} ?)(?=\d)", r"\1 = ", text)
    return re.sub(rf"(?<=[\d%]) {UNKNOWN} (?=\d)|(?<=[Mm]ean) {UNKNOWN} (?=[Ss])", " ± ", text)


def _is_next(first: Phrase, second: Phrase) -> bool:
    return abs(second.left - first.right) < first.size / 2 and abs(second.y - first.y) < 2


def _by_shape(ink: Ink) -> str:
    """Tell a sign by the strokes that cross it near its left edge, its middle and its right."""
    rows, columns = np.flatnonzero(ink.any(axis=1)), np.flatnonzero(ink.any(axis=0))
    if len(columns) < 0.6 * ink.shape[1] or ink.shape[1] < 0.45 * ink.shape[0]:
        return UNKNOWN  # Signs are wide.
    ink = ink[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    height, width = ink.shape
    if height < width / 4:
        return "-"
    left, middle, right = (ink[:, int(share * width)] for share in (0.1, 0.5, 0.9))
    strokes = _strokes(left), _strokes(middle), _strokes(right)
    has_top, has_waist, has_foot = (ink[row].mean() > 0.9 for row in (1, height // 2, -2))
    if middle.mean() > 0.7:  # An upright stroke.
        if strokes[::2] == (2, 2) and has_foot and not has_top:
            return "±"
        return "+" if strokes == (1, 1, 1) and has_waist else UNKNOWN
    if strokes == (2, 2, 2) and has_top and has_foot:
        return "="
    return {(3, 3, 2): "≥", (2, 3, 3): "≤", (2, 2, 1): ">", (1, 2, 2): "<"}.get(strokes, UNKNOWN)


def _strokes(cut: Ink) -> int:
    return int(cut[0]) + int((cut[1:] & ~cut[:-1]).sum())
