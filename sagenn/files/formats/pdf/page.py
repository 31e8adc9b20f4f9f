"""What is drawn on a page: characters and ruled lines, with their places."""

import ctypes
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple
from unicodedata import normalize

from sagenn.files.formats.aligned import VALUE
from sagenn.files.grid import CAPTION, Box

# In units of the font's size: text beside the middle of two lines is closer to them than this.
HALF_A_LINE = 0.9
_INVISIBLE = 3  # A way of drawing text.
_MOST_PATHS = 10_000  # A plot may have a million.
_THICKEST_RULE = 3.0  # In points.
# What follows "Table 1" in a sentence.
_SENTENCE = re.compile(r"\d*(?:[),;]| (?!cont)[a-z]{2})")
_ONLY_TABLE = re.compile(r"(?:Table|TABLE) ?[.:|](?= [A-Z]|$)")
# Signs set apart from a number, the word for a baseline level, and a mark after a bracket.
_BESIDE_NUMBERS = re.compile(
    r"^[-−–‐‑‒<>≤≥] ?(?=[\d.])|\b[Rr]ef(?:eren(?:ce|t))?\b|(?<=\d\)) ?[a-h]$"
)


@dataclass(frozen=True)
class Phrase:
    """Text with no wide gap in it. `y` is how far down the page its baseline is, in points.

    That of its last line is `depth` further down.
    """

    text: str
    left: float
    right: float
    y: float
    size: float
    font: bytes = b""
    depth: float = 0

    @cached_property
    def is_value(self) -> bool:
        """Whether it is a number, or a cell of several."""
        return bool(VALUE.fullmatch(_BESIDE_NUMBERS.sub("0", self.text)))

    @cached_property
    def is_words(self) -> bool:
        """Whether it is more than a number with a unit or a mark."""
        return not self.is_value and sum(map(str.isalpha, self.text)) > 2

    @property
    def is_prose(self) -> bool:
        """Whether it is as long as a line of a paragraph."""
        return self.text.count(" ") >= 5 and self.is_words

    @cached_property
    def is_caption(self) -> bool:
        """Whether it starts a caption, and is no sentence such as "Table 1 shows"."""
        found = CAPTION.match(self.text) or _ONLY_TABLE.match(self.text)
        return found is not None and not _SENTENCE.match(self.text, found.end())

    @property
    def middle(self) -> float:
        """Halfway across it."""
        return (self.left + self.right) / 2

    def then(self, other: "Phrase", between: str = " ") -> "Phrase":
        """The two as one, which starts where this does."""
        text, right = self.text + between + other.text, max(self.right, other.right)
        depth = max(self.depth, other.y + other.depth - self.y)
        return Phrase(text, self.left, right, self.y, self.size, self.font, depth)

    def overlaps(self, left: float, right: float) -> bool:
        """Whether part of it lies between these."""
        return self.left < right and left < self.right

    def box(self, page: int, turn: int) -> Box:
        """Where it stands on a page, if it runs in that direction."""
        a, b = _upright(turn, self.left, self.y - 0.8 * self.size)
        c, d = _upright(turn, self.right, self.y + self.depth + 0.2 * self.size)
        return Box(page, min(a, c), max(b, d), max(a, c), min(b, d))


Line = list[Phrase]
Extent = tuple[float, float]


class Rule(NamedTuple):
    """A line that is ruled in the direction of the text."""

    y: float
    left: float
    right: float


def characters_by_direction(page: Any, raw: Any) -> dict[int, list[Phrase]]:
    """Those that can be seen, for each quarter turn that text runs in.

    So a table that is printed sideways is read, and a stamp in the margin stays out of it. On a
    scanned page the invisible, recognised text stands for its picture.
    """
    by_visibility: dict[bool, list[tuple[int, Phrase]]] = {True: [], False: []}
    for is_visible, turn, character in _characters(page, raw):
        by_visibility[is_visible].append((turn, character))
    found = defaultdict(list)
    for turn, character in max(by_visibility.values(), key=len):
        found[turn].append(character)
    return found


def rules_on(page: Any, raw: Any, turn: int) -> list[Rule]:
    """From the top down. Pieces that touch make one rule."""
    pieces = []
    for path in islice(page.get_objects([raw.FPDF_PAGEOBJ_PATH]), _MOST_PATHS):
        bounds, part = path.get_bounds(), path
        while part := part.container:
            bounds = part.get_matrix().on_rect(*bounds)
        (a, b), (c, d) = _upright(turn, *bounds[:2]), _upright(turn, *bounds[2:])
        if abs(b - d) < _THICKEST_RULE < abs(a - c):
            pieces.append(Rule(round((b + d) / 2), min(a, c), max(a, c)))
    rules: list[Rule] = []
    for piece in sorted(pieces):
        if rules and rules[-1].y == piece.y and piece.left < rules[-1].right + 1:
            rules[-1] = rules[-1]._replace(right=max(rules[-1].right, piece.right))
        else:
            rules.append(piece)
    return rules


def _upright(turn: int, x: float, y: float) -> tuple[float, float]:
    """A point of the page, across and down as text in that direction has it. Its own inverse."""
    return ((x, -y), (y, x), (-x, y), (-y, -x))[turn]


def _characters(page: Any, raw: Any) -> Iterator[tuple[bool, int, Phrase]]:
    textpage, (left, bottom, right, top) = page.get_textpage(), page.get_cropbox()
    text, font = textpage.raw, ctypes.create_string_buffer(64)
    box, matrix, x, y = raw.FS_RECTF(), raw.FS_MATRIX(), ctypes.c_double(), ctypes.c_double()
    last = None
    for i in range(textpage.count_chars()):
        code = raw.FPDFText_GetUnicode(text, i)
        if 0xDC00 <= code < 0xE000:
            continue
        if 0xD800 <= code < 0xDC00:  # With the next, a letter such as a formula's italic n.
            code = 0x10000 + (code - 0xD800) * 0x400 + raw.FPDFText_GetUnicode(text, i + 1) % 0x400
        letter = chr(code) if code <= 0xFFFF else normalize("NFKC", chr(min(code, 0x10FFFF)))
        if raw.FPDFText_IsGenerated(text, i):
            # An f overhangs the gap after it, which only the library then sees.
            if last and last[2].text == "f":
                yield last[0], last[1], replace(last[2], text=" ")
            continue
        raw.FPDFText_GetCharOrigin(text, i, x, y)
        raw.FPDFText_GetMatrix(text, i, matrix)
        turns = math.atan2(matrix.b, matrix.a) / (math.pi / 2)
        is_on_page = left <= x.value <= right and bottom <= y.value <= top
        if abs(turns - round(turns)) > 0.05 or not is_on_page:  # Watermarks are slanted.
            continue
        if raw.FPDFText_IsHyphen(text, i):
            letter = "-"
        raw.FPDFText_GetLooseCharBox(text, i, box)
        raw.FPDFText_GetFontInfo(text, i, font, len(font), None)
        turn = round(turns) % 4
        start, baseline = _upright(turn, x.value, y.value)
        end = (box.right, box.top, -box.left, -box.bottom)[turn]
        size = abs(raw.FPDFText_GetFontSize(text, i)) * math.hypot(matrix.c, matrix.d)
        mode = raw.FPDFTextObj_GetTextRenderMode(raw.FPDFText_GetTextObject(text, i))
        last = mode != _INVISIBLE, turn, Phrase(letter, start, end, baseline, size or 1, font.value)
        yield last
