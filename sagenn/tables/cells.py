"""Typed cells. `split` finds a cell's shape, and `read_cell` its numbers."""

import re
from dataclasses import dataclass
from functools import lru_cache

from sagenn.files.formulas import Exact
from sagenn.files.numbers import TYPOGRAPHY, parse_number, possible_marks
from sagenn.tables.headings import Form, statistics_in

_WITHHELD = re.compile(
    r"(?i)[*†‡.·…\-–—:#~^/]*|[<>≤≥]=? ?[\d.,]+ ?%?|#[a-z/0]+[!?]?|<na>"
    r"|[(\[]?([a-z]|n/?a|n\.a\.|n[rdpe]|nan|null|none|supp?(ressed)?|masked|withheld|redacted"
    r"|missing|unknown|unreliable|not (available|reported|applicable))%?[)\]]?"
)
_FOOTNOTE_MARKS = re.compile(r"[*†‡§¶‖¹²³⁴ᵃᵇᶜᵈᵉ]+|(?<=[)\]]) ?[a-f](,[a-f])*$")
_STATISTIC = re.compile(
    r"(?i)\b(?:mean|median|s\.?d|sem?|iqr|range|\d\d% ci|m)\b\.? ?[:=]?|\bn ?= ?"
)
_UNIT = re.compile(r"(?i)(?<=[\d)\]]) ?(?:years?|yrs?|y|months?|mos?|days?|weeks?|kg|cm|mm ?hg)\b")
_BOUND = re.compile(r"(?<=\()(?:> ?(99(?:[.,]9+)?)|< ?(1|0[.,]0*1))(?= ?%?\)$)")
_SPREAD_AND_RANGE = re.compile(r"\( ?(\d[\d.]*)[,;] +(-?\d[\d.]* ?(?:-|to) ?-?\d[\d.]*)\)")
_PARTS = re.compile(r"[()\[\]{}]|±|\+/?-(?=\s*\d)")
_INTERVAL = re.compile(r"(.+?)\s*(?:;|,\s|\sto\s|(?<=[\d%\s])(?:--(?=\d)(?<!\s--)|[-—~]))\s*(.+)")
_NOT_REACHED = re.compile(r"(?i)[\d.]+ ?(?:[-—,;]|to) ?(?:n[rea]|not (?:reached|estimable))")
_FRACTION = re.compile(r"(.+?)\s*(?:/|:|\s(?:out )?of\s)\s*(.+)")
_SIZE = re.compile(
    r"(?is)(?P<label>.*?)[\s,;:]*+[(\[]?\s*+(?<![^\W\d])(?:n|no\.)\s*+=\s*+"
    r"(?P<size>\d(?:[\d,.']|\s\d{3}\b)*+)[*†‡¹²³ᵃᵇᶜ]*+(?:\s*+[,;(\[]\s*+[\d.,]++\s*+%\s*+[)\]]?)?"
    r"(?:\s*+(?:[a-z]++\s*+)?[)\]])?(?:[\s,]*+(?P<after>.*))"
)
_LONGEST = 100
_LARGEST = 1e100  # Squares and sums of larger numbers overflow.


@dataclass(frozen=True)
class Number:
    """A number as printed. `step` is the place of its last digit, such as 0.1 for 61.3."""

    value: float
    step: float = 1.0
    percent: bool = False

    @property
    def is_count(self) -> bool:
        """Whether it could be a number of rows."""
        return not self.percent and self.value >= 0 and self.value % 1 == 0


@dataclass(frozen=True)
class Cell:
    """A cell's text and what it holds.

    Attributes:
        shape: A letter for each part: n a number, i an interval, f a fraction, ? withheld. So
            `61.3 (9.4)` is "nn", `4 (2-7)` "ni" and `30/138 (21.7)` "fn". Other text has none.
        parts: The numbers of each part.
        form: The statistics, where the cell itself names them, as in `61.3 (SD 9.4)`.
    """

    text: str
    shape: str = ""
    parts: tuple[tuple[Number, ...], ...] = ()
    form: Form = ()

    @property
    def has_value(self) -> bool:
        """Whether it starts with a number."""
        return self.shape[:1] in ("n", "f")

    @property
    def plus_minus(self) -> bool:
        """Whether it is written with ±."""
        return "±" in self.text or "+/-" in self.text

    @property
    def first(self) -> Number:
        """The number that it starts with."""
        return self.parts[0][0]

    @property
    def count_and_percent(self) -> tuple[Number, Number] | None:
        """Its two numbers, if they could be a count and a percentage."""
        if self.shape[:2] not in ("nn", "fn") or self.plus_minus:
            return None
        count, percent = self.first, self.parts[1][0]
        if count.percent and not percent.percent:
            count, percent = percent, count
        return (count, percent) if count.is_count and 0 <= percent.value <= 100 else None


def is_withheld(text: str) -> bool:
    """Whether a cell is blank or a mark for a value that is withheld."""
    return len(text) < _LONGEST and bool(_WITHHELD.fullmatch(text))


def split_size(text: str) -> tuple[str, str, str]:
    """A heading's label, its size if it has one, and what follows that.

    >>> split_size("North, N = 1,400 (47%)"), split_size("North")
    (('North', '1,400', ''), ('North', '', ''))
    """
    if "=" in text and len(text) < 3 * _LONGEST and (found := _SIZE.fullmatch(text)):
        after = re.sub(r"^[a-f](,[a-f])*$", "", found["after"])  # A footnote's mark.
        return found["label"], found["size"].rstrip("., "), after
    if coded := re.fullmatch(r"(\w{1,50})_[nN](\d+)", text):
        return coded[1], coded[2], ""
    return text, "", ""


@lru_cache(maxsize=2**16)
def split(text: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """A cell's shape and the texts of its numbers, which need no decimal mark yet.

    >>> split("28/77 (36.4%)*"), split("-4 [-7 to -2]"), split("10 mg")
    (('fn', (('28', '77'), ('36.4%',))), ('ni', (('-4',), ('-7', '-2'))), ('', ()))
    """
    if is_withheld(text):
        return "?", ((),)
    if len(text) > _LONGEST or not re.search(r"(?i)\d|^nan? ?[(\[±]", text):
        return "", ()
    text = " ".join(_FOOTNOTE_MARKS.sub("", text).translate(TYPOGRAPHY).split())
    text = _BOUND.sub(_rounded_bound, text)
    if possible_marks(text):
        return "n", ((text,),)
    if re.fullmatch(r"\(\d\) ?- ?\(\d\)", text):  # The difference of two numbered columns.
        return "", ()
    label, size, _ = split_size(text)
    if size and not _PARTS.search(label):  # A heading, such as "2019 (n = 50)".
        return "", ()
    if _PARTS.search(text):
        text = _UNIT.sub("", _STATISTIC.sub(" ", text)).replace("( ±", "(").replace("(±", "(")
    else:  # "28, 36.4%" and "61.3, SD 9.4"
        text = re.sub(r"(?i)(?<=\d)[,;]? (?=[\d.]+ ?%$)|(?<=\d)[,;]? SD ?[:=]?", "(", text)
    text = _SPREAD_AND_RANGE.sub(r"(\1) (\2)", text)
    chunks = [chunk.strip(" ,;:") for chunk in _PARTS.split(text)]
    typed = [_part(chunk) for chunk in chunks if chunk]
    if not typed or not all(letter for letter, _ in typed):
        return "", ()
    if all(letter == "?" for letter, _ in typed) or typed[0][0] == "?":
        return "?", ((),)
    return "".join(letter for letter, _ in typed), tuple(numbers for _, numbers in typed)


def _rounded_bound(bound: re.Match[str]) -> str:
    """Beside its count, `<0.1%` is as good as `0.0%`, and `>99%` as `100%`."""
    return "100" if bound[1] else bound[2].replace("1", "0")


def _part(chunk: str) -> tuple[str, tuple[str, ...]]:
    if possible_marks(chunk):
        return "n", (chunk,)
    for letter, pattern in (("f", _FRACTION), ("i", _INTERVAL), ("i", re.compile(r"(.+),(.+)"))):
        found = pattern.fullmatch(chunk)
        if found and all(map(possible_marks, found.groups())):
            return letter, found.groups()
    withheld = all(is_withheld(piece.strip()) for piece in re.split(r"[,;]", chunk))
    withheld = withheld or bool(_NOT_REACHED.fullmatch(chunk))
    return ("?" if withheld else ""), ()


def read_cell(text: str, mark: str) -> Cell:
    """Type a cell, given the table's decimal mark."""
    shape, texts = split(text)
    mark = "." if isinstance(text, Exact) else mark
    parts: list[tuple[Number, ...]] = []
    letters = ""
    for letter, pieces in zip(shape, texts, strict=True):
        if parts and letter == "n" and _is_interval(pieces[0], parts[0], mark):
            letter, pieces = "i", tuple(pieces[0].split(","))
        numbers = [_number(piece, mark) for piece in pieces]
        if None in numbers:
            return Cell(text)
        parts.append(tuple(filter(None, numbers)))
        letters += letter
    form = statistics_in(" ".join(_STATISTIC.findall(text))) if len(shape) > 1 else ()
    centre = {"sd": "mean", "standard error": "mean", "iqr": "median"}.get(form[0] if form else "")
    form = (centre, *form) if centre else form if form[:1] in (("mean",), ("median",)) else ()
    return Cell(text, letters, tuple(parts), form)


def _is_interval(piece: str, first: tuple[Number, ...], mark: str) -> bool:
    """Whether the comma in `4 (2,7)` or `150 [100,200]` stands between two numbers."""
    if mark != "." or piece.count(",") != 1 or not first:
        return False
    whole = _number(piece, mark)
    low, high = (_number(end, mark) for end in piece.split(","))
    if whole is None or low is None or high is None:
        return whole is None
    return first[0].value / 4 <= low.value <= first[0].value <= high.value and low.value > 9


def _number(text: str, mark: str) -> Number | None:
    value = parse_number(text, mark)
    if value is None or not abs(value) < _LARGEST:
        return None
    decimals = re.search(rf"[{mark}](\d*)", text)
    step = 10.0 ** -len(decimals[1]) if decimals else 1.0
    if exponent := re.search(r"[eE]([+-]?\d{1,2})", text):
        step *= 10.0 ** int(exponent[1])
    return Number(value, step, "%" in text)
